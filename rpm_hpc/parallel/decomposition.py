"""Which block of the grid each rank owns. Fields are stored [component, z, y, x]."""

import copy
import functools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rpm_hpc.errors import InputError
from rpm_hpc.parallel import launcher, process_grid
from rpm_hpc.parallel.communicator import Communicator

#: Half-open ranges of voxels, one per axis.
Box = tuple[slice, ...]

#: The most voxels that are read, written or post-processed at a time.
PIECE_VOXELS = 1 << 18


class Decomposition:
    """A slab or pencil decomposition. Collective.

    With ``padding`` along x, y(, z), the blocks are those of :meth:`padded`, less the layers that it adds. A last
    block may then be empty.

    Attributes
    ----------
    shape : the grid, (x, y[, z])
    extent : the grid as stored, (z, y, x); a 2D grid has one z
    block, local_shape : this rank's part of it, empty on an idle rank
    lines : the mpi4py communicators along z and y, None where that axis is not cut
    """

    def __init__(
        self,
        comm: Communicator,
        shape: Sequence[int],
        layout: process_grid.Layout = "auto",
        padding: Sequence[int] = (0, 0, 0),
    ) -> None:
        self.comm = comm
        self.shape = tuple(shape)
        self.extent = process_grid.extent_of(shape)
        self.voxels = math.prod(shape)
        self._padded_shape = tuple(length + extra for length, extra in zip(shape, padding))
        self.process_grid = process_grid.choose(shape, comm.size, layout)
        self.cuts = process_grid.cuts(shape, self.process_grid)
        self.idle = comm.rank >= math.prod(self.cuts)
        self.block = self.block_of(comm.rank)
        self.local_shape = box_shape(self.block)
        self.lines = (None, None) if self.cuts == (1, 1) else _lines(comm.mpi, self.cuts)

    def block_of(self, rank: int) -> Box:
        """The (z, y, x) ranges that ``rank`` owns."""
        if rank >= math.prod(self.cuts):
            return (slice(0, 0),) * 3
        place = (*divmod(rank, self.cuts[1]), 0)
        runs = map(process_grid.share, process_grid.extent_of(self._padded_shape), (*self.cuts, 1), place)
        return tuple(slice(run.start, min(run.stop, length)) for run, length in zip(runs, self.extent))

    def padded(self) -> "Decomposition":
        """The grid with its padding at the high ends. Each rank's block starts where it does here."""
        grid = copy.copy(self)
        grid.shape = self._padded_shape
        grid.extent = process_grid.extent_of(grid.shape)
        grid.voxels = math.prod(grid.shape)
        grid.block = grid.block_of(self.comm.rank)
        grid.local_shape = box_shape(grid.block)
        return grid

    def pieces(self, rank: int | None = None) -> list[Box]:
        """Bounded runs of whole rows that tile a rank's block, in its own indices.

        Every rank gets as many, some perhaps empty, so each piece can be a collective write.
        """
        layers, rows, length = box_shape(self.block_of(0))
        nz, ny, nx = box_shape(self.block if rank is None else self.block_of(rank))
        dy = min(rows, max(1, PIECE_VOXELS // length))
        dz = max(1, PIECE_VOXELS // (rows * length))
        return [
            (slice(min(z, nz), min(z + dz, nz)), slice(min(y, ny), min(y + dy, ny)), slice(0, nx))
            for z in range(0, layers, dz)
            for y in range(0, rows, dy)
        ]

    def gather(self, local: NDArray) -> NDArray:
        """The whole of a field [..., z, y, x] on every rank, sent in bounded messages. Collective."""
        whole = np.zeros(local.shape[:-3] + self.extent, local.dtype)
        if not self.idle:
            z, y, _ = self.block
            whole[..., z, y, :] = local
        self.comm.overlay(whole)
        return whole


def box_shape(box: Box) -> tuple[int, ...]:
    """The number of voxels along each axis of ``box``."""
    return tuple(run.stop - run.start for run in box)


def shifted(box: Box, origin: Box, sign: int = 1) -> Box:
    """``box`` from the indices of ``origin`` to those of the whole grid, or back with ``sign=-1``."""
    return tuple(slice(a.start + sign * b.start, a.stop + sign * b.start) for a, b in zip(box, origin))


def overlap(first: Box, second: Box) -> Box | None:
    """The voxels that two boxes share, if any."""
    box = tuple(slice(max(a.start, b.start), min(a.stop, b.stop)) for a, b in zip(first, second))
    return box if min(box_shape(box)) > 0 else None


def subcommunicators(mpi: Any, cuts: tuple[int, int]) -> Any:
    """The communicators along z, y and x as mpi4py-fft's ``Subcomm``; an idle rank has none.

    They are made once per communicator and process grid, which is collective, and freed with the communicator.
    """
    from mpi4py import MPI

    try:
        from mpi4py_fft.pencil import Subcomm
    except ImportError as error:
        raise InputError(f"several ranks need mpi4py-fft ({error}); {launcher.INSTALL_MPI}") from None

    made = mpi.Get_attr(_attribute_key())
    if made is None:
        mpi.Set_attr(_attribute_key(), made := {})
    if cuts not in made:
        active = mpi.Split(0 if mpi.rank < math.prod(cuts) else MPI.UNDEFINED, mpi.rank)
        made[cuts] = Subcomm(active, [*cuts, 1], reorder=False) if active else ()
        active.free()
    return made[cuts]


def _lines(mpi: Any, cuts: tuple[int, int]) -> tuple[Any, Any]:
    along_z, along_y = [line if line.size > 1 else None for line in subcommunicators(mpi, cuts)[:2]] or (None, None)
    return along_z, along_y


@functools.cache
def _attribute_key() -> int:
    from mpi4py import MPI

    def free(comm: Any, key: int, made: dict[Any, Any]) -> None:
        for lines in made.values():
            for line in lines:
                line.free()

    return MPI.Comm.Create_keyval(delete_fn=free)
