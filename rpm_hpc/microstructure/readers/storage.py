"""The ways in which formats store their voxels, each as :attr:`Image.pieces` in C order."""

import io
import math
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from rpm_hpc.errors import InputError
from rpm_hpc.microstructure.image import GREY, Image, Pieces, clipped, slabs
from rpm_hpc.parallel import memory
from rpm_hpc.parallel.decomposition import Box, box_shape

Shape = tuple[int, ...]

# Deflate cannot pack better than this.
_BEST_PACKING = 1032


def plain(path: Path, offset: int, shape: Shape, dtype: np.dtype, **details: Any) -> Image:
    """Uncompressed voxels from ``offset`` on. A rank reads only the rows that its block touches."""
    needed, size = math.prod(shape) * dtype.itemsize, path.stat().st_size
    if offset < 0 or size < offset + needed:
        raise InputError(_short(path, size - max(offset, 0), needed))
    row = math.prod(shape[2:])

    def pieces(box: Box) -> Pieces:
        rows, rest = box[1], box[2:]
        with path.open("rb") as file:
            for part in slabs(box):
                values = np.empty(box_shape(part), dtype)
                for index in range(part[0].start, part[0].stop):
                    file.seek(offset + (index * shape[1] + rows.start) * row * dtype.itemsize)
                    span = np.frombuffer(file.read((rows.stop - rows.start) * row * dtype.itemsize), dtype)
                    values[index - part[0].start] = span.reshape(-1, *shape[2:])[:, *rest]
                yield part, values

    return Image(shape, pieces, str(path), files=(path,), **details)


def streamed(
    path: Path, opener: Callable[[], IO[bytes]], shape: Shape, dtype: np.dtype, deflated: bool = True, **details: Any
) -> Image:
    """Voxels that fill a stream to its end. It is always read through, so that its checksum is checked."""
    needed = math.prod(shape) * dtype.itemsize
    if deflated and needed > _BEST_PACKING * path.stat().st_size:
        raise InputError(f"{path} is too small to hold {needed} bytes of voxels; it is truncated or its shape is wrong")
    require_memory(path, needed // max(shape[0], 1))

    def pieces(box: Box) -> Pieces:
        with opener() as stream:
            done = 0
            for part in slabs(tuple(slice(0, length) for length in shape)):
                size = math.prod(box_shape(part)) * dtype.itemsize
                content = stream.read(size)
                done += len(content)
                if len(content) < size:
                    raise InputError(_short(path, done, needed))
                yield from clipped([(part, np.frombuffer(content, dtype).reshape(box_shape(part)))], box)
            if stream.read(1):
                raise InputError(
                    f"{path} holds more than the {needed} bytes that its shape and type call for; check both"
                )

    return Image(shape, pieces, str(path), files=(path,), streamed=True, **details)


def whole(path: Path, shape: Shape, load: Callable[[], NDArray], **details: Any) -> Image:
    """For libraries that can only load everything. One rank does, and hands out the pieces."""
    require_memory(path, 8 * math.prod(shape))

    def pieces(box: Box) -> Pieces:
        values = load().reshape(shape)
        return ((part, values[part]) for part in slabs(box))

    return Image(shape, pieces, str(path), files=(path,), streamed=True, **details)


def spelled(path: Path, offset: int, shape: Shape, factor: float = 1, **details: Any) -> Image:
    """Voxels written as text from ``offset`` on, times ``factor``."""
    if path.stat().st_size - offset < 2 * math.prod(shape) - 1:
        raise InputError(f"{path} is too short for {math.prod(shape)} values; it is truncated, so copy it again")

    def pieces(box: Box) -> Pieces:
        with path.open("rb") as file:
            file.seek(offset)
            for part in slabs(tuple(slice(0, length) for length in shape)):
                values = np.fromfile(file, float, math.prod(box_shape(part)), sep=" ")
                if values.size < math.prod(box_shape(part)):
                    raise InputError(f"{path} ends before its {math.prod(shape)} values do; it is truncated")
                values = values if factor == 1 else np.rint(values * factor)
                yield from clipped([(part, values.reshape(box_shape(part)))], box)

    return Image(shape, pieces, str(path), files=(path,), streamed=True, **details)


class Inflated(io.RawIOBase):
    """A zlib or gzip stream that starts at ``offset`` in a file."""

    def __init__(self, path: Path, offset: int) -> None:
        self._file, self._inflater = path.open("rb"), zlib.decompressobj(zlib.MAX_WBITS | 32)
        self._file.seek(offset)

    @classmethod
    def opener(cls, path: Path, offset: int) -> Callable[[], IO[bytes]]:
        return lambda: io.BufferedReader(cls(path, offset))

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        content = b""
        while not content and not self._inflater.eof:
            packed = self._inflater.unconsumed_tail or self._file.read(1 << 16)
            content = self._inflater.decompress(packed, len(buffer))
            if not packed and not content:
                raise EOFError("the compressed data end early")
        buffer[: len(content)] = content
        return len(content)

    def close(self) -> None:
        self._file.close()
        super().close()


def require_memory(path: Path, size: int) -> None:
    """Refuse before a library tries to allocate what a header claims."""
    if size > (1 << 28) and size > memory.node_available():
        raise InputError(
            f"{path} would take {memory.readable(size)} at once, more than the memory holds; its header may be "
            "corrupt, or convert it to raw or HDF5, which are read in pieces"
        )


def colours(channels: NDArray) -> NDArray:
    """0xRRGGBB from [..., channel] of red, green, blue and perhaps alpha, which is ignored."""
    if channels.dtype.kind != "u":
        raise ValueError("its colours are not whole numbers")
    top = channels[..., :3] >> (8 * channels.dtype.itemsize - 8)
    return top.astype(np.uint32) @ np.array([1 << 16, 1 << 8, 1], np.uint32)


GREYS = {level: level * GREY for level in range(256)}


def _short(path: Path, size: int, needed: int) -> str:
    return (
        f"{path} has {size} bytes of voxels where {needed} are needed; it is truncated, or its shape or type is wrong"
    )
