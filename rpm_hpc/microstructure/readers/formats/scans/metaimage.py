"""ITK's MetaImage: ``key = value`` lines, then the data or the name of their file."""

import math
from pathlib import Path
from typing import Any

import numpy as np

from rpm_hpc.errors import InputError
from rpm_hpc.microstructure.image import Image
from rpm_hpc.microstructure.readers import byte_streams, header_checks, voxel_layouts
from rpm_hpc.microstructure.readers.ascii_voxels import ascii_image
from rpm_hpc.microstructure.readers.axis_directions import direction_notes, flip_notes
from rpm_hpc.microstructure.readers.source import Source
from rpm_hpc.microstructure.readers.spacing import x_fastest

_TYPES = {"char": "i1", "short": "i2", "int": "i4", "long": "i4", "long_long": "i8", "float": "f4", "double": "f8"}
_TYPES |= {f"u{name}": code.replace("i", "u") for name, code in _TYPES.items() if code[0] == "i"}
# The matrix of directions goes by three names.
_DIRECTIONS = ("transformmatrix", "rotation", "orientation")


def read(source: Source) -> Image:
    path = source.path
    header, end = _header(path)
    data, offset = _data_file(path, header["elementdatafile"], end)
    sizes = _sizes(path, header)
    shape = sizes[:3][::-1]
    dtype, details = _dtype(path, header), _geometry(path.name, header, len(sizes))
    skip = int(header.get("headersize", 0))
    offset = skip if skip > 0 else offset
    if _is_true(header.get("compresseddata")):
        return voxel_layouts.compressed(
            data, lambda: byte_streams.inflated(byte_streams.section(data, offset)), shape, dtype, **details
        )
    if not _is_true(header.get("binarydata", "true")):
        return ascii_image(data, offset, math.inf, shape, **details)
    return voxel_layouts.to_the_end(data, offset, shape, dtype, from_end=skip < 0, **details)


def _header(path: Path) -> tuple[dict[str, str], int]:
    """The values by their keys in lower case, and where the header ends."""
    header: dict[str, str] = {}
    with path.open("rb") as file:
        while "elementdatafile" not in header:
            if not (line := file.readline(1 << 16)):
                raise ValueError("its header has no ElementDataFile")
            key, _, value = line.decode("utf-8-sig", errors="replace").partition("=")
            header[key.strip().lower()] = value.strip()
        return header, file.tell()


def _is_true(value: str | None) -> bool:
    return (value or "").lower() in ("true", "t", "1")


def _data_file(path: Path, name: str, header_end: int) -> tuple[Path, int]:
    if name.lower() == "local":
        return path, header_end
    if (name.lower().startswith("list") or "%" in name) and not (path.parent / name).is_file():
        raise InputError(f"{path} spreads its voxels over a list of files; save them in one file")
    return header_checks.data_file(path, name), 0


def _sizes(path: Path, header: dict[str, str]) -> tuple[int, ...]:
    """The number of voxels along x, y, z and any further axes."""
    if header.get("objecttype", "image").lower() != "image":
        raise InputError(f"{path} holds a {header['objecttype']} and no image; save it as an image")
    sizes = tuple(map(int, header["dimsize"].split()))
    header_checks.require_positive(path, sizes)
    if int(header.get("ndims", len(sizes))) != len(sizes):
        raise InputError(f"{path} has NDims = {header['ndims']}, but {len(sizes)} sizes; correct its header")
    if header.get("elementnumberofchannels", "1") != "1" or math.prod(sizes[3:]) > 1:
        raise InputError(f"{path} has several channels or times; save one label per voxel")
    return sizes


def _dtype(path: Path, header: dict[str, str]) -> np.dtype:
    kind = header["elementtype"].lower().removeprefix("met_").removesuffix("_array")
    if kind not in _TYPES:
        raise InputError(f"{path} has the ElementType {header['elementtype']}; save it as one such as MET_UCHAR")
    big_endian = _is_true(header.get("binarydatabyteordermsb", header.get("elementbyteordermsb")))
    if _is_true(header.get("elementbyteordermsb", str(big_endian))) != big_endian and _TYPES[kind][1] != "1":
        raise InputError(f"{path} states two byte orders; remove the wrong one of its ByteOrderMSB lines")
    return np.dtype((">" if big_endian else "<") + _TYPES[kind])


def _geometry(name: str, header: dict[str, str], count: int) -> dict[str, Any]:
    """The image's axes, spacing and notes as its keywords, for a header with ``count`` axes."""
    stated = header.get("elementspacing", header.get("elementsize", "")).split()
    steps: list[float | None] = [*map(float, stated), None, None, None][: min(count, 3)]
    notes = flip_notes(name, steps)
    if key := next((key for key in _DIRECTIONS if key in header), None):
        matrix = np.array(header[key].split(), float)
        if matrix.size != count**2:
            raise ValueError(f"its direction matrix has {matrix.size} entries for {count} axes")
        notes += direction_notes(name, matrix.reshape(count, count)[:3, :3])
    elif (sides := header.get("anatomicalorientation", "").strip("?")) not in ("", "RA", "RAI"):
        notes += (f"{name} has the AnatomicalOrientation {sides}; the voxels are read as stored",)
    slope = float(header.get("elementtointensityfunctionslope", 1))
    intercept = float(header.get("elementtointensityfunctionoffset", 0))
    if (slope, intercept) != (1, 0):
        notes += (f"{name} scales its values by {slope:g} and adds {intercept:g}; the labels are the stored values",)
    return x_fastest(name, steps, header.get("distanceunits", "").strip("?"), *notes)
