"""A copy of where a path stands between two increments: to take an increment back, or to pickle the path."""

from __future__ import annotations

import copy
from dataclasses import dataclass

from numpy.typing import NDArray

from rpm_hpc.drivers.path.driver import Cursor, PathDriver
from rpm_hpc.drivers.path.stepper import Position
from rpm_hpc.summary.path import Increment


@dataclass(frozen=True, eq=False)
class PathState:
    """All that an increment changes, but for the solver's guesses.

    Attributes
    ----------
    real : the precision that the laws work in
    nodes, states : this rank's part of the fluctuation, and of each law's state
    """

    position: Position
    cursor: Cursor
    increments: list[Increment]
    real: str
    nodes: NDArray
    states: list[NDArray]

    @classmethod
    def of(cls, driver: PathDriver) -> PathState:
        sweep = driver.stepper.sweep
        return cls(
            position=driver.stepper.position,
            cursor=copy.deepcopy(driver.cursor),
            increments=list(driver.increments),
            real=sweep.real,
            nodes=sweep.nodes.copy(),
            states=[state.copy() for _, state in sweep.stored_states()],
        )

    def restore(self, driver: PathDriver) -> None:
        """Take a ``driver`` of the same cell and settings to this state."""
        stepper = driver.stepper
        driver.cursor = copy.deepcopy(self.cursor)
        driver.increments = list(self.increments)
        stepper.position = self.position
        stepper.trying = False
        stepper.sweep.use(self.real)
        stepper.sweep.nodes[:] = self.nodes
        for (_, stored), state in zip(stepper.sweep.stored_states(), self.states):
            stored[:] = state
