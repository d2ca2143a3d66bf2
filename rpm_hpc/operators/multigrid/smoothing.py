"""Chebyshev's iteration on the diagonal, which takes the rough part out of a level's error."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

from numpy.typing import NDArray

from rpm_hpc.operators.multigrid.axes import Face

#: A smoother of degree k damps the eigenvalues of W A from 1 down to 1 / (this times k squared).
_REACH = 3.0


@dataclass(frozen=True)
class Step:
    """``out = keep * u + recall * out + gain * W (force - A u)``, with diagonal weights W."""

    keep: float
    recall: float
    gain: float


class Level(Protocol):
    """A grid with its matrix A, and weights W such that no eigenvalue of W A exceeds 1. Methods are collective."""

    #: This rank's share of the right-hand side.
    force: NDArray
    #: Room for two displacements.
    vectors: tuple[NDArray, NDArray]

    def fix(self, faces: Sequence[Face]) -> None:
        """Hold these at zero from here on, and no others."""

    def start(self, gain: float, out: NDArray) -> None:
        """``out = gain * W force``. The first call after ``force`` was written."""

    def relax(self, step: Step, u: NDArray, out: NDArray) -> None:
        """Take a step."""

    def residual(self, u: NDArray, out: NDArray) -> None:
        """This rank's share of ``force - A u``."""


class Smoother:
    """The same polynomial before and after the coarse correction, which keeps the cycle symmetric."""

    def __init__(self, level: Level, degree: int) -> None:
        self._level = level
        lowest = 1 / (1 + _REACH * degree**2)
        centre, radius = (1 + lowest) / 2, (1 - lowest) / 2
        self._steps = [Step(keep=1, recall=0, gain=1 / centre)]
        ratio = radius / centre
        for _ in range(degree - 1):
            following = 1 / (2 * centre / radius - ratio)
            momentum, ratio = following * ratio, following
            self._steps.append(Step(keep=1 + momentum, recall=-momentum, gain=2 * ratio / radius))

    def from_zero(self) -> tuple[NDArray, NDArray]:
        """The smoothed displacement, and the level's other vector."""
        u, spare = self._level.vectors
        first, *steps = self._steps
        self._level.start(first.gain, out=u)
        if steps:  # the displacement before the first is zero, whatever the spare vector holds
            steps[0] = Step(keep=steps[0].keep, recall=0, gain=steps[0].gain)
        return self._take(steps, u, spare)

    def improve(self, u: NDArray, spare: NDArray) -> tuple[NDArray, NDArray]:
        """Likewise, from ``u``."""
        return self._take(self._steps, u, spare)

    def _take(self, steps: list[Step], u: NDArray, spare: NDArray) -> tuple[NDArray, NDArray]:
        for step in steps:
            self._level.relax(step, u, out=spare)
            u, spare = spare, u
        return u, spare
