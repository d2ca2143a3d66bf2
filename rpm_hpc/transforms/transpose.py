"""mpi4py-fft's transposes, which cut one axis of a distributed array and make another whole."""

import weakref
from typing import Any, NamedTuple

from numpy.typing import NDArray

from rpm_hpc.parallel.decomposition import Decomposition
from rpm_hpc.transforms.blocks import X, Y, Z


class LaterSweep(NamedTuple):
    """A sweep along ``axis``, of ``length``. If a ``line`` of ranks shares it, they first cut ``cut`` instead."""

    axis: int
    cut: int
    length: int
    line: Any


def sweeps_of(grid: Decomposition) -> tuple[tuple[int, ...], list[LaterSweep]]:
    """The axes of a transform's first sweep, and the sweeps after it."""
    nz, ny, _ = grid.extent
    along_z, along_y = grid.lines
    if nz == 1:
        return (X,), [LaterSweep(Y, X, ny, along_y)]
    if along_y is None:
        return (X, Y), [LaterSweep(Z, Y, nz, along_z)]
    return (X,), [LaterSweep(Y, X, ny, along_y), LaterSweep(Z, Y, nz, along_z)]


def transfer_between(line: Any, before: tuple[int, ...], after: NDArray, cut: int, axis: int) -> Any:
    """Among the ranks of ``line``, from an array of the shape ``before`` to ``after``, which has ``axis`` whole."""
    from mpi4py_fft.pencil import Transfer

    whole = list(before)
    whole[axis] = after.shape[axis]
    return Transfer(line, whole, after.dtype, before, cut, after.shape, axis)


def leave_own_share(transfer: Any, rank: int) -> bool:
    """Keep a rank from sending to itself, if this mpi4py-fft allows; it has no public way to leave a peer out."""
    if not hasattr(transfer, "_counts_displs"):
        return False
    transfer._counts_displs[0][rank] = 0
    return True


def destroy_with(owner: object, transfer: Any) -> None:
    """Free the transfer's MPI types when its ``owner`` goes."""
    weakref.finalize(owner, _destroy, transfer).atexit = False


def _destroy(transfer: Any) -> None:
    from mpi4py import MPI

    if not MPI.Is_finalized():
        transfer.destroy()
