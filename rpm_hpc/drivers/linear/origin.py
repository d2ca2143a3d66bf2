"""What a solution needs in order to be pickled: its operators hold plans and machine code, so they are built anew."""

from __future__ import annotations

import weakref
from dataclasses import dataclass
from typing import Any

from numpy.typing import NDArray

from rpm_hpc.fields.solution_fields import State
from rpm_hpc.problem.problem import Part, Problem


class Recipe:
    """Pickles as the arguments of a problem, and builds that again when it is first asked for."""

    def __init__(self, problem: Problem) -> None:
        self._arguments = (problem.cell, problem.settings, problem.loads, problem.tensor)
        self._rebuilt: Problem | None = None

    @staticmethod
    def of(problem: Problem) -> Recipe:
        """One for all loads of a problem, so that their copies share their operators too."""
        return _RECIPES.setdefault(problem, Recipe(problem))

    def problem(self) -> Problem:
        if self._rebuilt is None:
            self._rebuilt = Problem(*self._arguments)
        return self._rebuilt

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_rebuilt": None}


_RECIPES: weakref.WeakKeyDictionary[Problem, Recipe] = weakref.WeakKeyDictionary()


@dataclass(frozen=True, eq=False)
class Origin:
    """The problem and the part of it that a state solves."""

    recipe: Recipe
    part: Part


@dataclass(frozen=True, eq=False)
class PackedState:
    """A :class:`State` with its origin in place of its system."""

    origin: Origin
    values: NDArray
    nodal: bool
    mean_strain: NDArray
    mean_stress: NDArray

    @classmethod
    def of(cls, state: State, origin: Origin) -> PackedState:
        return cls(origin, state.values, state.nodal, state.mean_strain, state.mean_stress)

    def unpacked(self) -> State:
        scaled = self.origin.recipe.problem().scaled(self.origin.part)
        return State(
            scaled.system,
            scaled.units,
            self.values,
            nodal=self.nodal,
            mean_strain=self.mean_strain,
            mean_stress=self.mean_stress,
        )
