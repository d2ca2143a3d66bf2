"""``.npy`` and ``.npz``. Only headers and bytes are read, so nothing is ever unpickled."""

import io
import math
import zipfile
from typing import IO

import numpy as np

from rpm_hpc.errors import InputError
from rpm_hpc.microstructure.image import Image
from rpm_hpc.microstructure.readers import attributes, byte_streams, header_checks, voxel_layouts
from rpm_hpc.microstructure.readers.source import Source

_ENTRY_BYTES = 1 << 12

# An array's shape, whether it is in Fortran's order, and its type.
Header = tuple[tuple[int, ...], bool, np.dtype]


def read(source: Source) -> Image:
    path = source.path
    if path.suffix.lower() != ".npy":
        return _archive(source)
    with path.open("rb") as file:
        shape, fortran, dtype = _stored_layout(source, _header(file))
        image = voxel_layouts.to_the_end(path, file.tell(), shape, dtype, axes="xyz")
    return (image.transposed() if fortran else image).noted(*source.unused_dataset_notes())


def _archive(source: Source) -> Image:
    path = source.path
    with zipfile.ZipFile(path) as archive:
        headers = {name[:-4]: _header(archive.open(name)) for name in archive.namelist() if name.endswith(".npy")}
        entries = {
            name: np.lib.format.read_array(archive.open(f"{name}.npy"))
            for name, (shape, _, dtype) in headers.items()
            if attributes.describes(name) and not dtype.hasobject and math.prod(shape) * dtype.itemsize <= _ENTRY_BYTES
        }
    name = source.choose({name: header[0] for name, header in headers.items()})
    shape, fortran, dtype = _stored_layout(source, headers[name])

    def unpack() -> byte_streams.Chunks:
        with zipfile.ZipFile(path) as archive:
            stream = archive.open(f"{name}.npy")
        _header(stream)
        return byte_streams.rest_of(stream)

    image = voxel_layouts.compressed(path, unpack, shape, dtype)
    return attributes.described(image.transposed() if fortran else image, path.name, entries, source.axes)


def _header(file: IO[bytes]) -> Header:
    version = np.lib.format.read_magic(file)
    if version == (1, 0):
        return np.lib.format.read_array_header_1_0(file)
    # Later versions may state a length of up to 4 GiB, and numpy makes room for that before it looks.
    length = file.read(4)
    if version not in ((2, 0), (3, 0)) or int.from_bytes(length, "little") >= 1 << 16:
        raise ValueError("its header is corrupt")
    return np.lib.format.read_array_header_2_0(io.BytesIO(length + file.read(int.from_bytes(length, "little"))))


def _stored_layout(source: Source, header: Header) -> Header:
    """The header of an image, with the slowest axis first in its shape. Any other array is refused."""
    shape, fortran, dtype = header
    if dtype.kind not in "biuf" or len(shape) not in (2, 3):
        what = "pickled objects, which are never loaded" if dtype.hasobject else f"{dtype} of shape {shape}"
        raise InputError(f"{source.path} holds {what}; save a 2D or 3D array of numbers")
    header_checks.require_positive(source.path, shape)
    return shape[::-1] if fortran else shape, fortran, dtype
