"""The ways in which formats store their voxels, each as :attr:`Image.pieces` in C order."""

import dataclasses
import io
import math
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from rpm_hpc.errors import InputError
from rpm_hpc.microstructure.image import Image, Pieces, clipped, slabs
from rpm_hpc.parallel import memory
from rpm_hpc.parallel.decomposition import Box, box_shape

Shape = tuple[int, ...]

# Deflate cannot pack better than this.
BEST_DEFLATE = 1032
_TEXT_BYTES = 1 << 20
_LONGEST_NUMBER = 400


def plain(path: Path, offset: int, shape: Shape, dtype: np.dtype, **details: Any) -> Image:
    """Uncompressed voxels from ``offset`` on. A rank reads only the rows that its block touches."""
    needed, size = math.prod(shape) * dtype.itemsize, path.stat().st_size
    require_positive(path, shape)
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


def to_the_end(path: Path, offset: int, shape: Shape, dtype: np.dtype, **details: Any) -> Image:
    """:func:`plain` voxels that should be the last thing in their file."""
    image = plain(path, offset, shape, dtype, **details)
    end = offset + math.prod(shape) * dtype.itemsize
    with path.open("rb") as file:
        file.seek(end)
        if file.read(3) in (b"", b"\n", b"\r\n"):
            return image
    note = (
        f"{path.name} has {path.stat().st_size - end} bytes after its voxels, which are not read; "
        "check its shape and type"
    )
    return dataclasses.replace(image, notes=(*image.notes, note))


def streamed(
    path: Path,
    opener: Callable[[], AbstractContextManager[Any]],
    shape: Shape,
    dtype: np.dtype,
    deflated: bool = True,
    **details: Any,
) -> Image:
    """Voxels that fill a stream to its end. It is always read through, so that its checksum is checked."""
    needed = math.prod(shape) * dtype.itemsize
    if deflated:
        require_bytes(path, needed, BEST_DEFLATE)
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


def whole(path: Path, shape: Shape, load: Callable[[], NDArray], voxel_bytes: int = 8, **details: Any) -> Image:
    """For libraries that can only load everything. One rank does, and hands out the pieces."""
    require_memory(path, voxel_bytes * math.prod(shape))

    def pieces(box: Box) -> Pieces:
        values = load().reshape(shape)
        return ((part, values[part]) for part in slabs(box))

    return Image(shape, pieces, str(path), files=(path,), streamed=True, **details)


def spelled(
    path: Path,
    offset: int,
    shape: Shape,
    factor: float = 1,
    last: bool = False,
    *,
    stop: int | None = None,
    dtype: np.dtype | None = None,
    **details: Any,
) -> Image:
    """Voxels written as text from ``offset`` on, times ``factor``.

    Parameters
    ----------
    last : whether nothing may follow them in the file
    stop : where their part of the file ends, if the format says; nothing may follow them before that
    dtype : their type, if the format states one; else double precision
    """
    count, size = math.prod(shape), path.stat().st_size
    end = size if stop is None else stop
    if end - offset < 2 * count - 1:
        raise InputError(f"{path} is too short for {count} values; it is truncated, so copy it again")

    def pieces(box: Box) -> Pieces:
        with path.open("rb") as file:
            file.seek(offset)
            for part in slabs(tuple(slice(0, length) for length in shape)):
                values = np.concatenate(list(spelled_numbers(file, math.prod(box_shape(part)))))
                values = values if factor == 1 else np.rint(values * factor)
                values = values if dtype is None else _typed(path, values, dtype)
                yield from clipped([(part, values.reshape(box_shape(part)))], box)
            rest = min(max(end - file.tell(), 0), _TEXT_BYTES)
            if (last or stop is not None) and file.read(rest).strip():
                raise InputError(f"{path} holds more than the {count} values that its shape calls for; check that")

    image = Image(shape, pieces, str(path), files=(path,), streamed=True, **details)
    with path.open("rb") as file:
        file.seek(-1, io.SEEK_END)
        if not file.read(1).isdigit():
            return image
    note = f"{path.name} has no line end after its last number; check that it was not cut short"
    return dataclasses.replace(image, notes=(*image.notes, note))


def _typed(path: Path, values: NDArray, dtype: np.dtype) -> NDArray:
    with np.errstate(all="ignore"):
        typed = values.astype(dtype)
    if dtype.kind != "f" and (misfits := values[typed != values]).size:
        raise InputError(
            f"{path} has {misfits[0]:g}, which is no {dtype.name}; correct that, or the type in its header"
        )
    return typed


def spelled_numbers(file: IO[bytes], count: int) -> Iterator[NDArray]:
    """The next ``count`` numbers of a text, in runs. The file is left before whatever follows them."""
    while count > 0:
        size = min(_TEXT_BYTES, 32 * count + _LONGEST_NUMBER)
        text = file.read(size)
        if not text:
            raise InputError(f"{file.name} ends {count} values early; it is truncated, so copy it again")
        words = text.split(None, count)
        may_be_cut = len(text) == size and not text[-1:].isspace()
        if len(words) > count or may_be_cut:
            unread = words.pop()
            if len(unread) == size:
                raise InputError(f"{file.name} has binary data where its header promises text; export it again")
            file.seek(-len(unread), io.SEEK_CUR)
        try:
            yield np.fromiter(map(float, words), float, len(words))
        except ValueError as error:
            word = str(error).partition(": b")[2][:40]
            raise InputError(
                f"{file.name} has {word} where a number should be; correct that, or the shape in its header"
            ) from None
        count -= len(words)


def require_positive(path: Path, shape: Shape) -> None:
    """Refuse a header's shape before sizes are worked out from it."""
    if not shape or min(shape) < 1:
        raise InputError(f"{path} holds an array of shape {shape}; a 2D or 3D image is needed")


def require_bytes(path: Path, size: int, packing: int) -> None:
    """Refuse a header that claims more bytes of voxels than the file holds at the best ``packing``."""
    if size > packing * path.stat().st_size:
        raise InputError(f"{path} is too small to hold {size} bytes of voxels; it is truncated or its shape is wrong")


def require_memory(path: Path, size: int) -> None:
    """Refuse before a library tries to allocate what a header claims."""
    if size > (1 << 28) and size > memory.node_available():
        raise InputError(
            f"{path} would take {memory.readable(size)} at once, more than the memory holds; its header may be "
            "corrupt, or convert it to raw or HDF5, which are read in pieces"
        )


def _short(path: Path, size: int, needed: int) -> str:
    return (
        f"{path} has {size} bytes of voxels where {needed} are needed; it is truncated, or its shape or type is wrong"
    )
