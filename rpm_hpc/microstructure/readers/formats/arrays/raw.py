"""Raw data: voxels without a header, with x fastest, gzipped or not."""

import math

import numpy as np

from rpm_hpc.errors import InputError
from rpm_hpc.microstructure.image import Image
from rpm_hpc.microstructure.readers import voxel_layouts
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
        return voxel_layouts.after_header(path, source.offset, shape, dtype, axes=axes)
    size, needed = path.stat().st_size - source.offset, math.prod(shape) * dtype.itemsize
    if size != needed:
        width, left_over = divmod(size, math.prod(shape))
        hint = f"; it would fit {width}-byte values" if width > 0 and not left_over else ""
        raise InputError(
            f"{path} has {size} bytes, but shape {list(source.shape)} of {source.dtype} needs {needed}; "
            f"correct microstructure.shape or dtype, or skip a header with offset{hint}"
        )
    return voxel_layouts.contiguous(path, source.offset, shape, dtype, axes=axes)


def element_type(name: str) -> np.dtype:
    """The type for a numpy name such as "uint16", which is little-endian, or for a code such as ">u2"."""
    try:
        dtype = np.dtype(name.strip().lower())
    except (TypeError, ValueError, SyntaxError):
        dtype = np.dtype(object)
    if dtype.kind not in "biuf":
        raise InputError(
            f'microstructure.dtype = {name!r} is unknown; use uint8, uint16, int32, float32, or ">u2" for big-endian'
        )
    return dtype if ">" in name else dtype.newbyteorder("<")
