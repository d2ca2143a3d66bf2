"""What the nonlinear solvers work on, and when they give up."""

import math
from collections.abc import Callable, Sequence
from typing import Protocol

from numpy.typing import NDArray

from rpm_hpc.solvers.record import Limits, Record

STAGNANT = "the residual has stopped falling"

# A run is given up if its error has not fallen by a tenth for this many iterations, and for as many as went before.
_PROGRESS, _LEAST_PATIENCE = 0.9, 300
# An error that is expected within this many times the tolerance may well meet it.
_NEARLY = 1.2


class Abandoned(Exception):
    """Raised on every rank by a balance that cannot be met from where the solver has taken it."""


class Equation(Protocol):
    """Equations r(u) = 0. The balance keeps u, and the solver only moves it. Every method is collective."""

    def move(self, steps: Sequence[tuple[NDArray, float]]) -> None:
        """Add each vector, times its length, to u."""

    def residual(self, out: NDArray) -> None:
        """``out = r(u)``: one sweep of the laws."""

    def step(self, residual: NDArray, out: NDArray) -> tuple[float, float]:
        """``out`` is ``G residual`` plus any Jacobi step. Returns the stopping measure, and ``residual . out``."""


class NonlinearSolver(Protocol):
    def solve(self, balance: Equation, judge: "ConvergenceTest") -> None:
        """Iterate until the judge has a verdict; the last sweep is then at the solution. Collective."""

    def forget(self) -> None:
        """Drop what has been learnt from earlier balances."""


class ConvergenceTest:
    """Keeps the ``record`` of one solve, whose ``iterations`` are applications of the Green operator."""

    def __init__(self, limits: Limits, watch: Callable[[Record], None]) -> None:
        self.record, self._limits, self._watch = Record(), limits, watch
        self._best, self._best_at = math.inf, 0

    def ends(self, error: float, exact: bool = True) -> bool:
        """Take in an iteration's error. Only an ``exact`` one, which is not a prediction, can give convergence."""
        record = self.record
        record.errors.append(error)
        record.iterations += 1
        if error < _PROGRESS * self._best:
            self._best, self._best_at = error, record.iterations
        if exact or not self.meets(error):
            record.status = self._limits.verdict(error, record.iterations)
        if not record.status and record.iterations - self._best_at > max(_LEAST_PATIENCE, self._best_at):
            record.status = STAGNANT
        self._watch(record)
        return bool(record.status)

    def nearly_meets(self) -> bool:
        """Whether the next error may well meet the tolerance, to judge by the fall of the last one."""
        errors = self.record.errors
        return len(errors) > 1 and errors[-1] * errors[-1] <= _NEARLY * self._limits.tolerance * errors[-2]

    def meets(self, error: float) -> bool:
        return error <= self._limits.tolerance
