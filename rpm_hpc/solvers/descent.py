"""Two plain nonlinear solvers, to compare RPM with."""

import numpy as np
from numpy.typing import DTypeLike

from rpm_hpc.parallel.memory import aligned_zeros
from rpm_hpc.solvers.convergence import ConvergenceTest
from rpm_hpc.solvers.residual import Residual
from rpm_hpc.solvers.vectors import Space

# The line search goes no further than this many times the length that it tried.
_MOST_STRETCH = 8.0


class BareFixedPoint:
    """The classical scheme of Moulinec and Suquet: u <- u + damping G r(u)."""

    def __init__(self, length: int, real: DTypeLike, damping: float) -> None:
        self._damping = damping
        self._residual, self._step = (aligned_zeros((length,), real) for _ in range(2))

    def solve(self, equation: Residual, test: ConvergenceTest) -> None:
        while True:
            equation.residual(out=self._residual)
            norm, _ = equation.precondition(self._residual, out=self._step)
            if test.ends(norm):
                return
            equation.move([(self._step, self._damping)])

    def forget(self) -> None:
        """It learns nothing."""


class NonlinearCG:
    """Polak and Ribiere's conjugate gradients. Its line search is one secant, so an iteration takes two sweeps."""

    def __init__(self, space: Space, length: int, real: DTypeLike) -> None:
        self._space = space
        self._residual, self._step, self._direction = (aligned_zeros((length,), real) for _ in range(3))
        self._length = 1.0

    def solve(self, equation: Residual, test: ConvergenceTest) -> None:
        residual, step, direction, dot = self._residual, self._step, self._direction, self._space.dot
        previous = np.inf
        direction[:] = step[:] = 0
        while True:
            equation.residual(out=residual)
            overlap = dot(residual, step)
            norm, product = equation.precondition(residual, out=step)
            if test.ends(norm):
                return
            direction *= max((product - overlap) / previous, 0.0)
            direction += step
            if (slope := dot(direction, residual)) <= 0:
                direction[:] = step
                slope = product
            previous = product
            tried = self._length
            equation.move([(direction, tried)])
            equation.residual(out=residual)
            self._length = tried * slope / max(slope - dot(direction, residual), slope / _MOST_STRETCH)
            equation.move([(direction, self._length - tried)])

    def forget(self) -> None:
        self._length = 1.0
