"""An array that several ranks on one Linux host hold in shared memory.

It lies in a file without a name, and not in an MPI window. So it takes no room in ``/dev/shm``, which is small in
containers, it goes with its last user even after a kill, and no collective call is needed to free it.
"""

import contextlib
import math
import mmap
import os
import sys
from typing import Any

import numpy as np
from numpy.typing import NDArray

#: ``0`` makes the ranks of one host send messages, as those of different hosts do.
VARIABLE = "RPM_HPC_SHARED_MEMORY"


def shared_array(ranks: Any, shape: tuple[int, ...], dtype: np.dtype) -> NDArray | None:
    """Zeros on every rank of the mpi4py communicator ``ranks``, or None on all if any cannot have them. Collective.

    Pages take up memory only once they are used.
    """
    size = math.prod(shape) * dtype.itemsize
    with contextlib.ExitStack() as open_files:
        offer = ranks.bcast(_offer(size, open_files) if ranks.rank == 0 and _allowed() else None)
        memory = _mapped(offer, size) if offer and _allowed() else None
        refusals = ranks.allreduce(int(memory is None))
    return None if memory is None or refusals else np.frombuffer(memory, dtype).reshape(shape)


def _allowed() -> bool:
    """The whole array would count against each rank's address space, so that must be unlimited."""
    if sys.platform != "linux" or not hasattr(os, "memfd_create") or os.environ.get(VARIABLE) == "0":
        return False
    import resource

    return resource.getrlimit(resource.RLIMIT_AS)[0] == resource.RLIM_INFINITY


def _offer(size: int, open_files: contextlib.ExitStack) -> tuple[str, str] | None:
    """The path by which others reach a new file, and a token that its link holds."""
    token = f"rpm-hpc-{os.urandom(16).hex()}"
    try:
        descriptor = os.memfd_create(token)
        open_files.callback(os.close, descriptor)
        os.ftruncate(descriptor, size)
    except OSError:
        return None
    return f"/proc/{os.getpid()}/fd/{descriptor}", token


def _mapped(offer: tuple[str, str], size: int) -> mmap.mmap | None:
    """On another host, or in another container, the path leads to something else or to nothing."""
    path, token = offer
    try:
        if token not in os.readlink(path):
            return None
        with open(path, "r+b") as file:
            return mmap.mmap(file.fileno(), size)
    except OSError:
        return None
