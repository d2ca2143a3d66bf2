"""Real transforms along the axes that a rank holds whole, one cache-sized block at a time."""

import math
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike, NDArray

from rpm_hpc.compiled.simd import lanes_of, widest_register
from rpm_hpc.parallel.decomposition import Box, box_shape, shifted
from rpm_hpc.parallel.memory import aligned_zeros
from rpm_hpc.parallel.process_grid import share
from rpm_hpc.parallel.threads import Threads
from rpm_hpc.transforms.block_loop import ARRAYS, block_loop
from rpm_hpc.transforms.blocks import RealMultiplier, X, Y, Z, blocks
from rpm_hpc.transforms.recipe import COMMON_RADICES, Recipe, recipe
from rpm_hpc.transforms.waves import Waves

#: The waves of each component along z, y and x.
Basis = tuple[tuple[Waves, Waves, Waves], ...]

_BLOCK_BYTES = 1 << 18
_COLUMNS = 128


class RealSweep:
    """Transforms a rank's ``box`` of an array [component, z, y, x] along ``axes``.

    The grid has ``voxels`` along z, y, x. With ``whole_vectors`` a block holds every component.
    """

    def __init__(
        self,
        box: Box,
        axes: tuple[int, ...],
        voxels: Sequence[int],
        real: DTypeLike,
        threads: Threads,
        whole_vectors: bool,
    ) -> None:
        self._axes, self._voxels, self._real, self._threads = axes, voxels, np.dtype(real), threads
        self._lanes = lanes_of(real, widest_register())
        self._programs: dict[tuple[Basis, bool], _Program] = {}
        # Blocks are copied row by row, with the axis that they have whole next to x.
        self._order = (0, Y, Z, X) if axes == (Z,) else (0, Z, Y, X)
        by_shape: dict[tuple[int, ...], list[Box]] = defaultdict(list)
        for block in blocks(box_shape(box), axes, _BLOCK_BYTES // self._real.itemsize, _COLUMNS, whole_vectors):
            by_shape[box_shape(block)].append(block)
        #: Each thread's share of the blocks.
        self._shares: list[list[_Batch]] = [[] for _ in range(threads.size)]
        for shape, alike in by_shape.items():
            for thread, batches in enumerate(self._shares):
                if own := alike[share(len(alike), threads.size, thread)]:
                    edges = [[(block[axis].start, block[axis].stop) for axis in self._order] for block in own]
                    origins = [tuple(run.start for run in shifted(block, box)[1:]) for block in own]
                    workspace = _Workspace(shape, axes, self._order, self._real, self._lanes)
                    batches.append(_Batch(np.array(edges, np.intp), origins, workspace))

    def transform(self, source: list[NDArray], target: list[NDArray], basis: Basis, back: bool) -> None:
        """Both arrays are given in parts, which follow each other along y. ``target`` may be ``source``."""
        program, arrays = self._program(basis, back), self._arrays(source + target)
        routes = np.array([(0, len(source)), (len(source), len(source + target))], np.intp)

        def work(thread: int, batches: list[_Batch]) -> None:
            for batch in batches:
                program.run(arrays, routes, batch.blocks, batch.workspace, thread)

        self._threads.total(work, self._shares)

    def filter(self, parts: list[NDArray], basis: Basis, multiply: RealMultiplier) -> float:
        """Transform along y or z, ``multiply`` and transform back in place, while each block is in cache.

        The array is given in ``parts``, which follow each other along that axis.
        """
        forward, backward, arrays = self._program(basis, False), self._program(basis, True), self._arrays(parts)
        only_read, only_write = np.array([[(0, len(parts)), (0, 0)], [(0, 0), (0, len(parts))]], np.intp)

        def work(thread: int, batches: list[_Batch]) -> float:
            result = 0.0
            for edges, origins, workspace in batches:
                for block, origin in zip(edges[:, None], origins):
                    forward.run(arrays, only_read, block, workspace, thread)
                    result += multiply(workspace.padded, *origin)
                    backward.run(arrays, only_write, block, workspace, thread)
            return result

        return self._threads.total(work, self._shares)

    def _arrays(self, given: list[NDArray]) -> list[NDArray]:
        """The arrays as the kernel takes them. The last is repeated to fill its remaining arguments."""
        arrays = [array.transpose(self._order) for array in given]
        return arrays + arrays[-1:] * (ARRAYS - len(arrays))

    def _program(self, basis: Basis, back: bool) -> "_Program":
        if (basis, back) not in self._programs:
            recipes = [[recipe(own[axis - 1], self._voxels[axis - 1], back) for axis in self._axes] for own in basis]
            self._programs[basis, back] = _Program(recipes, self._real, self._lanes, self._threads.size)
        return self._programs[basis, back]


class _Batch(NamedTuple):
    """Blocks of one shape: [block, axis, 2] in the order of the copies, and their first z, y, x in the whole array."""

    blocks: NDArray
    origins: list[tuple[int, ...]]
    workspace: "_Workspace"


class _Workspace:
    """One thread's copy of a block: ``padded`` with zeros to whole packs, and as ``rows`` in the copies' order."""

    def __init__(
        self, shape: tuple[int, ...], axes: tuple[int, ...], order: tuple[int, ...], real: np.dtype, lanes: int
    ) -> None:
        components, nz, ny, nx = shape
        packs = math.ceil(nx / lanes)
        # An odd number of packs per row keeps the columns from competing for cache sets.
        pitch = ((packs + 1) | 1) * lanes
        # Spare rows fill the last pack of lines along x.
        self.flat = aligned_zeros((components, math.ceil(nz * ny / lanes) * lanes * pitch), real)
        self.padded = self.flat[:, : nz * ny * pitch].reshape(components, nz, ny, pitch)[..., : packs * lanes]
        self.rows = self.padded.transpose(order)
        self.transposed = aligned_zeros((2 * lanes * pitch,), real)
        layouts = {X: (1, nz * ny, pitch, packs), Y: (pitch, nz, ny * pitch, packs), Z: (ny * pitch, ny, pitch, packs)}
        self.layout = np.array([layouts[axis] for axis in axes], np.intp)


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
        self._kernel = block_loop(tuple(sorted(rare)), real.name, lanes)
        # Transposed lines come in whole packs.
        length = 2 * lanes * (max(entry.scratch for entry in listed) + 2 * lanes)
        self._scratch = [aligned_zeros((length,), real) for _ in range(threads)]

    def run(self, arrays: list[NDArray], routes: NDArray, blocks: NDArray, workspace: _Workspace, thread: int) -> None:
        """See :func:`block_loop`."""
        memory = (workspace.rows, workspace.flat, workspace.layout)
        recipes = (self._numbers, self._weights, self._scratch[thread], workspace.transposed)
        self._kernel(*arrays, routes, blocks, *memory, *recipes)
