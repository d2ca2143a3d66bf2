"""Opens an image file. ``formats`` has a module for each format, and the modules here are what those share."""

import dataclasses
import importlib
import math
import operator
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from rpm_hpc.errors import InputError
from rpm_hpc.microstructure.image import Image, Pieces
from rpm_hpc.microstructure.readers.failures import refusing
from rpm_hpc.microstructure.readers.formats import FORMATS, RAW, format_of
from rpm_hpc.microstructure.readers.source import Source
from rpm_hpc.parallel.decomposition import Box

__all__ = ["open_image", "read_image", "refusing"]


def read_image(
    path: str | os.PathLike[str],
    *,
    dataset: str | None = None,
    shape: Sequence[int] | None = None,
    dtype: DTypeLike | None = None,
    offset: int = 0,
    axes: str | None = None,
    crop: Sequence[Sequence[int]] | None = None,
) -> Image:
    """Open an image file, or a folder or pattern of slices, as a case file's ``[microstructure]`` does.

    Parameters
    ----------
    dataset : str, optional
        The array, image or channel, where the file has several.
    shape, dtype, offset : optional
        For raw data: the voxels along x, y(, z), their type, and the bytes before them.
    axes : str, optional
        The stored axes, slowest first, such as "zyx", where the format's own order is not the right one.
    crop : sequence of (start, stop), optional
        A half-open range along each of x, y(, z).

    Returns
    -------
    Image
        ``numpy.asarray(image)`` is the array [x, y(, z)]. ``image.spacing`` holds the voxel's edges in
        ``image.unit`` (None if the file has none), and ``image.notes`` what was assumed. As the labels of
        a ``Cell`` it keeps its spacing, and each rank reads only its block.
    """
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"path must be a file's name, not {type(path).__name__}; give an array to Cell as it is")
    for key, text in (("dataset", dataset), ("axes", axes)):
        if not isinstance(text, str | None):
            raise InputError(f"{key} = {text!r} is not allowed; give a string")
    lengths = None if shape is None else _whole_numbers("shape", shape, (2, 3), 1, "2 or 3 positive whole numbers")
    (skipped,) = _whole_numbers("offset", [offset], (1,), 0, "a number of bytes")
    # The voxels are read later, perhaps from another working directory.
    file = Path(os.path.expanduser(path)).absolute()
    image = open_image(Source(file, dataset, lengths, _type_name(dtype), skipped, axes))
    if crop is None:
        return image
    pairs = crop if np.iterable(crop) else [crop]
    return image.cropped([_whole_numbers("crop", pair, (2,), 0, "one (start, stop) per axis") for pair in pairs])


def open_image(source: Source) -> Image:
    """Open the image, indexed [x, y(, z)]. Whatever goes wrong in reading it is an :class:`InputError`.

    It can be pickled, so one rank may open it for all.
    """
    source = dataclasses.replace(source)  # without what an earlier opening found
    with refusing(source):
        reader = format_of(source)
        stored = _stored(reader, source)
    dimension = len(stored.shape)
    if dimension not in (2, 3) or min(stored.shape) < 1:
        raise InputError(f"{source.path} holds an array of shape {stored.shape}; a 2D or 3D image is needed")
    axes = source.order(dimension, stored.axes)

    spacing, notes = stored.spacing, [*stored.notes, *_unused_keys(reader, source)]
    if spacing is not None and (len(spacing) != dimension or not all(0 < edge < math.inf for edge in spacing)):
        spacing = None
        notes.append(f"{source.path.name} has an unusable spacing, so 1 is used")
    image = dataclasses.replace(
        stored,
        pieces=_Voxels(reader, source, stored),
        axes=axes,
        spacing=spacing,
        notes=tuple(dict.fromkeys(notes)),
        files=tuple(dict.fromkeys((source.path, *stored.files))),
    )
    image = image.transposed([axes.index(axis) for axis in "xyz"[:dimension]])
    if source.shape is not None and tuple(source.shape) != image.shape:
        raise InputError(
            f"microstructure.shape = {list(source.shape)}, but {source.path} is {list(image.shape)} along "
            "x, y, z; remove shape, or use axes or crop"
        )
    return image


class _Voxels:
    """:attr:`Image.pieces` of a file. A pickled copy opens the file again when it is first read."""

    def __init__(self, reader: str, source: Source, stored: Image) -> None:
        self._reader, self._source, self._shape = reader, source, stored.shape
        self._stored: Image | None = stored

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_stored": None}

    def __call__(self, box: Box) -> Pieces:
        path = self._source.path
        with refusing(self._source):
            if self._stored is None:
                self._stored = _stored(self._reader, self._source)
            if self._stored.shape != self._shape:
                raise InputError(f"{path} has changed since it was opened; open it again")
            for part, values in self._stored.pieces(box):
                if values.dtype.kind not in "biuf":
                    raise InputError(f"{path} holds {values.dtype} values; labels must be real numbers")
                yield part, values


def _stored(reader: str, source: Source) -> Image:
    return importlib.import_module(f"{__name__}.formats.{reader}").read(source)


def _unused_keys(reader: str, source: Source) -> list[str]:
    unused = source.unused_dataset_notes() if FORMATS[reader].one_image else []
    if reader != RAW:
        keys = [key for key in ("dtype", "offset") if getattr(source, key)]
        unused += [f"microstructure.{key} is not used, since {source.path.name} is not raw data" for key in keys]
    return unused


def _whole_numbers(key: str, given: Any, counts: tuple[int, ...], least: int, wanted: str) -> list[int]:
    try:
        numbers = [operator.index(number) for number in given]
    except TypeError:
        numbers = []
    if len(numbers) not in counts or min(numbers) < least:
        raise InputError(f"{key}: {given!r} is not allowed; give {wanted}")
    return numbers


def _type_name(dtype: DTypeLike | None) -> str | None:
    if dtype is None or isinstance(dtype, str):
        return dtype
    try:
        return np.dtype(dtype).str
    except (TypeError, ValueError):
        raise InputError(f"dtype = {dtype!r} is unknown; give one such as numpy.uint8") from None
