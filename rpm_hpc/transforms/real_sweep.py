"""Real transforms along the axes that a rank holds whole, one cache-sized block at a time."""

import functools
import math
from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import DTypeLike, NDArray

from rpm_hpc.compiled.simd import lanes_of, widest_register
from rpm_hpc.parallel.decomposition import Box, box_shape
from rpm_hpc.parallel.memory import aligned_zeros
from rpm_hpc.parallel.threads import Threads
from rpm_hpc.transforms.blocks import X, Y, Z, blocks, by_rows, copy_rows
from rpm_hpc.transforms.lines import lines_kernel
from rpm_hpc.transforms.recipe import COMMON_RADICES, Recipe, recipe
from rpm_hpc.transforms.waves import Waves

#: The waves of each component along z, y and x.
Basis = tuple[tuple[Waves, Waves, Waves], ...]

_BLOCK_BYTES = 1 << 18
_COLUMNS = 128


class RealSweep:
    """Transforms an array [component, z, y, x] of ``shape`` along ``axes``; the grid has ``voxels`` along z, y, x.

    An array is given in *parts*, which follow each other along the first of the axes. With ``whole_vectors`` a block
    holds every component.
    """

    def __init__(
        self,
        shape: tuple[int, ...],
        axes: tuple[int, ...],
        voxels: Sequence[int],
        real: DTypeLike,
        threads: Threads,
        whole_vectors: bool,
    ) -> None:
        self._axes, self._voxels, self._real, self._threads = axes, voxels, np.dtype(real), threads
        self._lanes = lanes_of(real, widest_register())
        self._boxes = blocks(shape, axes, _BLOCK_BYTES // self._real.itemsize, _COLUMNS, whole_vectors)
        self._workspaces = {
            block: [_Workspace(block, axes, self._real, self._lanes) for _ in range(threads.size)]
            for block in {box_shape(box) for box in self._boxes}
        }
        self._program = functools.cache(self._make_program)

    def transform(self, source: NDArray, target: NDArray, basis: Basis, back: bool) -> None:
        """``target`` may be ``source``."""
        program = self._program(basis, back)

        def work(thread: int, box: Box) -> None:
            workspace = self._workspaces[box_shape(box)][thread]
            workspace.load(source[box])
            program.run(workspace, box[0], thread)
            workspace.store(target[box])

        self._threads.total(work, self._boxes)

    def filter(self, parts: list[NDArray], basis: Basis, multiply: Callable[[NDArray, Box], float]) -> float:
        """Transform, ``multiply`` and transform back in place, while each block is in cache."""
        forward, backward = self._program(basis, False), self._program(basis, True)
        along = self._axes[0]
        ends = np.cumsum([part.shape[along] for part in parts]).tolist()
        places = [(*[slice(None)] * along, slice(start, end)) for start, end in zip([0, *ends], ends)]

        def work(thread: int, box: Box) -> float:
            workspace = self._workspaces[box_shape(box)][thread]
            pairs = [(by_rows(part[box]), by_rows(workspace.padded[place])) for part, place in zip(parts, places)]
            for outside, inside in pairs:
                copy_rows(outside, inside)
            forward.run(workspace, box[0], thread)
            result = multiply(workspace.padded, box)
            backward.run(workspace, box[0], thread)
            for outside, inside in pairs:
                copy_rows(inside, outside)
            return result

        return self._threads.total(work, self._boxes)

    def _make_program(self, basis: Basis, back: bool) -> "_Program":
        recipes = [[recipe(waves[axis - 1], self._voxels[axis - 1], back) for axis in self._axes] for waves in basis]
        return _Program(recipes, self._real, self._lanes, self._threads.size)


class _Workspace:
    """One thread's copy of a block, whose rows are padded with zeros to whole packs."""

    def __init__(self, shape: tuple[int, ...], axes: tuple[int, ...], real: np.dtype, lanes: int) -> None:
        components, nz, ny, nx = shape
        packs = math.ceil(nx / lanes)
        # An odd number of packs per row keeps the columns from competing for cache sets.
        pitch = ((packs + 1) | 1) * lanes
        rows = math.ceil(nz * ny / lanes) * lanes
        self.flat = aligned_zeros((components, rows * pitch), real)
        used, self._spare_rows = np.split(self.flat, [nz * ny * pitch], axis=1)
        self.padded = used.reshape(components, nz, ny, pitch)[..., : packs * lanes]
        self.turned = aligned_zeros((2 * lanes * pitch,), real)
        layouts = {X: (1, nz * ny, pitch, packs), Y: (pitch, nz, ny * pitch, packs), Z: (ny * pitch, ny, pitch, packs)}
        self.layout = np.array([layouts[axis] for axis in axes], np.intp)

    def load(self, block: NDArray) -> None:
        """What a line of padding is left with would grow from one transform to the next, and spoil its partner."""
        copy_rows(by_rows(block), by_rows(self.padded))
        self._spare_rows[:] = 0

    def store(self, block: NDArray) -> None:
        copy_rows(by_rows(self.padded), by_rows(block))


class _Program:
    """The recipes [component][axis] of one sweep, stacked for the kernel."""

    def __init__(self, recipes: list[list[Recipe]], real: np.dtype, lanes: int, threads: int) -> None:
        listed = [entry for component in recipes for entry in component]
        shape = (len(recipes), len(recipes[0]), max(entry.numbers.size for entry in listed))
        self._numbers, self._weights = np.zeros(shape, np.intp), np.zeros(shape, real)
        for place, entry in zip(np.ndindex(shape[:2]), listed):
            self._numbers[place][: entry.numbers.size] = entry.numbers.ravel()
            self._weights[place][: entry.weights.size] = entry.weights.ravel()
        rare = frozenset().union(*(entry.radices for entry in listed)).difference(COMMON_RADICES)
        self._kernel = lines_kernel(tuple(sorted(rare)), lanes)
        length = 2 * lanes * max(entry.scratch for entry in listed)
        self._scratch = [aligned_zeros((length,), real) for _ in range(threads)]

    def run(self, workspace: _Workspace, components: slice, thread: int) -> None:
        numbers, weights = self._numbers[components], self._weights[components]
        self._kernel(workspace.flat, workspace.layout, numbers, weights, self._scratch[thread], workspace.turned)
