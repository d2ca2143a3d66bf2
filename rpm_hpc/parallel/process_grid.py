"""Chooses how to cut a grid among ranks. Needs no MPI, so it can plan for any rank count."""

import math
from collections.abc import Sequence

from rpm_hpc.errors import InputError

#: "auto", "slab", "pencil" or a process grid.
Layout = str | Sequence[int]

# A pencil transposes twice where a slab does once; it must balance this much better to be chosen.
_PENCIL_PENALTY = 1.25


def extent_of(shape: Sequence[int]) -> tuple[int, int, int]:
    """The storage shape (z, y, x) of a grid of ``shape`` (x, y[, z])."""
    return (shape[2] if len(shape) == 3 else 1, shape[1], shape[0])


def share(length: int, parts: int, part: int) -> slice:
    """One of ``parts`` nearly equal runs of ``length`` points, the longer first, as in mpi4py-fft."""
    size, longer = divmod(length, parts)
    start = part * size + min(part, longer)
    return slice(start, start + size + (part < longer))


def choose(shape: Sequence[int], ranks: int, layout: Layout = "auto") -> tuple[int, int]:
    """The process grid, which counts the blocks along z and then along y.

    A grid one voxel thick is cut along y by the first number. No block is empty, in real or in Fourier space.
    Ranks beyond the product stay idle.
    """
    nz, ny, nx = extent_of(shape)
    across = min(ny, nx // 2 + 1)
    most = (across, 1) if nz == 1 else (min(nz, ny), across)
    if not isinstance(layout, str):
        return _explicit(tuple(layout), ranks, most, shape)
    if nz == 1 or layout == "slab":
        return min(ranks, most[0]), 1
    grids = [(first, min(ranks // first, most[1])) for first in range(1, min(ranks, most[0]) + 1)]
    if layout == "pencil":
        return max(grids, key=lambda grid: (math.prod(grid), grid[1] > 1, min(grid), grid[0]))

    def cost(grid: tuple[int, int]) -> tuple[float, int]:
        block = math.ceil(nz / grid[0]) * math.ceil(ny / grid[1])
        return block * (_PENCIL_PENALTY if grid[1] > 1 else 1), sum(grid)

    return min([(min(ranks, most[0]), 1), *reversed(grids)], key=cost)


def cuts(shape: Sequence[int], process_grid: tuple[int, int]) -> tuple[int, int]:
    """The number of blocks along z and along y."""
    return (1, process_grid[0]) if extent_of(shape)[0] == 1 else process_grid


def _explicit(grid: tuple[int, ...], ranks: int, most: tuple[int, int], shape: Sequence[int]) -> tuple[int, int]:
    first, second = (*grid, 1)[:2]
    place = f"solver.decomposition = {list(grid)}"
    if first * second != ranks:
        raise InputError(f'{place} takes {first * second} ranks, but there are {ranks}; match them or use "auto"')
    if extent_of(shape)[0] == 1 and first == 1:
        first, second = second, first
    if first > most[0] or second > most[1]:
        raise InputError(
            f"{place} would leave a rank with an empty block: at most {most[0]} x {most[1]} ranks fit a "
            f'{" x ".join(map(str, shape))} grid; use fewer, or "auto"'
        )
    return first, second
