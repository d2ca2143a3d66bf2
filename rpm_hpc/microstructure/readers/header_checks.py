"""Refuses what a header claims and the file or the memory cannot hold, before any room is made for it."""

from pathlib import Path

from rpm_hpc.errors import InputError
from rpm_hpc.parallel import memory

#: The highest compression ratio that Deflate can reach.
BEST_DEFLATE = 1032


def require_positive(path: Path, shape: tuple[int, ...]) -> None:
    """Refuse a header's shape before sizes are worked out from it."""
    if not shape or min(shape) < 1:
        raise InputError(f"{path} holds an array of shape {shape}; a 2D or 3D image is needed")


def require_bytes(path: Path, size: int, ratio: int = BEST_DEFLATE) -> None:
    """Refuse a header that claims more bytes of voxels than the file holds at the best compression ``ratio``."""
    if size > ratio * path.stat().st_size:
        raise InputError(f"{path} is too small to hold {size} bytes of voxels; it is truncated or its shape is wrong")


def require_memory(path: Path, size: int) -> None:
    """Refuse before a library tries to allocate what a header claims."""
    if size > (1 << 28) and size > memory.node_available():
        raise InputError(
            f"{path} would take {memory.readable(size)} at once, more than the memory holds; its header may be "
            "corrupt, or convert it to raw or HDF5, which are read in pieces"
        )


def data_file(path: Path, name: str) -> Path:
    """The file of voxels that the header in ``path`` names, which must exist."""
    if not (path.parent / name).is_file():
        raise InputError(f"{path}: its data file {name!r} is missing; put it beside the header")
    return path.parent / name
