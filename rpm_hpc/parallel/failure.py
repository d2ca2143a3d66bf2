"""Ends every rank, with one message, when any of them fails."""

import functools
import sys
import time
from collections.abc import Callable
from typing import Any

from rpm_hpc.errors import Error
from rpm_hpc.parallel import launcher

# The highest tag that every MPI allows, to stay clear of the caller's own messages.
_FAILED = 32767
_GRACE_SECONDS = 2.0


def fail(report: Callable[[], None], status: int) -> int:
    """Call ``report`` on one rank of those that failed, and return ``status`` to exit with.

    Where every rank failed, they all return. Otherwise the rest are waiting in some collective
    call, and the job is aborted.
    """
    mpi = sys.modules.get("mpi4py.MPI")
    if mpi is None or not mpi.Is_initialized() or mpi.Is_finalized() or mpi.COMM_WORLD.size == 1:
        if launcher.launched_rank() == 0:
            report()
        else:
            # Unconnected copies: a launcher kills them all on the first exit, so let the first speak.
            time.sleep(_GRACE_SECONDS)
        return status
    world = mpi.COMM_WORLD
    if _all_failed(world):
        if world.rank == 0:
            report()
        sys.stderr.flush()
        world.Barrier()
        return status
    # Ranks speak up in turn, and the first silences the rest.
    if _wait(lambda: world.iprobe(tag=_FAILED - 1), 3.0 * world.rank / world.size):
        time.sleep(30)
    else:
        for rank in range(world.size):
            world.isend(None, rank, _FAILED - 1)
        report()
    sys.stdout.flush()
    sys.stderr.flush()
    world.Abort(status)
    return status


@functools.cache
def end_all_on_uncaught_error() -> None:
    """Keep a script that dies on one rank from leaving the others waiting for ever."""
    previous = sys.excepthook

    def hook(kind: Any, error: BaseException, trace: Any) -> None:
        fail(lambda: previous(kind, error, trace), error.exit_status if isinstance(error, Error) else 1)

    sys.excepthook = hook


def _all_failed(world: Any) -> bool:
    """A barrier with a deadline, from point-to-point messages that cannot match a pending collective."""
    distance = 1
    while distance < world.size:
        source = (world.rank - distance) % world.size
        world.isend(None, (world.rank + distance) % world.size, _FAILED)
        if not _wait(functools.partial(world.iprobe, source, _FAILED), _GRACE_SECONDS):
            return False
        world.recv(source=source, tag=_FAILED)
        distance *= 2
    return True


def _wait(happened: Callable[[], bool], seconds: float) -> bool:
    deadline = time.monotonic() + seconds
    # Twice: a probe may only drive the progress that lets the next one see the message.
    while not (happened() or happened()):
        if time.monotonic() > deadline:
            return False
        time.sleep(0.005)
    return True
