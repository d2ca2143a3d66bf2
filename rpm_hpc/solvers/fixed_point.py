"""Plain fixed-point iteration, u <- F(u), which the RPM wrappers refine."""

import math
from collections.abc import Callable
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from rpm_hpc.solvers.record import Limits, Record
from rpm_hpc.solvers.vectors import Space

DIVERGED = "the iteration diverged"

# Growth of |F(u) - u| over its first value that counts as divergence.
_DIVERGENT_GROWTH = 1e12


class Map(Protocol):
    """A fixed-point map on flat vectors. Every method is collective."""

    def step(self, u: NDArray) -> NDArray:
        """F(u), as a new vector."""

    def error(self, u: NDArray, image: NDArray) -> float:
        """The stopping measure, where ``image`` is the latest step's result, F(u)."""

    def weighted(self, change: NDArray) -> NDArray:
        """A change of u, scaled so that the map shrinks its Euclidean norm where the map converges."""


class FixedPoint:
    """Attributes ``u`` and ``image`` hold the iterate and F(u); ``norm`` is |F(u) - u|."""

    def __init__(self, problem: Map, u: NDArray, space: Space, limits: Limits) -> None:
        self.u, self.image, self.record = u, np.empty_like(u), Record()
        self.norm = self.first_norm = math.nan
        self._problem, self._space, self._limits = problem, space, limits

    def run(self, watch: Callable[[], None]) -> None:
        """Iterate until the record has a status. Collective."""
        if not self.record.errors:
            self._start()
        while not self._finished():
            self._advance()
            self.record.iterations += 1
            watch()

    def save(self) -> tuple[dict[str, Any], list[NDArray]]:
        return {"norm": self.norm, "first_norm": self.first_norm}, [self.u, self.image]

    def restore(self, data: dict[str, Any], read: Callable[[int, NDArray], None]) -> None:
        self.norm, self.first_norm = data["norm"], data["first_norm"]
        read(0, self.u)
        read(1, self.image)

    def _start(self) -> None:
        self._move_to(self.u)
        self.first_norm = self.norm
        self.record.iterations += 1

    def _advance(self) -> None:
        self._move_to(self.image)

    def _move_to(self, u: NDArray) -> None:
        self.u, self.image = u, self._evaluate(u)
        with np.errstate(all="ignore"):
            change = self.image - u
            self.norm = math.sqrt(self._space.dot(change, change))
            self.record.errors.append(self._problem.error(u, self.image))

    def _evaluate(self, u: NDArray) -> NDArray:
        self.record.evaluations += 1
        return self._problem.step(u)

    def _diverged(self) -> bool:
        return not self.norm <= _DIVERGENT_GROWTH * self.first_norm

    def _verdict(self) -> str:
        return self._limits.verdict(self.record.errors[-1], self.record.iterations)

    def _finished(self) -> bool:
        record = self.record
        diverged = len(record.errors) > 1 and self._diverged()
        record.status = DIVERGED if diverged else self._verdict()
        return bool(record.status)
