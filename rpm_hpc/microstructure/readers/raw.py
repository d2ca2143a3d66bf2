"""Bare voxels, x fastest, gzipped or not."""

import math

import numpy as np

from rpm_hpc.errors import InputError
from rpm_hpc.microstructure.image import Image
from rpm_hpc.microstructure.readers import decoding, storage
from rpm_hpc.microstructure.readers.source import Source


def read(source: Source) -> Image:
    path = source.path
    if source.shape is None or source.dtype is None:
        raise InputError(
            f"{path} is raw data of {path.stat().st_size} bytes and does not say its own layout; give shape "
            "(along x, y, z) and dtype, such as uint8"
        )
    dtype, axes = element_type(source.dtype), source.order(len(source.shape), "zyx")
    shape = tuple(source.shape["xyz".index(axis)] for axis in axes)
    if path.suffix.lower() == ".gz":
        return decoding.after_header(path, source.offset, shape, dtype, axes=axes)
    size, needed = path.stat().st_size - source.offset, math.prod(shape) * dtype.itemsize
    if size != needed:
        width, left_over = divmod(size, math.prod(shape))
        hint = f"; it would fit {width}-byte values" if width > 0 and not left_over else ""
        raise InputError(
            f"{path} has {size} bytes, but shape {list(source.shape)} of {source.dtype} needs {needed}; "
            f"correct microstructure.shape or dtype, or skip a header with offset{hint}"
        )
    return storage.plain(path, source.offset, shape, dtype, axes=axes)


def element_type(name: str) -> np.dtype:
    """A numpy name such as "uint16", which is little-endian, or a code such as ">u2"."""
    try:
        dtype = np.dtype(name.strip().lower())
    except (TypeError, ValueError, SyntaxError):
        dtype = np.dtype(object)
    if dtype.kind not in "biuf":
        raise InputError(
            f'microstructure.dtype = {name!r} is unknown; use uint8, uint16, int32, float32, or ">u2" for big-endian'
        )
    return dtype if ">" in name else dtype.newbyteorder("<")
