"""Which law each row of a cell's material table follows."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from rpm_hpc.cell.cell import Cell
from rpm_hpc.errors import InputError
from rpm_hpc.materials import rotations
from rpm_hpc.materials.laws.elastic import Elastic
from rpm_hpc.materials.laws.law import Law
from rpm_hpc.materials.phases import Material, Void
from rpm_hpc.materials.table import MaterialTable
from rpm_hpc.microstructure.assignment import Phase
from rpm_hpc.operators.phase_points import Behaviour
from rpm_hpc.physics import ELASTICITY


def refuse_voxel_keys(phases: Sequence[Phase]) -> None:
    """The laws of a path take their constants from the rows of the table alone."""
    for phase in phases:
        if keys := phase.material.voxel_keys:
            raise InputError(
                f"the phase {phase.name!r} has {keys[0]}, but on a path a phase has the same constants in every voxel; "
                "give [[load]] tables or none (in Python, use solve or effective), or split it into several phases"
            )


def present_phases(cell: Cell) -> list[int]:
    """Those that have voxels."""
    return np.unique(cell.row_phase).tolist()


def present_laws(cell: Cell) -> dict[int, Law]:
    """By phase."""
    laws = {index: cell.phases[index].material.behaviour for index in present_phases(cell)}
    return {index: law for index, law in laws.items() if law is not None}


def behaviours_of(cell: Cell, rows: int) -> list[Behaviour]:
    """One for each present phase; then one without stiffness for the rest of the medium's ``rows``, and one more."""
    refuse_voxel_keys(cell.phases)
    found = []
    for index in present_phases(cell):
        material, own = cell.phases[index].material, np.flatnonzero(cell.row_phase == index)
        if material.behaviour is None:
            found.append(Behaviour(Elastic(cell.table.rows(own)), own))
            continue
        turns = rotations.operators(ELASTICITY, _rotations(material, cell.row_label[own]))
        turned = material.behaviour.own and bool(np.any(turns != np.eye(ELASTICITY.size)))
        expansion = turns @ material.thermal_strain()
        found.append(Behaviour(material.behaviour, own, expansion, turns if turned else None))
    nothing = Elastic(MaterialTable.of([Void()], cell.physics))
    return [*found, Behaviour(nothing, np.arange(len(cell.row_phase), rows + 1))]


def _rotations(material: Material, labels: NDArray) -> NDArray:
    if material.orientations is None:
        return material.rotations()
    order = np.argsort(material.orientations.numbers)
    return material.rotations()[order[np.searchsorted(material.orientations.numbers, labels, sorter=order)]]
