"""How much memory there is, and how much has been used."""

import contextlib
import socket
import sys
from pathlib import Path

import numpy as np
import psutil
from numpy.typing import DTypeLike, NDArray

from rpm_hpc.parallel.communicator import Communicator

try:
    import resource
except ImportError:  # on Windows
    resource = None  # type: ignore[assignment]


def aligned_zeros(shape: tuple[int, ...], dtype: DTypeLike) -> NDArray:
    """Zeros that start on a cache line. Pages take up memory only once they are written."""
    size = int(np.prod(shape)) * np.dtype(dtype).itemsize
    raw = np.zeros(size + 64, np.uint8)
    start = -raw.ctypes.data % 64
    return raw[start : start + size].view(dtype).reshape(shape)


def node_available() -> int:
    """Bytes that processes on this node can still take, within their job's or container's limit."""
    return min([psutil.virtual_memory().available, *_control_group_limits()])


def available_per_rank(comm: Communicator) -> int:
    """Bytes that each rank can still take, on the tightest node. Collective."""
    host = socket.gethostname()
    share = node_available() // comm.gather(host).count(host)
    if resource is not None and (address_space := resource.getrlimit(resource.RLIMIT_AS)[0]) != resource.RLIM_INFINITY:
        share = min(share, address_space - psutil.Process().memory_info().vms)
    return int(comm.min(share))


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
    """A number of bytes for people."""
    power = min(max(int(size).bit_length() - 1, 0) // 10, 5)
    return f"{size / 1024**power:.4g} {('bytes', 'KiB', 'MiB', 'GiB', 'TiB', 'PiB')[power]}"


def _control_group_limits() -> list[int]:
    limits = []
    with contextlib.suppress(OSError):
        for line in Path("/proc/self/cgroup").read_text().splitlines():
            _, controllers, group = line.split(":", 2)
            name = "memory.limit_in_bytes" if controllers else "memory.max"
            for level in (Path(group), *Path(group).parents):
                with contextlib.suppress(OSError, ValueError):
                    limits.append(int(Path(f"/sys/fs/cgroup/{controllers}{level}/{name}").read_text()))
    return limits
