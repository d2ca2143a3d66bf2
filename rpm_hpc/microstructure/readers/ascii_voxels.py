"""Voxels that are written as numbers in text, after a header."""

import io
import math
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from rpm_hpc.errors import InputError
from rpm_hpc.microstructure.image import Image, Pieces, clipped, slabs, whole_box
from rpm_hpc.microstructure.readers.byte_streams import bytes_at
from rpm_hpc.parallel.decomposition import Box, box_shape

_TEXT_BYTES = 1 << 20
_LONGEST_NUMBER = 400


def ascii_image(
    path: Path, start: int, stop: float | None, shape: tuple[int, ...], dtype: np.dtype | None = None, **details: Any
) -> Image:
    """The image whose voxels are the numbers from byte ``start`` on, of the type ``dtype`` or else double precision.

    Nothing else may stand before byte ``stop``, which is infinite for the file's end. With None, anything may follow.
    """
    count, size = math.prod(shape), path.stat().st_size
    end = size if stop is None else int(min(stop, size))
    if end - start < 2 * count - 1:
        raise InputError(f"{path} is too short for {count} values; it is truncated, so copy it again")

    def pieces(box: Box) -> Pieces:
        with path.open("rb") as file:
            file.seek(start)
            for part in slabs(whole_box(shape)):
                values = np.concatenate(list(next_numbers(file, math.prod(box_shape(part)))))
                values = values if dtype is None else _typed(path, values, dtype)
                yield from clipped([(part, values.reshape(box_shape(part)))], box)
            if stop is not None and file.read(min(max(end - file.tell(), 0), _TEXT_BYTES)).strip():
                raise InputError(f"{path} holds more than the {count} values that its shape calls for; check that")

    image = Image(shape, pieces, str(path), files=(path,), streamed=True, **details)
    if bytes_at(path, size - 1, 1).isdigit():
        return image.noted(f"{path.name} has no line end after its last number; check that it was not cut short")
    return image


def _typed(path: Path, values: NDArray, dtype: np.dtype) -> NDArray:
    with np.errstate(all="ignore"):
        typed = values.astype(dtype)
    if dtype.kind != "f" and (misfits := values[typed != values]).size:
        raise InputError(
            f"{path} has {misfits[0]:g}, which is no {dtype.name}; correct that, or the type in its header"
        )
    return typed


def next_numbers(file: IO[bytes], count: int) -> Iterator[NDArray]:
    """The next ``count`` numbers of a text, in several arrays. The file is left before whatever follows them."""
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
