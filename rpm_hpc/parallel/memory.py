"""How much memory there is, and how much has been used."""

import contextlib
import sys
from pathlib import Path
from weakref import WeakKeyDictionary

import numpy as np
import psutil
from numpy.typing import DTypeLike, NDArray

from rpm_hpc.parallel import control_groups
from rpm_hpc.parallel.communicator import Communicator

try:
    import resource
except ImportError:  # on Windows
    resource = None  # type: ignore[assignment]

#: The memory that the interpreter takes with its libraries, kernels and bounded buffers.
PROCESS_BYTES = 250 << 20
# The part of that which a solve is taken to need even in a process that is already larger.
_BUFFER_BYTES = 32 << 20

_NODE_RANKS: WeakKeyDictionary[Communicator, int] = WeakKeyDictionary()


def aligned_zeros(shape: tuple[int, ...], dtype: DTypeLike) -> NDArray:
    """Zeros that start on a cache line. Pages take up memory only once they are written."""
    size = int(np.prod(shape)) * np.dtype(dtype).itemsize
    raw = np.zeros(size + 64, np.uint8)
    start = -raw.ctypes.data % 64
    return raw[start : start + size].view(dtype).reshape(shape)


def node_available() -> int:
    """Bytes that processes on this node can still take, within their job's or container's limit."""
    return min([psutil.virtual_memory().available, *control_groups.room()])


def spare_per_rank(comm: Communicator) -> int:
    """Bytes that each rank has for its fields, beside what the process itself has yet to take. Collective."""
    to_come = max(PROCESS_BYTES - psutil.Process().memory_info().rss, _BUFFER_BYTES)
    return max(int(comm.min(_own_share(comm) - to_come)), 0)


def available_per_rank(comm: Communicator) -> int:
    """Bytes that each rank can still take, on the tightest node. Collective."""
    return int(comm.min(_own_share(comm)))


def _own_share(comm: Communicator) -> int:
    share = node_available() // _ranks_on_node(comm)
    if resource is not None and (address_space := resource.getrlimit(resource.RLIMIT_AS)[0]) != resource.RLIM_INFINITY:
        share = min(share, address_space - psutil.Process().memory_info().vms)
    return share


def _ranks_on_node(comm: Communicator) -> int:
    """How many ranks share this node. MPI is asked only once. Collective."""
    if comm.size == 1:
        return 1
    if comm not in _NODE_RANKS:
        from mpi4py import MPI

        node = comm.mpi.Split_type(MPI.COMM_TYPE_SHARED)
        _NODE_RANKS[comm] = node.Get_size()
        node.Free()
    return _NODE_RANKS[comm]


def peak_bytes(comm: Communicator) -> int:
    """Peak resident memory, summed over ranks. Collective."""
    return int(comm.sum(_own_peak()))


def _own_peak() -> int:
    # Linux carries ru_maxrss over from the parent process; VmHWM is this program's own.
    with contextlib.suppress(OSError, IndexError):
        return int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]) * 1024
    if resource is None:
        used = psutil.Process().memory_info()
        return getattr(used, "peak_wset", used.rss)
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)


def readable(size: float) -> str:
    """A number of bytes as text, such as "1.5 GiB"."""
    power = min(max(int(size).bit_length() - 1, 0) // 10, 5)
    return f"{size / 1024**power:.4g} {('bytes', 'KiB', 'MiB', 'GiB', 'TiB', 'PiB')[power]}"
