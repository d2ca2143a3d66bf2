"""The cells' orientations and groups in a Neper raster tessellation."""

from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from rpm_hpc.errors import InputError
from rpm_hpc.materials.rotations import Orientations
from rpm_hpc.microstructure.orientation_files.grains import Crystal, Grains
from rpm_hpc.microstructure.readers import byte_streams
from rpm_hpc.microstructure.readers.formats.simulation.tesr import Header

_WIDTHS = {
    "rodrigues": 3,
    "euler-bunge": 3,
    "euler-kocks": 3,
    "euler-roe": 3,
    "rotmat": 9,
    "axis-angle": 4,
    "quaternion": 4,
}
_OLD_NAMES = dict(zip(("R", "e", "ek", "er", "g", "rtheta", "q"), _WIDTHS))


def read(path: Path) -> Grains:
    header = Header.of(path)
    if not header.fields.get("*ori"):
        raise InputError(f"{path} has no orientations of cells (*ori); name a table of them, such as Neper's .ori file")
    stated = header.fields["*ori"][0]
    descriptor, _, convention = stated.partition(":")
    descriptor = _OLD_NAMES.get(descriptor, descriptor)
    if descriptor not in _WIDTHS or convention not in ("", "active", "passive"):
        raise InputError(f"{path}: the descriptor {stated!r} is unknown; have Neper write one of {', '.join(_WIDTHS)}")
    matrices = _matrices(path, descriptor, header.per_cell("*ori", _WIDTHS[descriptor], skip=1))
    # Neper swapped the two words in format 2.2. Without either, every format means Bunge's convention.
    if convention == ("active" if header.version == "2.2" else "passive"):
        matrices = matrices.transpose(0, 2, 1)

    ids = header.ids()
    labels = np.arange(1, len(matrices) + 1) if ids is None else ids.astype(np.int64)
    groups = header.per_cell("*group")[:, 0] if "*group" in header.fields else np.ones(len(labels))
    if not len(matrices) == len(labels) == len(groups):
        raise InputError(f"{path}: *id, *ori and *group differ in their number of cells; have Neper write it again")
    # Triclinic is what Neper writes where no symmetry was asked for.
    lattice = " ".join(header.fields.get("*crysym", [])).replace("triclinic", "")
    crystals = [Crystal(f"group {group:g}", labels[groups == group], lattice) for group in np.unique(groups)]
    with byte_streams.mapped(path) as content:
        per_voxel = content.find(b"**oridata") >= 0
    notes = [f"the voxels' own orientations in {path.name} (**oridata) are not used"] if per_voxel else []
    return Grains(Orientations(matrices, labels), f"{stated} from *ori of {path.name}", crystals=crystals, notes=notes)


def _matrices(path: Path, descriptor: str, rows: NDArray) -> NDArray:
    """The rotation matrices for ``rows`` in Neper's default convention, whose angles are degrees."""
    if not np.isfinite(rows).all():
        raise InputError(f"{path}: *ori holds NaN or infinity; give finite numbers")
    if descriptor == "rodrigues":
        return Orientations.from_rodrigues(rows).matrices
    if descriptor == "quaternion":
        return Orientations.from_quaternions(rows).matrices
    if descriptor == "axis-angle":
        half = np.radians(rows[:, 3:]) / 2
        return Orientations.from_quaternions(np.hstack([np.cos(half), np.sin(half) * rows[:, :3]])).matrices
    if descriptor == "rotmat":
        crystal_axes = rows.reshape(-1, 3, 3).clip(-2, 2)
        if not np.allclose(crystal_axes @ crystal_axes.transpose(0, 2, 1), np.eye(3), atol=1e-4):
            raise InputError(f"{path}: *ori holds matrices that are no rotations; have Neper write it again")
        return crystal_axes.transpose(0, 2, 1)
    bunge = {
        "euler-bunge": rows,
        "euler-roe": rows + np.array([90, 0, -90]),
        "euler-kocks": rows * [1, 1, -1] + [90, 0, 90],
    }
    return Orientations.from_euler(bunge[descriptor], degrees=True).matrices
