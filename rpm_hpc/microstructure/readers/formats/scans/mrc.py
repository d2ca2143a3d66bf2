"""MRC and CCP4 maps, as electron tomography writes them. The header's layout is from mrcfile."""

import gzip
from pathlib import Path
from typing import Any

import numpy as np

from rpm_hpc.errors import InputError
from rpm_hpc.microstructure.image import Image
from rpm_hpc.microstructure.readers import voxel_layouts
from rpm_hpc.microstructure.readers.formats import library
from rpm_hpc.microstructure.readers.source import Source
from rpm_hpc.microstructure.readers.spacing import common_spacing

_MODES = {0: "i1", 1: "i2", 2: "f4", 6: "u2", 12: "f2"}
_FIRST_VOLUME_STACK = 401  # as a space group
# IMOD's mark, at byte 152. The lowest bit of the flags after it says that bytes are signed.
_IMOD_STAMP = 1146047817


def read(source: Source) -> Image:
    path = source.path
    header = _header(path)
    # Files from before the year 2000 have no such mark.
    is_marked = bytes(header.map).startswith(b"MAP")
    notes = [] if is_marked else [f"{path.name} is read as MRC, but its header is not standard"]
    shape = (int(header.nz), int(header.ny), int(header.nx))
    if int(header.mode) not in _MODES or min(shape) < 1 or header.nsymbt < 0:
        raise InputError(
            f"{path} is no MRC map of real numbers (mode {header.mode}, size {list(shape[::-1])}); save it in "
            "mode 0, 1, 2 or 6, or give shape and dtype if it is raw data"
        )
    if header.ispg >= _FIRST_VOLUME_STACK and header.nz != header.mz:
        raise InputError(f"{path} is a stack of volumes of {header.mz} sections each; save one of them alone")
    if any(angle != 0 and abs(angle - 90) > 1e-2 for angle in header.cellb.item()):
        raise InputError(f"{path} has a cell with oblique axes; resample it onto a rectangular grid")

    axes = _axes(path, header)
    if shape[0] == 1 and axes[0] == "z":
        shape, axes = shape[1:], axes[1:]  # type: ignore[assignment]
    elif header.ispg == 0:
        notes.append(f"{path.name} calls itself a stack of images; they are read as the layers of a volume")
    steps = [_step(float(header.cella[axis]), int(header[f"m{axis}"])) for axis in axes]
    spacing = common_spacing(path.name, axes, steps, ["Å"] * len(axes))
    offset = header.nbytes + int(header.nsymbt)
    return voxel_layouts.after_header(path, offset, shape, _dtype(header), axes=axes, **spacing.details(*notes))


def _header(path: Path) -> Any:
    """Read the header without mrcfile.open, which allocates whatever a damaged one claims for its extension."""
    layout = library("mrcfile", path).dtypes.HEADER_DTYPE
    with gzip.open(path) if path.suffix.lower() == ".gz" else path.open("rb") as file:
        content = file.read(layout.itemsize)
    if len(content) < layout.itemsize:
        raise InputError(f"{path} ends within its header; it is truncated, so copy it again")
    # The machine stamp is often wrong. In the wrong byte order, small numbers become huge.
    headers = [np.frombuffer(content, layout.newbyteorder(order)).reshape(()).view(np.recarray) for order in "<>"]
    return min(headers, key=lambda header: sum(abs(int(header[key])) for key in ("nx", "ny", "nz", "mode", "mapc")))


def _axes(path: Path, header: Any) -> str:
    """The axes of sections, rows and columns."""
    numbers = [int(header.maps), int(header.mapr), int(header.mapc)]
    if not any(numbers):
        return "zyx"
    if sorted(numbers) != [1, 2, 3]:
        raise InputError(
            f"{path} maps its sections, rows and columns to the axes {numbers}; save it again with 3, 2, 1"
        )
    return "".join("xyz"[number - 1] for number in numbers)


def _step(length: float, intervals: int) -> float | None:
    """A voxel's edge, rounded to the header's single precision, so that cubic voxels stay cubic."""
    return float(f"{length / intervals:.6g}") if length and intervals else None


def _dtype(header: Any) -> np.dtype:
    """The voxels' type. The standard's bytes are signed, but many programs write unsigned ones."""
    order = header.mode.dtype.byteorder
    if header.mode != 0:
        return np.dtype(_MODES[int(header.mode)]).newbyteorder(order)
    stamp, flags = np.frombuffer(header.tobytes(), np.dtype("i4").newbyteorder(order), count=2, offset=152)
    unsigned = flags % 2 == 0 if stamp == _IMOD_STAMP else header.dmax > 127
    return np.dtype("u1" if unsigned else "i1")
