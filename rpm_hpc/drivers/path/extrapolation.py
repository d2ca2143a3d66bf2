"""Guesses an increment's solution from those of the last two, which saves more than half of the iterations."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from rpm_hpc.solvers.vectors import Space

# Increments go the same way if the cosine between their changes of the load is above this.
_ALIKE = 0.9
# The share of a parabola's bend that is followed. All of it would magnify the earlier solutions' errors too much.
_BEND = 0.6
# A bend is followed no further than this many times the last increment's length.
_BEND_REACH = 3.0


@dataclass(frozen=True, eq=False)
class Change:
    """An increment's change of what is given, as strains; its duration; and its change of the mean strain."""

    load: NDArray
    time: float
    strain: NDArray

    def multiple_of(self, earlier: "Change") -> float:
        """0 unless both go the same way. While the load is held, time is the measure."""
        if not self.load.any() and not earlier.load.any():
            return self.time / earlier.time if earlier.time else 0.0
        overlap = float(self.load @ earlier.load)
        alike = overlap > _ALIKE * np.linalg.norm(self.load) * np.linalg.norm(earlier.load)
        return overlap / float(earlier.load @ earlier.load) if alike else 0.0


class Extrapolation:
    """``past`` has the last increments, newest first, each with the row of ``fields`` that holds its fluctuation."""

    def __init__(self, space: Space, nodes: NDArray) -> None:
        self._space = space
        self.fields = np.zeros((2, *nodes.shape), np.float32)
        self.past: list[tuple[Change, int]] = []

    def record(self, change: Change, nodes: NDArray, start: NDArray) -> None:
        row = 1 - self.past[0][1] if self.past else 0
        np.subtract(nodes, start, out=self.fields[row], casting="same_kind")
        self.past = [(change, row), *self.past[:1]]

    def apply(self, change: Change, nodes: NDArray) -> NDArray:
        """Adds the guess to ``nodes``, and returns the change of the mean strain that goes with it."""
        weights = self._weights(change)
        rows = [row for _, row in self.past[: len(weights)]]
        self._space.add(nodes.reshape(-1), self.fields.reshape(2, -1), rows, weights)
        return sum((weight * past.strain for weight, (past, _) in zip(weights, self.past)), 0 * change.strain)

    def _weights(self, change: Change) -> list[float]:
        if not self.past:
            return []
        now = change.multiple_of(self.past[0][0])
        before = self.past[0][0].multiple_of(self.past[1][0]) if len(self.past) > 1 else 0.0
        if max(now, before) > _BEND_REACH:
            return [now]
        bend = _BEND * now * (now + 1) * before / (before + 1)
        return [now + bend, -bend * before] if bend else [now]
