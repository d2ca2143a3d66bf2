"""What a cell consists of, as far as the choice of settings and the memory model need to know."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rpm_hpc.cell.arguments import CellOptions
from rpm_hpc.cell.cell import Cell
from rpm_hpc.materials.laws.law import Law
from rpm_hpc.materials.table import MaterialTable
from rpm_hpc.microstructure.assignment import Phase
from rpm_hpc.operators.variation import Layout


@dataclass(frozen=True, eq=False)
class Inventory:
    """A case can give one before its image is read, so that it is refused early. A cell gives the exact one.

    Attributes
    ----------
    shape : that of the grid that is solved
    materials : the table of the image's materials; ``solved`` also has any composite voxels
    fractions : each phase's share of the sample. Where they are not known, every phase is taken to be present.
    stiffest_law : the largest modulus among the voxels that have a law; 0 if there is none, or it is not known
    """

    shape: tuple[int, ...]
    options: CellOptions
    phases: Sequence[Phase]
    materials: MaterialTable
    solved: MaterialTable
    fractions: Sequence[float] = ()
    stiffest_law: float = 0.0

    @classmethod
    def of(cls, cell: Cell) -> Inventory:
        has_law = np.array([phase.material.behaviour is not None for phase in cell.phases])[cell.row_phase]
        stiffest = float(cell.table.stiffness[has_law].max(initial=0))
        return cls(
            cell.shape, cell.options, cell.phases, cell.materials.table, cell.table, cell.fractions.tolist(), stiffest
        )

    @property
    def voxels(self) -> int:
        return math.prod(self.shape)

    @property
    def layout(self) -> Layout:
        return Layout.of([phase.material for phase in self.phases], len(self.shape))

    @property
    def laws(self) -> list[tuple[Law, float]]:
        """The law of each present phase that has one, with the phase's fraction, or 0 if that is not known."""
        shares = zip(self.phases, self.fractions or [0.0] * len(self.phases))
        return [
            (law, share)
            for phase, share in shares
            if (law := phase.material.behaviour) and (share or not self.fractions)
        ]
