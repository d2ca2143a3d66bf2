"""The ways in which formats store binary voxels. Each gives an image in C order, with the keywords ``details``."""

import gzip
import math
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rpm_hpc.errors import InputError
from rpm_hpc.microstructure.image import Image, Pieces, clipped, slabs, whole_box
from rpm_hpc.microstructure.readers.byte_streams import Chunks, bytes_at, rest_of, skipping
from rpm_hpc.microstructure.readers.header_checks import BEST_DEFLATE, require_bytes, require_memory, require_positive
from rpm_hpc.parallel.decomposition import Box, box_shape

Shape = tuple[int, ...]


def contiguous(path: Path, offset: int, shape: Shape, dtype: np.dtype, **details: Any) -> Image:
    """Uncompressed voxels from ``offset`` on. A rank reads only the rows that its block touches."""
    needed, size = math.prod(shape) * dtype.itemsize, path.stat().st_size
    require_positive(path, shape)
    if offset < 0 or size < offset + needed:
        raise _too_short(path, size - max(offset, 0), needed)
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


def to_the_end(path: Path, offset: int, shape: Shape, dtype: np.dtype, from_end: bool = False, **details: Any) -> Image:
    """Contiguous voxels that should end their file. With ``from_end``, they may start anywhere after ``offset``."""
    needed, size = math.prod(shape) * dtype.itemsize, path.stat().st_size
    if from_end:
        offset = size - needed if size - needed >= offset else -1
    image = contiguous(path, offset, shape, dtype, **details)
    if bytes_at(path, offset + needed, 3) in (b"", b"\n", b"\r\n"):
        return image
    return image.noted(
        f"{path.name} has {size - offset - needed} bytes after its voxels, which are not read; check its shape and type"
    )


def after_header(path: Path, offset: int, shape: Shape, dtype: np.dtype, **details: Any) -> Image:
    """The voxels that fill a file, gzipped or not, from ``offset`` on."""
    if path.suffix.lower() == ".gz":
        return compressed(path, lambda: skipping(rest_of(gzip.GzipFile(path)), offset), shape, dtype, **details)
    return to_the_end(path, offset, shape, dtype, **details)


def compressed(
    path: Path, unpack: Callable[[], Chunks], shape: Shape, dtype: np.dtype, ratio: int = BEST_DEFLATE, **details: Any
) -> Image:
    """Voxels that are exactly the bytes of ``unpack()``, which is read to its end so that its checksum is checked.

    ``ratio`` is the best that the compression can reach.
    """
    needed = math.prod(shape) * dtype.itemsize
    require_bytes(path, needed, ratio)
    require_memory(path, needed // max(shape[0], 1))

    def pieces(box: Box) -> Pieces:
        chunks, pending, done = unpack(), memoryview(b""), 0
        for part in slabs(whole_box(shape)):
            values = np.empty(box_shape(part), dtype)
            room = values.reshape(-1).view(np.uint8).data
            while room:
                if not (pending := pending or memoryview(next(filter(None, chunks), b""))):
                    raise _too_short(path, done, needed)
                size = min(len(room), len(pending))
                room[:size] = pending[:size]
                room, pending, done = room[size:], pending[size:], done + size
            yield from clipped([(part, values)], box)
        if pending or any(chunks):
            raise InputError(f"{path} holds more than the {needed} bytes that its shape and type call for; check both")

    return Image(shape, pieces, str(path), files=(path,), streamed=True, **details)


def loaded_whole(path: Path, shape: Shape, load: Callable[[], NDArray], voxel_bytes: int = 8, **details: Any) -> Image:
    """Voxels that a library can only load all at once. One rank does so, and hands out the pieces."""
    require_memory(path, voxel_bytes * math.prod(shape))

    def pieces(box: Box) -> Pieces:
        values = load().reshape(shape)
        return ((part, values[part]) for part in slabs(box))

    return Image(shape, pieces, str(path), files=(path,), streamed=True, **details)


def _too_short(path: Path, size: int, needed: int) -> InputError:
    return InputError(
        f"{path} has {size} bytes of voxels where {needed} are needed; it is truncated, or its shape or type is wrong"
    )
