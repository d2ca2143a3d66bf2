"""NIfTI-1, NIfTI-2 and Analyze, in one file or as a .hdr and an .img. nibabel reads the header."""

import dataclasses
from pathlib import Path
from typing import Any

import numpy as np

from rpm_hpc.errors import InputError
from rpm_hpc.microstructure.image import Image
from rpm_hpc.microstructure.readers import header_checks, voxel_layouts
from rpm_hpc.microstructure.readers.axis_directions import direction_notes
from rpm_hpc.microstructure.readers.formats import library
from rpm_hpc.microstructure.readers.source import Source
from rpm_hpc.microstructure.readers.spacing import x_fastest

# Headers hold single precision.
_EDGE_TOLERANCE = 1e-4
_UNITS = {1: "m", 2: "mm", 3: "µm"}


def read(source: Source) -> Image:
    path = source.path
    volume, header, header_file = _opened(path)
    data, offset, dtype = Path(volume.file_map["image"].filename), volume.dataobj.offset, volume.dataobj.dtype
    if any(length != 1 for length in volume.shape[3:]) or dtype.names:
        raise InputError(
            f"{path} has times, channels or components (shape {volume.shape} of {dtype}); save one value per voxel"
        )
    header_checks.data_file(path, data.name)
    shape = tuple(map(int, volume.shape[:3]))[::-1]
    # A step of zero is one that was never set.
    steps = [float(str(step)) or None for step in header["pixdim"][1 : len(shape) + 1]]
    unit = _UNITS.get(int(header["xyzt_units"]) % 8) if "xyzt_units" in header else None
    notes = _placement_notes(path.name, volume, len(shape))
    image = voxel_layouts.after_header(data, offset, shape, dtype, **x_fastest(path.name, steps, unit))

    slope, intercept = float(volume.dataobj.slope), float(volume.dataobj.inter)
    if (slope, intercept) != (1, 0):
        notes.append(f"the values are {slope:g} x stored + {intercept:g}, as {path.name} prescribes")
        image = image.mapped(lambda stored: slope * stored.astype(float) + intercept)
    return dataclasses.replace(image.noted(*notes), files=(header_file, data))


def _opened(path: Path) -> tuple[Any, Any, Path]:
    """Return nibabel's image, the header as it is stored (without nibabel's repairs), and the header's file."""
    nibabel = library("nibabel", path)
    try:
        with nibabel.imageglobals.LoggingOutputSuppressor():
            volume = nibabel.load(path)
    except nibabel.filebasedimages.ImageFileError:
        volume = None
    if not isinstance(volume, nibabel.AnalyzeImage):
        raise InputError(
            f"{path} has no NIfTI or Analyze header of an image; copy it again, or name the file with the voxels "
            "and give shape and dtype"
        )
    holder = volume.file_map.get("header", volume.file_map["image"])
    with holder.get_prepare_fileobj("rb") as file:
        header = type(volume.header)(file.read(volume.header.sizeof_hdr), check=False)
    return volume, header, Path(holder.filename)


def _placement_notes(name: str, volume: Any, dimension: int) -> list[str]:
    """What the header's matrix from voxels to the scanner says beyond the spacing."""
    if "sform_code" not in volume.header or not (volume.header["sform_code"] or volume.header["qform_code"]):
        return []
    columns = volume.affine[:3, :dimension]
    edges = np.linalg.norm(columns, axis=0)
    notes = list(direction_notes(name, columns.T))
    if not np.allclose(edges, volume.header.get_zooms()[:dimension], rtol=_EDGE_TOLERANCE, atol=0):
        listing = ", ".join(f"{edge:.6g}" for edge in edges)
        notes.append(f"{name}: pixdim is used, but its matrix has the voxel edges {listing}; if so, set spacing")
    return notes
