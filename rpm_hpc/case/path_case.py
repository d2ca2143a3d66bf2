"""What a case file with ``[[step]]`` tables has beyond others. Linear cases never load this."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from rpm_hpc.errors import InputError
from rpm_hpc.fields.path_fields import chosen_fields, path_catalogue
from rpm_hpc.loading.steps import Segment, check_temperature, legs_of
from rpm_hpc.materials.laws.law import Law
from rpm_hpc.materials.table import MaterialTable
from rpm_hpc.microstructure.assignment import Phase
from rpm_hpc.operators.boundary import Boundary
from rpm_hpc.physics import Physics
from rpm_hpc.problem.path_choice import PathChoice
from rpm_hpc.problem.settings import Settings
from rpm_hpc.validation import named_file


@dataclass(frozen=True, eq=False)
class Steps:
    """A case's steps, and what is to be written of them.

    Attributes
    ----------
    laws : by phase
    fields : those to be written
    outputs : the increments that get them: a list, "all", or None for each step's last
    files : the tables that the steps read
    """

    legs: list[Segment]
    laws: dict[int, Law]
    physics: Physics
    fields: list[str]
    outputs: list[int] | str | None
    files: list[Path]

    @classmethod
    def read(
        cls, tables: Sequence[Any], folder: Path, physics: Physics, boundary: Boundary, phases: list[Phase], output: Any
    ) -> Steps:
        """``output`` is the case's ``[output]`` table."""
        legs = legs_of(tables, physics, boundary, folder)
        check_temperature(legs, phases)
        laws = {index: law for index, phase in enumerate(phases) if (law := phase.material.behaviour)}
        fields = chosen_fields(physics, list(laws.values()), output.fields, "output.fields")
        files = [named_file(folder, table["table"]) for table in tables if "table" in table]
        steps = cls(legs, laws, physics, fields, output.increments, files)
        if isinstance(steps.outputs, list) and steps.increments and max(steps.outputs) > steps.increments:
            raise InputError(
                f"output.increments has {max(steps.outputs)}, but the steps have {steps.increments} increments; "
                "they count from 1, through all steps"
            )
        return steps

    @property
    def increments(self) -> int | None:
        """How many there are, unless the program chooses some."""
        counts = [leg.increments or 0 for leg in self.legs]
        return sum(counts) if all(counts) else None

    def choice(
        self, settings: Settings, table: MaterialTable, shape: Sequence[int], plane: str, boundary: Boundary
    ) -> PathChoice:
        return PathChoice.of(settings, table, shape, plane, boundary, list(self.laws.values()))

    def states(self, fractions: Sequence[float]) -> float:
        """The numbers that a point stores on average, from the phases' ``fractions``."""
        return sum(
            share * len(self.laws[index].initial()) for index, share in enumerate(fractions) if index in self.laws
        )

    def wants_output(self, increment: int, ends_step: bool) -> bool:
        if self.outputs is None:
            return ends_step
        return isinstance(self.outputs, str) or increment in self.outputs

    def wants_output_after(self, increment: int) -> bool:
        """Whether a later one is named. Where the program chooses the increments, there may be none."""
        return isinstance(self.outputs, list) and max(self.outputs) > increment

    def stored_components(self) -> int:
        """The numbers per voxel in all outputs; at least so many where the program chooses the increments."""
        if self.outputs is None:
            outputs = self.legs[-1].step
        elif isinstance(self.outputs, list):
            outputs = len(self.outputs)
        else:
            outputs = self.increments or len(self.legs)
        catalogue = path_catalogue(self.physics, self.laws.values())
        return outputs * sum(len(catalogue[name]) or 1 for name in self.fields)

    def described(self) -> str:
        steps, increments = self.legs[-1].step, self.increments or "adaptive"
        return f"{steps} step{'' if steps == 1 else 's'} in {increments} increment{'' if increments == 1 else 's'}"
