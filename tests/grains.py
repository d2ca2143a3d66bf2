"""Writes the files of DREAM.3D, DAMASK and Neper as their manuals describe them."""

import h5py
import numpy as np
from scipy.spatial.transform import Rotation

from rpm_hpc.case.case import Case

ANGLES = np.array([[30.5, 10, 0], [200, 75.25, 40], [110, 140, 300]])
TURNS = Rotation.from_euler("ZXZ", ANGLES, degrees=True)
#: Grains 1, 2 and 3 in layers along x.
LAYERS = np.broadcast_to(np.repeat([1, 2, 3], 2)[:, None, None], (6, 4, 5))


def with_dummy(rows):
    """DREAM.3D's tables start with a row for feature 0."""
    return np.insert(np.asarray(rows), 0, 0, axis=0)


def geometry(path, name="Volume", ids=LAYERS, **arrays):
    """Adds an image geometry. An array's keyword is its group and its name, such as Grains__EulerAngles."""
    with h5py.File(path, "a") as file:
        group = file.create_group(f"DataContainers/{name}")
        group["_SIMPL_GEOMETRY/SPACING"] = np.float32([1, 1, 1])
        group["Cells/FeatureIds"] = ids.T[..., None].astype(np.int32)
        for key, values in arrays.items():
            group[key.replace("__", "/")] = values
    return path


def material_yaml(phases, members):
    """``phases`` is the text under ``phase:``; material i is of phase ``members[i]``."""
    rows = zip(members, TURNS.as_quat(scalar_first=True).tolist())
    return f"phase:\n{phases}\nmaterial:\n" + "".join(
        f"- constituents: [{{phase: {p}, v: 1, O: {q}}}]\n" for p, q in rows
    )


def tesr(labels, encoding="ascii", cell="", version="2.2", spacing=(0.5, 0.25, 2), data=None):
    """The bytes of a raster. ``cell`` is the text after **cell; ``data`` replaces the voxels."""
    types = {"binary8": "u1", "binary16": "<u2", "binary16_big": ">u2", "binary32": "<i4", "binary32_big": ">i4"}
    flat = labels.ravel("F")
    if data is None:
        data = " ".join(map(str, flat)).encode() if encoding == "ascii" else flat.astype(types[encoding]).tobytes()
    early, late = (f" {encoding}", "") if version == "2.0" else ("", f"   {encoding}\n")
    general = f"{labels.ndim}\n {' '.join(map(str, labels.shape))}\n {' '.join(map(str, spacing[: labels.ndim]))}"
    cells = f" **cell\n {cell}\n" if cell else ""
    return (
        f"***tesr\n **format\n {version}{early}\n **general\n {general}\n{cells} **data\n{late}".encode()
        + data
        + b"\n***end\n"
    )


def ori(descriptor, rows):
    return f"*ori\n {descriptor}\n" + "\n".join(" ".join(map(repr, row)) for row in np.asarray(rows).tolist())


def read_phases(path):
    """A case file's image, its phases and the notes on them."""
    case = Case.read(path)
    return case.image, case.phases, case.notes
