"""FFTs along the axes that a rank holds whole, one cache-sized block at a time."""

import itertools
import math
import platform
from collections.abc import Callable
from typing import Any

import numpy as np
import pyfftw
from numpy.typing import DTypeLike, NDArray

from rpm_hpc.compiled import cache
from rpm_hpc.parallel.decomposition import Box, box_shape
from rpm_hpc.parallel.memory import aligned_zeros
from rpm_hpc.parallel.threads import Team

Z, Y, X = 1, 2, 3

#: Rows of a block's spectrum are padded with zeros to a multiple of this many numbers.
ROW_MULTIPLE = 8

_BLOCK_BYTES = 1 << 17
# Below this many points, timing FFTW's alternatives takes longer than it saves.
_WORTH_MEASURING = 1 << 15


class Sweep:
    """Transforms along ``axes`` of a local array [component, z, y, x], real where they start with X.

    With ``whole_vectors`` a block holds every component of its wave numbers.
    """

    def __init__(
        self, shape: tuple[int, ...], axes: tuple[int, ...], real: DTypeLike, team: Team, whole_vectors: bool
    ) -> None:
        self._team = team
        self._blocks = _blocks(shape, axes, np.dtype(real).itemsize, whole_vectors)
        measure = math.prod(shape) >= _WORTH_MEASURING
        stations = {
            size: [_Station(size, axes, np.dtype(real), measure) for _ in range(team.size)]
            for size in dict.fromkeys(map(box_shape, self._blocks))
        }
        # Where the sweep changes the length of x, blocks span it.
        self._jobs = [(b[:X] if X in axes else b, stations[box_shape(b)]) for b in self._blocks]

    def forward(self, source: NDArray, target: NDArray) -> None:
        """Transform the components that ``source`` has."""

        def work(member: int, job: Any) -> None:
            block, station = job[0], job[1][member]
            station.entry[...] = source[block]
            station.forward()
            target[block] = station.spectrum

        self._team.total(work, [job for job in self._jobs if job[0][0].start < len(source)])

    def backward(self, source: NDArray, target: NDArray) -> None:
        """Transform back, unnormalised, the components that ``target`` has."""

        def work(member: int, job: Any) -> None:
            block, station = job[0], job[1][member]
            station.spectrum[...] = source[block]
            station.backward()
            target[block] = station.entry

        self._team.total(work, [job for job in self._jobs if job[0][0].start < len(target)])

    def filter(self, array: NDArray, multiply: Callable[[NDArray, Box], float], back: bool) -> float:
        """Transform, ``multiply`` and transform back while each block is in cache."""

        def work(member: int, job: Any) -> float:
            block, station = job[0], job[1][member]
            station.entry[...] = array[block]
            station.forward()
            result = multiply(station.padded, block)
            if back:
                station.backward()
                array[block] = station.entry
            return result

        return self._team.total(work, self._jobs)


class _Station:
    """One thread's buffers and plans for one shape of block."""

    def __init__(self, shape: tuple[int, ...], axes: tuple[int, ...], real: np.dtype, measure: bool) -> None:
        width = shape[X] // 2 + 1 if X in axes else shape[X]
        # An odd number of cache lines per row keeps the columns from competing for cache sets.
        pitch = (math.ceil(width / ROW_MULTIPLE) | 1) * ROW_MULTIPLE
        self.padded = aligned_zeros((*shape[:X], pitch), np.result_type(real, np.complex64))
        self.spectrum = self.padded[..., :width]
        self.entry = aligned_zeros(shape, real) if X in axes else self.spectrum
        # Whole vector registers of columns transform faster than a ragged number of them.
        columns = self.padded[..., : math.ceil(width / 4) * 4]
        steps = [(self.entry, self.spectrum, X) if axis == X else (columns, columns, axis) for axis in axes]
        self._forward = [_plan(a, b, axis, "FFTW_FORWARD", measure) for a, b, axis in steps]
        self._backward = [_plan(b, a, axis, "FFTW_BACKWARD", measure) for a, b, axis in reversed(steps)]
        self.padded[...] = 0

    def forward(self) -> None:
        for plan in self._forward:
            plan.execute()

    def backward(self) -> None:
        for plan in self._backward:
            plan.execute()


def _plan(source: NDArray, target: NDArray, axis: int, direction: str, measure: bool) -> Any:
    """An FFTW plan. Measured ones are kept, which also makes later runs round the same way."""
    if not measure:
        return pyfftw.FFTW(source, target, (axis,), direction, ("FFTW_ESTIMATE", "FFTW_DESTROY_INPUT"))
    problem = [(array.shape, array.strides, array.dtype.char) for array in (source, target)]
    key = repr((problem, axis, direction, pyfftw.__version__, platform.machine()))
    if known := cache.load(key):
        pyfftw.import_wisdom(known.split(b"\0"))
    plan = pyfftw.FFTW(source, target, (axis,), direction, ("FFTW_MEASURE", "FFTW_DESTROY_INPUT"))
    if not known:
        cache.store(key, b"\0".join(pyfftw.export_wisdom()))
    return plan


def _blocks(shape: tuple[int, ...], axes: tuple[int, ...], itemsize: int, whole_vectors: bool) -> list[Box]:
    size = [n if axis in axes else 1 for axis, n in enumerate(shape)]
    size[0] = shape[0] if whole_vectors else 1
    points = _BLOCK_BYTES // (2 * itemsize) * size[0]
    for axis in (X, Y, Z):
        if axis not in axes:
            # Shorter runs of x than this waste the cache lines and pages that they touch.
            least = 4 * ROW_MULTIPLE if axis == X else 1
            size[axis] = min(shape[axis], max(least, points // math.prod(size) // least * least))
    return list(itertools.product(*map(_runs, shape, size)))


def _runs(length: int, step: int) -> list[slice]:
    """Runs of ``step``; a short remainder joins the last."""
    starts = [start for start in range(0, length, step) if start == 0 or length - start > step // 4]
    return list(map(slice, starts, [*starts[1:], length]))
