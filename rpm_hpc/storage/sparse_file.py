"""A file that is laid out in memory, and then given its room on disk."""

import ctypes
import errno
import io
import os
import shutil
import sys
from pathlib import Path
from typing import IO, Any


class SparseFile(io.RawIOBase):
    """A file with holes, in memory. HDF5 must never meet a full disk itself: it crashes in closing."""

    def __init__(self) -> None:
        self._written: list[tuple[int, bytes]] = []
        self._position = self._size = 0

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        self._position = offset + (0, self._position, self._size)[whence]
        return self._position

    def write(self, content: Any) -> int:
        self._written.append((self._position, bytes(content)))
        self._size = max(self._size, self.seek(len(content), os.SEEK_CUR))
        return len(content)

    def readinto(self, buffer: Any) -> int:
        found = bytearray(len(buffer))
        for offset, content in self._written:
            start = offset - self._position
            part = content[max(-start, 0) : max(len(found) - start, 0)]
            found[max(start, 0) : max(start, 0) + len(part)] = part
        memoryview(buffer)[:] = found
        return len(found)

    def truncate(self, size: int | None = None) -> int:
        self._size = self._position if size is None else size
        return self._size

    def save(self, path: Path) -> None:
        with path.open("wb") as file:
            _reserve(file, self._size)
            for offset, content in self._written:
                file.seek(offset)
                file.write(content)
            file.truncate(self._size)


def _reserve(file: IO[bytes], size: int) -> None:
    """Claim the file's blocks now: MPI-IO may pass over a full disk without raising an error."""
    # Not posix_fallocate, which falls back to writing the whole file.
    allocate = getattr(ctypes.CDLL(None, use_errno=True), "fallocate", None) if sys.platform == "linux" else None
    if allocate and allocate(file.fileno(), 0, ctypes.c_int64(0), ctypes.c_int64(size)) == 0:
        return
    if allocate and (code := ctypes.get_errno()) in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
        raise OSError(code, os.strerror(code))
    if shutil.disk_usage(Path(file.name).parent).free < size:
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
