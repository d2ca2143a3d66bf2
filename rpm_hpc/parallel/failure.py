"""Ends every rank, with one message, when any of them fails."""

import atexit
import functools
import signal
import sys
import time
from collections.abc import Callable
from typing import Any

from rpm_hpc.errors import Error
from rpm_hpc.parallel import launcher

# The highest tags that every MPI allows, to stay clear of the caller's own messages.
_FAILED = 32767
_REPORTED = 32766
# How long a rank waits to hear that another has failed too.
_GRACE_SECONDS = 2.0
# The ranks' reports are staggered over this time.
_STAGGER_SECONDS = 3.0
# How long the rank that reports gives its messages to leave.
_DELIVERY_SECONDS = 0.2
# How long a silenced rank waits to be ended by the one that reports.
_ABORT_SECONDS = 30.0
# A rank that reports tells this many on either side of it, and beyond them those at powers of two.
_NEAR = 8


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
            # Unconnected copies: a launcher kills them all on the first exit, so let the first report.
            time.sleep(_GRACE_SECONDS)
        return status
    return fail_among(mpi.COMM_WORLD, report, status)


def fail_among(world: Any, report: Callable[[], None], status: int) -> int:
    """:func:`fail` on the ranks of ``world``. No rank sends more than a few messages per doubling of them."""
    failed = _failed_in_a_row(world)
    if failed >= world.size:
        if world.rank == 0:
            report()
        sys.stderr.flush()
        atexit.register(_keep_exit_status)
        world.Barrier()
        return status
    # Each rank waits a different time, and the first to report silences the rest.
    # Of failed neighbours, the lowest goes first.
    delay = _STAGGER_SECONDS * world.rank / world.size
    if failed > 1:
        delay += _STAGGER_SECONDS
    silenced = _wait(lambda: world.iprobe(tag=_REPORTED), delay)
    for rank in _peers(world.rank, world.size):
        world.isend(None, rank, _REPORTED)
    if not silenced:
        report()
    sys.stdout.flush()
    sys.stderr.flush()
    # No rank writes to itself, so this waits its full time; MPI delivers the messages only while it is being called.
    _wait(lambda: world.iprobe(world.rank, _REPORTED), _ABORT_SECONDS if silenced else _DELIVERY_SECONDS)
    world.Abort(status)
    return status


@functools.cache
def end_all_on_uncaught_error() -> None:
    """Keep a script that dies on one rank from leaving the others waiting for ever."""
    previous = sys.excepthook

    def hook(kind: Any, error: BaseException, trace: Any) -> None:
        fail(lambda: previous(kind, error, trace), error.exit_status if isinstance(error, Error) else 1)

    sys.excepthook = hook


def _keep_exit_status() -> None:
    """Let this process finish exiting.

    Under ``srun -K`` or ``KillOnBadExit=1``, the first rank to exit gets the others a SIGTERM, and a rank that died
    of it would make the job's status 143. No rank exits before all are here, since MPI is finalized afterwards.
    """
    signal.signal(signal.SIGTERM, signal.SIG_IGN)


def _failed_in_a_row(world: Any) -> int:
    """How many ranks, from this one downwards, are known to have failed: at least ``world.size`` if all have.

    A barrier with a deadline, from point-to-point messages that cannot match a pending collective.
    """
    distance = 1
    while distance < world.size:
        source = (world.rank - distance) % world.size
        world.isend(None, (world.rank + distance) % world.size, _FAILED)
        if not _wait(functools.partial(world.iprobe, source, _FAILED), _GRACE_SECONDS):
            break
        world.recv(source=source, tag=_FAILED)
        distance *= 2
    return distance


def _peers(rank: int, size: int) -> set[int]:
    """The ranks that ``rank`` tells of a report. Those that have failed pass it on; the others are not listening."""
    distances = {*range(1, _NEAR + 1), *(2**power for power in range((size - 1).bit_length()))}
    return {(rank + side * distance) % size for distance in distances for side in (-1, 1)} - {rank}


def _wait(happened: Callable[[], bool], seconds: float) -> bool:
    deadline = time.monotonic() + seconds
    # Twice: a probe may only drive the progress that lets the next one see the message.
    while not (happened() or happened()):
        if time.monotonic() > deadline:
            return False
        time.sleep(0.005)
    return True
