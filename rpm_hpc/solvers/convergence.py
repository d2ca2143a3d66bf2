"""When a nonlinear solver has converged, and when it gives up."""

import math
from collections.abc import Callable
from typing import Protocol

from rpm_hpc.solvers.record import Limits, Record
from rpm_hpc.solvers.residual import Residual

STAGNANT = "the residual has stopped falling"

# An error counts as progress if it is below this share of the best one so far.
_PROGRESS = 0.9
# A run is given up once it has made no progress for this many iterations, and for as many as went before.
_LEAST_PATIENCE = 300
# An error that is expected within this many times the tolerance may well meet it.
_NEARLY = 1.2


class ConvergenceTest:
    """Keeps the ``record`` of one solve, whose ``iterations`` are applications of the Green operator.

    ``measure`` turns the residual's squared norm into the error. ``watch`` is called after each iteration.
    """

    def __init__(self, limits: Limits, measure: Callable[[float], float], watch: Callable[[Record], None]) -> None:
        self.record, self._limits, self._measure, self._watch = Record(), limits, measure, watch
        self._best, self._best_at = math.inf, 0

    def ends(self, norm: float, exact: bool = True) -> bool:
        """Take in an iteration's norm. Only an ``exact`` one, which is not a prediction, can give convergence."""
        record, error = self.record, self._measure(norm)
        record.errors.append(error)
        record.iterations += 1
        if error < _PROGRESS * self._best:
            self._best, self._best_at = error, record.iterations
        if exact or not self.met:
            record.status = self._limits.verdict(error, record.iterations)
        if not record.status and record.iterations - self._best_at > max(_LEAST_PATIENCE, self._best_at):
            record.status = STAGNANT
        self._watch(record)
        return bool(record.status)

    @property
    def met(self) -> bool:
        """Whether the latest error, exact or not, meets the tolerance."""
        return self.record.errors[-1] <= self._limits.tolerance

    @property
    def nearly_met(self) -> bool:
        """Whether the next error may well meet the tolerance, to judge by the fall of the last one."""
        errors = self.record.errors
        return len(errors) > 1 and errors[-1] * errors[-1] <= _NEARLY * self._limits.tolerance * errors[-2]


class NonlinearSolver(Protocol):
    def solve(self, equation: Residual, test: ConvergenceTest) -> None:
        """Iterate until the test ends the solve. The last residual is then that of the solution. Collective."""

    def forget(self) -> None:
        """Drop what has been learnt from earlier solves."""
