"""The memory that a cell takes, and the refusal of a grid that cannot fit, before anything is allocated."""

import math
from collections.abc import Callable, Sequence

from rpm_hpc.errors import InputError
from rpm_hpc.microstructure.binning.coarse_grid import MOST_BIN, CoarseGrid
from rpm_hpc.operators.variation import Layout
from rpm_hpc.parallel import memory, process_grid
from rpm_hpc.parallel.communicator import Communicator
from rpm_hpc.physics import Physics

PROCESS_BYTES = memory.PROCESS_BYTES
LABEL_BYTES = 2
# Asking the system how much memory is free would take longer than solving so small a cell.
_NEGLIGIBLE_BYTES = 1 << 20
# A binned cell's rows take four bytes, in the cell, with the padding and in the stencil.
_BINNED_LABEL_BYTES = 12
# This holds the largest table of composite voxels, and the tile that is being merged.
_BINNING_BYTES = 48 << 20
# What the effective tensor takes in double precision, for each unknown of a voxel.
_USUAL_UNKNOWN_BYTES = 90

#: Given the ranks and the bytes that each has to spare, it ends a sentence with what else would fit.
Advice = Callable[[int, int], str]


def material_bytes(layout: Layout, factor: int = 1) -> int:
    """The bytes that a cell holds for each voxel, where it is binned by that ``factor``."""
    return (LABEL_BYTES if factor == 1 else _BINNED_LABEL_BYTES) + 8 * layout.count


def usual_bytes(physics: Physics) -> int:
    """The bytes per voxel of a solve whose settings are not known yet."""
    return _USUAL_UNKNOWN_BYTES * physics.unknowns


def binning_bytes(coarse: CoarseGrid) -> int:
    """What binning adds to each rank: its table, and the layers of the fine image that are held while it is read."""
    if coarse.bin == 1:
        return 0
    return _BINNING_BYTES + (coarse.bin + 1) * math.prod(coarse.fine) // max(coarse.fine)


def bin_advice(coarse: CoarseGrid, layout: Layout, per_voxel: int) -> Advice:
    """Names the least ``bin`` with which a solve of so many bytes ``per_voxel`` fits, if there is one."""
    per_voxel += material_bytes(layout, 2) - material_bytes(layout, coarse.bin)

    def advice(ranks: int, spare: int) -> str:
        for factor in () if layout.angles else range(coarse.bin + 1, MOST_BIN + 1):
            other = CoarseGrid(coarse.fine, factor)
            voxels = block_voxels(other.shape, process_grid.choose(other.shape, ranks, "auto"))
            if per_voxel * voxels + binning_bytes(other) <= spare:
                grid = " x ".join(map(str, other.shape))
                return f"; with bin = {factor} it would fit, as {grid} composite voxels"
        return ""

    return advice


def fits(comm: Communicator, shape: Sequence[int], grid: tuple[int, int], per_voxel: int) -> bool:
    """Whether every rank has that much memory. Collective."""
    needed = per_voxel * block_voxels(shape, grid)
    return needed <= _NEGLIGIBLE_BYTES or needed <= memory.spare_per_rank(comm)


def block_voxels(shape: Sequence[int], grid: tuple[int, int]) -> int:
    """The voxels in the largest block."""
    cuts = (*process_grid.cuts(shape, grid), 1)
    return math.prod(-(-length // count) for length, count in zip(process_grid.extent_of(shape), cuts))


def require(
    comm: Communicator, shape: Sequence[int], grid: tuple[int, int], per_voxel: int, advice: Advice | None = None
) -> None:
    """Refuse a grid that cannot fit, naming the ranks that it needs. Collective."""
    needed = per_voxel * block_voxels(shape, grid)
    if needed > _NEGLIGIBLE_BYTES and needed > (spare := memory.spare_per_rank(comm)):
        total = per_voxel * math.prod(shape)
        ranks = max(comm.size + 1, math.ceil(total / max(spare, _NEGLIGIBLE_BYTES)))
        raise InputError(
            f"the {' x '.join(map(str, shape))} grid needs {memory.readable(needed)} of memory per rank on "
            f"{comm.size} {'rank' if comm.size == 1 else 'ranks'}, but each has {memory.readable(spare)} beside the "
            f"{memory.readable(PROCESS_BYTES)} of the program itself; use at least {ranks} ranks with that much each "
            f"({memory.readable(total)} in all), or crop the image{advice(comm.size, spare) if advice else ''}"
        )
