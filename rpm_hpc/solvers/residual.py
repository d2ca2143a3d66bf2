"""An equation r(u) = 0 as the solvers see it: vectors and nothing else. Every method is collective."""

from collections.abc import Sequence
from typing import Protocol

from numpy.typing import NDArray

#: Vectors, each with the length by which it is to be taken.
Moves = Sequence[tuple[NDArray, float]]


class Abandoned(Exception):
    """Raised on every rank by an equation that cannot be met from where the solver has taken it."""


class Residual(Protocol):
    """The equation keeps its unknown u, and the solver only moves it."""

    def move(self, steps: Moves) -> None:
        """Add each vector, times its length, to u."""

    def residual(self, out: NDArray) -> None:
        """Compute ``out = r(u)``."""

    def precondition(self, residual: NDArray, out: NDArray) -> tuple[float, float]:
        """Compute the fixed-point step ``out = G residual``.

        Returns the residual's squared norm under the Green operator, and the slope ``residual . out``.
        """


class LinearResidual(Residual, Protocol):
    """The residual is f - K u, and it is computed in the precision of ``u``."""

    u: NDArray

    def stiffness(self, step: NDArray, out: NDArray) -> float:
        """Compute ``out = K step``, and return ``step . out``."""
