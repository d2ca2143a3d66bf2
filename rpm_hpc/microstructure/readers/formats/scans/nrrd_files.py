"""NRRD, with its data attached or beside it. Its header lists the axes fastest first."""

import bz2
import math
import re
from pathlib import Path
from typing import Any

import nrrd
import numpy as np

from rpm_hpc.errors import InputError
from rpm_hpc.microstructure.image import Image
from rpm_hpc.microstructure.readers import byte_streams, header_checks, voxel_layouts
from rpm_hpc.microstructure.readers.ascii_voxels import ascii_image
from rpm_hpc.microstructure.readers.axis_directions import direction_notes, flip_notes
from rpm_hpc.microstructure.readers.source import Source
from rpm_hpc.microstructure.readers.spacing import common_spacing

Header = dict[str, Any]

_SPATIAL_KINDS = ("domain", "space", "???", "none")
_PER_AXIS = ("sizes", "kinds", "spacings", "spacedirections", "units", "labels", "axismins", "axismaxs")
_C_TYPES = (("char", 1), ("short", 2), ("long", 8), ("int", 4))
# bzip2 packs a run of one byte about 46 million times.
_BEST_BZIP2 = 46_000_000


def read(source: Source) -> Image:
    path = source.path
    header, end = _header(path)
    data, offset = (header_checks.data_file(path, header["datafile"]), 0) if "datafile" in header else (path, end)
    offset = _after_lines(data, offset, header.get("lineskip", 0))
    spatial = _spatial_axes(path, header)
    shape = tuple(int(header["sizes"][axis]) for axis in reversed(spatial))
    details = _geometry(path.name, header, spatial)
    encoding, skip = header["encoding"].lower(), header.get("byteskip", 0)
    if encoding in ("txt", "text", "ascii"):
        return ascii_image(data, offset + max(skip, 0), math.inf, shape, **details)

    dtype = _dtype(path, header)
    # A negative skip says that the voxels are the last bytes.
    if encoding == "raw":
        return voxel_layouts.to_the_end(data, offset + max(skip, 0), shape, dtype, from_end=skip < 0, **details)
    if encoding not in ("gz", "gzip", "bz2", "bzip2"):
        raise InputError(f"{path} has the encoding {encoding}; save it as raw, text, gzip or bzip2")
    deflated = encoding in ("gz", "gzip")

    def unpacked() -> byte_streams.Chunks:
        return byte_streams.inflated(byte_streams.section(data, offset)) if deflated else _from_bzip2(data, offset)

    def voxels() -> byte_streams.Chunks:
        before = skip if skip >= 0 else sum(map(len, unpacked())) - math.prod(shape) * dtype.itemsize
        return byte_streams.skipping(unpacked(), before)

    ratio = header_checks.BEST_DEFLATE if deflated else _BEST_BZIP2
    return voxel_layouts.compressed(data, voxels, shape, dtype, ratio, **details)


def _header(path: Path) -> tuple[Header, int]:
    """The fields by their names without spaces, and where the header ends."""
    lines = []
    with path.open("rb") as file:
        if file.read(4) != b"NRRD":
            raise ValueError("it does not start with NRRD")
        file.seek(0)
        while line := file.readline(1 << 20).strip():
            # Decoded here: pynrrd drops every byte beyond ASCII, which turns µm into m.
            try:
                lines.append(line.decode())
            except UnicodeDecodeError:
                lines.append(line.decode("latin-1"))
            if re.match(r"data ?file: *(LIST|\S*%\d*d\S* +-?\d)", lines[-1]):
                raise InputError(f"{path} spreads its voxels over a list of files; save them in one file")
        with np.errstate(invalid="ignore"):  # a size beyond 64 bits comes out negative, and is refused as that
            fields = nrrd.read_header(lines)
        return {key.replace(" ", ""): value for key, value in fields.items()}, file.tell()


def _after_lines(data: Path, offset: int, count: int) -> int:
    with data.open("rb") as file:
        file.seek(offset)
        if not all(file.readline() for _ in range(count)):
            raise EOFError("it ends within the lines to skip")
        return file.tell()


def _from_bzip2(data: Path, offset: int) -> byte_streams.Chunks:
    with data.open("rb") as file:
        file.seek(offset)
        yield from byte_streams.rest_of(bz2.BZ2File(file))


def _spatial_axes(path: Path, header: Header) -> list[int]:
    """The numbers of the axes in space. Any other axis must have one component or one time."""
    count = header["dimension"]
    for key in _PER_AXIS:
        if key in header and len(header[key]) != count:
            raise InputError(f"{path} has {count} axes, but {len(header[key])} {key}; correct its header")
    header_checks.require_positive(path, tuple(header["sizes"].tolist()))
    spatial = []
    for axis, size in enumerate(header["sizes"]):
        kind = header["kinds"][axis].lower() if "kinds" in header else "none"
        outside_space = "spacedirections" in header and np.isnan(np.array(header["spacedirections"][axis], float)).all()
        if kind in _SPATIAL_KINDS and not outside_space:
            spatial.append(axis)
        elif size > 1:
            raise InputError(f"{path} has an axis of {size} components or times ({kind}); save one label per voxel")
    if len(spatial) not in (2, 3):
        raise InputError(f"{path} has {len(spatial)} axes in space; save a 2D or 3D image")
    return spatial


def _geometry(name: str, header: Header, spatial: list[int]) -> dict[str, Any]:
    """The image's axes, spacing and notes, as its keywords."""
    labels = "".join(header["labels"][axis].lower() or "?" for axis in spatial) if "labels" in header else ""
    axes = labels if sorted(labels) == list("xyz"[: len(spatial)]) else "xyz"[: len(spatial)]
    from_x = np.argsort(list(axes))
    units = [header["units"][axis] if "units" in header else None for axis in spatial]
    if "spacedirections" in header:
        vectors = np.array([header["spacedirections"][axis] for axis in spatial], float)
        # These units belong to the axes of the space, so they scale the vectors' components.
        width = vectors.shape[1]
        stated = [*header.get("spaceunits", ()), *[None] * width][:width]
        scale = common_spacing(name, "xyzt"[:width], [1.0] * width, stated)
        vectors = vectors * (scale.edges or 1.0)
        steps = [float(f"{math.hypot(*vector):.14g}") if scale.edges else None for vector in vectors]
        units = [scale.unit or unit for unit in units]
        notes = scale.notes + direction_notes(name, vectors[from_x])
    else:
        steps = [_step(header, axis) for axis in spatial]
        notes = flip_notes(name, [steps[index] for index in from_x])
    if "oldmin" in header or "oldmax" in header:
        notes += (f"{name} was quantized from other values; the labels are the stored ones",)
    return {"axes": axes[::-1], **common_spacing(name, axes[::-1], steps[::-1], units[::-1]).details(*notes)}


def _step(header: Header, axis: int) -> float | None:
    """The axis's stated spacing, or else that between its ends. NRRD writes nan for what it does not know."""
    step = float(header["spacings"][axis]) if "spacings" in header else math.nan
    if math.isnan(step) and "axismins" in header and "axismaxs" in header:
        centerings = header.get("centerings") or header.get("centers", "").split()
        intervals = int(header["sizes"][axis]) - (1 if centerings[axis : axis + 1] == ["node"] else 0)
        step = (float(header["axismaxs"][axis]) - float(header["axismins"][axis])) / max(intervals, 1)
    return None if math.isnan(step) else step


def _dtype(path: Path, header: Header) -> np.dtype:
    """The voxels' type, which NRRD spells as C does or with its bits."""
    name = header["type"].lower()
    if name in ("float", "double"):
        code = "f4" if name == "float" else "f8"
    elif bits := re.fullmatch(r"u?int(8|16|32|64)(_t)?", name):
        code = f"{name[0]}{int(bits[1]) // 8}"
    elif re.fullmatch(r"(u|unsigned |signed )?(char|int|(short|long ?long)( int)?)", name):
        code = ("u" if name[0] == "u" else "i") + str(next(size for word, size in _C_TYPES if word in name))
    else:
        raise InputError(f"{path} has the type {name}; save it as one such as uint8")
    endian = header.get("endian", "").lower()
    if endian not in ("little", "big") and code[1] != "1":
        raise InputError(f"{path} does not state its byte order; add 'endian: little' or 'endian: big' to its header")
    return np.dtype((">" if endian == "big" else "<") + code)
