"""Dot products and linear combinations of long vectors, each in one pass over memory."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rpm_hpc.compiled.kernel import inlined, kernel
from rpm_hpc.compiled.rows import prefetch
from rpm_hpc.parallel.communicator import Communicator
from rpm_hpc.parallel.process_grid import share
from rpm_hpc.parallel.threads import Threads
from rpm_hpc.solvers.residual import Moves

# Short enough to stay in the first cache, and for a sum in single precision to keep its digits.
_CHUNK = 256
# One core alone does not use the memory's whole bandwidth, unless it asks for entries this far ahead.
_AHEAD = 1024


@dataclass(frozen=True)
class Space:
    """Vectors of which each rank holds a part."""

    comm: Communicator
    threads: Threads = field(default_factory=Threads)

    def dots(self, rows: NDArray, slots: Sequence[int], vector: NDArray) -> NDArray:
        """``rows[slots] @ vector`` in one reduction. Collective."""
        chosen = np.array(slots, np.intp)

        def work(thread: int, run: slice) -> NDArray:
            totals = np.zeros(len(chosen))
            _dots(rows, chosen, vector, run.start, run.stop, totals)
            return totals

        with self.comm.profile.part("vectors"):
            return self.comm.sum(self.threads.total(work, self._runs(vector)))

    def dot(self, first: NDArray, second: NDArray) -> float:
        """Collective."""
        return float(self.dots(first[None], [0], second)[0])

    def add(self, target: NDArray, rows: NDArray, slots: Sequence[int], weights: ArrayLike) -> None:
        """``target += weights @ rows[slots]``. Rows of weight zero are not read."""
        factors = np.asarray(weights, target.dtype)
        chosen, factors = np.array(slots, np.intp)[factors != 0], factors[factors != 0]
        with self.comm.profile.part("vectors"):
            self.threads.total(
                lambda _, run: _add(target, rows, chosen, factors, run.start, run.stop), self._runs(target)
            )

    def move(self, target: NDArray, steps: Moves) -> None:
        """Add each vector, times its length, to ``target``: two of them in each pass over it."""

        def work(thread: int, run: slice) -> None:
            for first, second in zip(steps[::2], [*steps[1::2], (steps[-1][0], 0.0)]):
                _add_two(target, *first, *second, run.start, run.stop)

        if steps:
            with self.comm.profile.part("vectors"):
                self.threads.total(work, self._runs(target))

    def _runs(self, vector: NDArray) -> list[slice]:
        return [share(len(vector), self.threads.size, thread) for thread in range(self.threads.size)]


@inlined
def _ask_ahead(values: NDArray) -> None:
    for i in range(_AHEAD, _AHEAD + _CHUNK, 64 // values.itemsize):
        prefetch(values, i)


@kernel
def _dots(rows: NDArray, slots: NDArray, vector: NDArray, first: int, last: int, totals: NDArray) -> None:
    for start in range(first, last, _CHUNK):
        part = vector[start : min(start + _CHUNK, last)]
        _ask_ahead(part)
        for k in range(len(slots)):
            row, total = rows[slots[k], start:], rows.dtype.type(0)
            _ask_ahead(row)
            for i in range(len(part)):
                total += row[i] * part[i]
            totals[k] += total


@kernel
def _add(target: NDArray, rows: NDArray, slots: NDArray, weights: NDArray, first: int, last: int) -> None:
    for start in range(first, last, _CHUNK):
        part = target[start : min(start + _CHUNK, last)]
        _ask_ahead(part)
        for k in range(len(slots)):
            row, weight = rows[slots[k], start:], weights[k]
            _ask_ahead(row)
            for i in range(len(part)):
                part[i] += weight * row[i]


@kernel
def _add_two(target: NDArray, one: NDArray, a: float, other: NDArray, b: float, first: int, last: int) -> None:
    for start in range(first, last, _CHUNK):
        part, x, y = target[start : min(start + _CHUNK, last)], one[start:], other[start:]
        _ask_ahead(part)
        _ask_ahead(x)
        _ask_ahead(y)
        for i in range(len(part)):
            part[i] += a * x[i] + b * y[i]
