"""Voxels that follow a header: decoded a chunk at a time, and counted against the header's shape."""

import gzip
import io
import mmap
import zlib
from collections.abc import Callable, Generator
from pathlib import Path
from typing import IO, Any

import numpy as np

from rpm_hpc.errors import InputError
from rpm_hpc.microstructure.image import Image
from rpm_hpc.microstructure.readers import storage

Chunks = Generator[bytes, None, None]

_CHUNK = 1 << 20
_GZIP_START = b"\x1f\x8b"


def mapped(path: Path) -> mmap.mmap:
    """The file's bytes, to search without loading them."""
    if not path.stat().st_size:
        raise InputError(f"{path} is empty; copy or export it again")
    with path.open("rb") as file:
        return mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)


def section(path: Path, start: int, stop: int | None = None) -> Chunks:
    """The file's bytes from ``start`` to ``stop``, or to its end."""
    stop = path.stat().st_size if stop is None else stop
    with path.open("rb") as file:
        file.seek(start)
        for position in range(start, stop, _CHUNK):
            yield file.read(min(_CHUNK, stop - position))


def inflated(chunks: Chunks) -> Chunks:
    """From zlib's or gzip's format, whose checksum is checked. Parallel compressors write several streams in a row."""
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


def as_stream(chunks: Chunks) -> IO[bytes]:
    return io.BufferedReader(_Joined(chunks))


def decoded(path: Path, chunks: Callable[[], Chunks], shape: tuple[int, ...], dtype: np.dtype, **details: Any) -> Image:
    """The image whose voxels are exactly the bytes of ``chunks()``."""
    return storage.streamed(path, lambda: as_stream(chunks()), shape, dtype, **details)


def after_header(path: Path, offset: int, shape: tuple[int, ...], dtype: np.dtype, **details: Any) -> Image:
    """The image that fills a file, gzipped or not, from ``offset`` on."""

    def unzipped() -> Chunks:
        with gzip.open(path) as stream:
            stream.seek(offset)
            yield from iter(lambda: stream.read(_CHUNK), b"")

    if path.suffix.lower() == ".gz":
        return decoded(path, unzipped, shape, dtype, **details)
    return storage.to_the_end(path, offset, shape, dtype, **details)


class _Joined(io.RawIOBase):
    """Chunks as one stream."""

    def __init__(self, chunks: Chunks) -> None:
        self._chunks, self._rest = chunks, memoryview(b"")

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        while not self._rest and (chunk := next(self._chunks, None)) is not None:
            self._rest = memoryview(chunk)
        size = min(len(buffer), len(self._rest))
        buffer[:size], self._rest = self._rest[:size], self._rest[size:]
        return size

    def close(self) -> None:
        self._chunks.close()
        super().close()
