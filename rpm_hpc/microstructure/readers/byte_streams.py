"""A file's bytes, read and decompressed a bounded chunk at a time."""

import mmap
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from rpm_hpc.errors import InputError

Chunks = Iterator[bytes]

_CHUNK = 1 << 20
_GZIP_START = b"\x1f\x8b"


def mapped(path: Path) -> mmap.mmap:
    """The file's bytes, to search without loading them."""
    if not path.stat().st_size:
        raise InputError(f"{path} is empty; copy or export it again")
    with path.open("rb") as file:
        return mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)


def bytes_at(path: Path, start: int, size: int) -> bytes:
    """Up to ``size`` bytes of the file from ``start`` on."""
    with path.open("rb") as file:
        file.seek(start)
        return file.read(size)


def section(path: Path, start: int, stop: int | None = None) -> Chunks:
    """The file's bytes from ``start`` to ``stop``, or to its end."""
    stop = path.stat().st_size if stop is None else stop
    with path.open("rb") as file:
        file.seek(start)
        for position in range(start, stop, _CHUNK):
            yield file.read(min(_CHUNK, stop - position))


def rest_of(stream: Any) -> Chunks:
    """The remaining bytes of an open stream, which is closed afterwards."""
    with stream:
        yield from iter(lambda: stream.read(_CHUNK), b"")


def skipping(chunks: Chunks, count: int) -> Chunks:
    """The chunks without their first ``count`` bytes."""
    for chunk in chunks:
        yield chunk[max(count, 0) :]
        count -= len(chunk)


def inflated(chunks: Chunks) -> Chunks:
    """Decompress zlib's or gzip's format and check its checksum. Parallel compressors write several streams."""
    packed = b""
    while True:
        inflater = zlib.decompressobj(zlib.MAX_WBITS | 32)
        while not inflater.eof:
            packed = packed or next(chunks, b"")
            content = inflater.decompress(packed, _CHUNK)
            if not packed and not content and not inflater.eof:
                raise EOFError("the compressed data end early")
            packed = inflater.unconsumed_tail
            yield content
        packed = inflater.unused_data
        while len(packed) < len(_GZIP_START) and (more := next(chunks, b"")):
            packed += more
        if not packed.startswith(_GZIP_START):
            return
