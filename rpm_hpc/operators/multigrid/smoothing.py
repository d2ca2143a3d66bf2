"""Chebyshev's iteration on the diagonal, which takes the rough part out of a level's error."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Protocol

from numpy.typing import NDArray

from rpm_hpc.operators.multigrid.axes import Face

#: A smoother of degree k damps the eigenvalues of W A from 1 down to 1 / (this times k squared).
_SMOOTHED_RANGE = 3.0


@dataclass(frozen=True)
class ChebyshevStep:
    """``out = current * u + previous * out + gain * W (force - A u)``, where ``out`` held the former iterate."""

    current: float
    previous: float
    gain: float


class Level(Protocol):
    """A grid with its matrix A, and diagonal weights W such that no eigenvalue of W A exceeds 1. Collective."""

    #: This rank's share of the right-hand side.
    force: NDArray
    #: Room for two displacements.
    vectors: tuple[NDArray, NDArray]

    def fix(self, faces: Sequence[Face]) -> None:
        """Fix the unknowns on these ``faces`` at zero from here on, and no others."""

    def start(self, gain: float, out: NDArray) -> None:
        """``out = gain * W force``. It must be the first call after ``force`` was written."""

    def relax(self, step: ChebyshevStep, u: NDArray, out: NDArray) -> None:
        """Take a smoothing ``step`` from ``u``."""

    def residual(self, u: NDArray, out: NDArray) -> None:
        """Write this rank's share of ``force - A u``."""


class Smoother:
    """The same polynomial before and after the coarse correction, which keeps the cycle symmetric."""

    def __init__(self, level: Level, degree: int) -> None:
        self._level = level
        lowest = 1 / (1 + _SMOOTHED_RANGE * degree**2)
        centre, radius = (1 + lowest) / 2, (1 - lowest) / 2
        self._steps = [ChebyshevStep(current=1, previous=0, gain=1 / centre)]
        ratio = radius / centre
        for _ in range(degree - 1):
            following = 1 / (2 * centre / radius - ratio)
            momentum, ratio = following * ratio, following
            self._steps.append(ChebyshevStep(current=1 + momentum, previous=-momentum, gain=2 * ratio / radius))

    def from_zero(self) -> tuple[NDArray, NDArray]:
        """Smooth from a displacement of zero. Returns the result, and the level's other vector."""
        u, spare = self._level.vectors
        first, *steps = self._steps
        self._level.start(first.gain, out=u)
        if steps:  # the displacement before the first is zero, whatever the spare vector holds
            steps[0] = replace(steps[0], previous=0)
        return self._take(steps, u, spare)

    def improve(self, u: NDArray, spare: NDArray) -> tuple[NDArray, NDArray]:
        """Smooth from ``u``. Returns the result, and the level's other vector."""
        return self._take(self._steps, u, spare)

    def _take(self, steps: list[ChebyshevStep], u: NDArray, spare: NDArray) -> tuple[NDArray, NDArray]:
        for step in steps:
            self._level.relax(step, u, out=spare)
            u, spare = spare, u
        return u, spare
