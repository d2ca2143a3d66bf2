"""Real transforms along the axes that a rank holds whole, one cache-sized block at a time."""

import itertools
import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike, NDArray

from rpm_hpc.compiled.simd import lanes_of, widest_register
from rpm_hpc.parallel.decomposition import Box, box_shape, shifted
from rpm_hpc.parallel.memory import aligned_zeros
from rpm_hpc.parallel.threads import Threads
from rpm_hpc.transforms.blocks import X, Y, Z, blocks, copy_rows
from rpm_hpc.transforms.lines import lines_kernel
from rpm_hpc.transforms.recipe import COMMON_RADICES, Recipe, recipe
from rpm_hpc.transforms.waves import Waves

#: The waves of each component along z, y and x.
Basis = tuple[tuple[Waves, Waves, Waves], ...]

_BLOCK_BYTES = 1 << 18
_COLUMNS = 128


#: Changes a block [component, z, y, padded x] in place, given its first wave numbers z, y, x.
Multiplier = Callable[[NDArray, int, int, int], float]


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
        self._jobs: list[_Job] = []
        workspaces: dict[tuple[int, ...], list[_Workspace]] = {}
        for block in blocks(box_shape(box), axes, _BLOCK_BYTES // self._real.itemsize, _COLUMNS, whole_vectors):
            if (shape := box_shape(block)) not in workspaces:
                workspaces[shape] = [
                    _Workspace(shape, axes, self._order, self._real, self._lanes) for _ in range(threads.size)
                ]
            origin = tuple(run.start for run in shifted(block, box)[1:])
            self._jobs.append(_Job(tuple(block[axis] for axis in self._order), origin, workspaces[shape]))

    def transform(self, source: NDArray, target: NDArray, basis: Basis, back: bool) -> None:
        """``target`` may be ``source``."""
        program = self._program(basis, back)
        source, target = source.transpose(self._order), target.transpose(self._order)

        def work(thread: int, job: _Job) -> None:
            workspace = job.workspaces[thread]
            copy_rows(source[job.block], workspace.rows)
            program.run(workspace, job.block[0], thread)
            copy_rows(workspace.rows, target[job.block])

        self._threads.total(work, self._jobs)

    def filter(self, parts: list[NDArray], basis: Basis, multiply: Multiplier) -> float:
        """Transform along y or z, ``multiply`` and transform back in place, while each block is in cache.

        The array is given in ``parts``, which follow each other along that axis.
        """
        forward, backward = self._program(basis, False), self._program(basis, True)
        parts = [part.transpose(self._order) for part in parts]
        ends = list(itertools.accumulate(part.shape[2] for part in parts))
        runs = list(map(slice, [0, *ends], ends))

        def work(thread: int, job: _Job) -> float:
            workspace = job.workspaces[thread]
            pairs = [(part[job.block], workspace.rows[:, :, run]) for part, run in zip(parts, runs)]
            for outside, inside in pairs:
                copy_rows(outside, inside)
            forward.run(workspace, job.block[0], thread)
            result = multiply(workspace.padded, *job.origin)
            backward.run(workspace, job.block[0], thread)
            for outside, inside in pairs:
                copy_rows(inside, outside)
            return result

        return self._threads.total(work, self._jobs)

    def _program(self, basis: Basis, back: bool) -> "_Program":
        if (basis, back) not in self._programs:
            recipes = [[recipe(own[axis - 1], self._voxels[axis - 1], back) for axis in self._axes] for own in basis]
            self._programs[basis, back] = _Program(recipes, self._real, self._lanes, self._threads.size)
        return self._programs[basis, back]


class _Job(NamedTuple):
    """A block, in the order of the copies, and its first z, y, x in the whole array."""

    block: Box
    origin: tuple[int, ...]
    workspaces: list["_Workspace"]


class _Workspace:
    """One thread's copy of a block: ``padded`` with zeros to whole packs, and as ``rows`` in the copies' order."""

    def __init__(
        self, shape: tuple[int, ...], axes: tuple[int, ...], order: tuple[int, ...], real: np.dtype, lanes: int
    ) -> None:
        components, nz, ny, nx = shape
        packs = math.ceil(nx / lanes)
        # An odd number of packs per row keeps the columns from competing for cache sets.
        pitch = ((packs + 1) | 1) * lanes
        self.flat = aligned_zeros((components, math.ceil(nz * ny / lanes) * lanes * pitch), real)
        used, spare = np.split(self.flat, [nz * ny * pitch], axis=1)
        #: Rows that fill the last pack of lines along x, if there are any.
        self.spare = spare if X in axes and spare.size else None
        self.padded = used.reshape(components, nz, ny, pitch)[..., : packs * lanes]
        self.rows = self.padded.transpose(order)
        self.turned = aligned_zeros((2 * lanes * pitch,), real)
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
        self._kernel = lines_kernel(tuple(sorted(rare)), lanes)
        length = 2 * lanes * (max(entry.scratch for entry in listed) + 2 * lanes)  # turned lines come in whole packs
        self._scratch = [aligned_zeros((length,), real) for _ in range(threads)]

    def run(self, workspace: _Workspace, components: slice, thread: int) -> None:
        # The spare rows' rounding would grow with each transform, and spoil the lines paired with them.
        if workspace.spare is not None:
            workspace.spare.fill(0)
        numbers, weights = self._numbers[components], self._weights[components]
        self._kernel(workspace.flat, workspace.layout, numbers, weights, self._scratch[thread], workspace.turned)
