"""Reads one rotation per label from a table, DAMASK's ``material.yaml`` or a DREAM.3D file."""

import re
from pathlib import Path

import numpy as np

from rpm_hpc.errors import InputError
from rpm_hpc.materials.rotations import Orientations
from rpm_hpc.microstructure.readers import refusing
from rpm_hpc.microstructure.readers.source import Source
from rpm_hpc.text import read_table, read_text

_LABELS = ("label", "id", "grain", "grainid", "feature", "featureid", "featureids", "material", "materialid")
_EULER = (
    ("phi1", "phi", "phi2"),
    ("euler1", "euler2", "euler3"),
    ("euler0", "euler1", "euler2"),
    ("eulerangles0", "eulerangles1", "eulerangles2"),
)
_QUATERNIONS = (("q0", "q1", "q2", "q3"), ("qw", "qx", "qy", "qz"), ("w", "x", "y", "z"))
_UNIT = re.compile(r"deg(rees?)?|°|rad(ians?)?")


def read_orientations(path: Path, angles: str | None = None) -> Orientations:
    """``angles`` is "degrees" or "radians", for a table of Euler angles whose header does not say."""
    if not path.is_file():
        raise InputError(f"{path} does not exist; check the name (it is relative to the case file)")
    with refusing(Source(path)):
        if path.suffix.lower() == ".dream3d":
            from rpm_hpc.microstructure.readers import dream3d

            return dream3d.read_orientations(Source(path))
        return _from_damask(path) if path.suffix.lower() in (".yaml", ".yml") else _from_table(path, angles)


def _from_damask(path: Path) -> Orientations:
    import yaml

    content = yaml.load(read_text(path), getattr(yaml, "CSafeLoader", yaml.SafeLoader))
    if not isinstance(content, dict) or "material" not in content:
        raise InputError(f"{path} has no 'material' list; give DAMASK's material.yaml")
    constituents = [entry["constituents"] for entry in content["material"]]
    for label, parts in enumerate(constituents):
        if len(parts) != 1:
            raise InputError(f"{path}: material {label} has {len(parts)} constituents; a voxel can take only one")
    return Orientations.from_quaternions([parts[0]["O"] for parts in constituents])


def _from_table(path: Path, angles: str | None) -> Orientations:
    table = read_table(path)
    values, header = table.values, [name.lower().replace("φ", "phi") for name in table.header]
    names = [re.sub(r"[^a-z0-9]", "", _UNIT.sub("", name)) for name in header] or _unnamed(path, values, angles)
    labels = next((values[:, names.index(name)] for name in _LABELS if name in names), None)
    wanted = next((group for group in _EULER + _QUATERNIONS if set(group) <= set(names)), None)
    if wanted is None:
        raise InputError(
            f"{path}: the columns {', '.join(table.header)} are not known; name them phi1, Phi, phi2 for "
            "Bunge angles or w, x, y, z for quaternions, and label for the labels"
        )
    columns = [names.index(name) for name in wanted]
    if len(columns) == 4:
        return Orientations.from_quaternions(values[:, columns], labels)
    stated = {
        "radians" if unit[0][0] == "r" else "degrees" for c in columns if header and (unit := _UNIT.search(header[c]))
    }
    units = stated | {angles} - {None}
    if len(units) != 1:
        problem = (
            "both degrees and radians are stated" if units else "nothing says if the angles are degrees or radians"
        )
        raise InputError(f'{path}: {problem}; name the columns like phi1_deg, or give the phase angles = "degrees"')
    degrees = units == {"degrees"}
    if not degrees and abs(values[:, columns]).max() > 4 * np.pi:
        raise InputError(f"{path}: angles up to {abs(values[:, columns]).max():g} are not radians; state degrees")
    return Orientations.from_euler(values[:, columns], degrees=degrees, labels=labels)


def _unnamed(path: Path, values: np.ndarray, angles: str | None) -> list[str]:
    """Names for a table without a header; four columns are a label and angles only where units are given."""
    width = values.shape[1]
    rotation = _EULER[0] if width == 3 or (width == 4 and angles) else _QUATERNIONS[0]
    is_rotation = len(rotation) == 3 or np.allclose(np.linalg.norm(values[:, -4:], axis=1), 1, atol=1e-2)
    if width - len(rotation) not in (0, 1) or not is_rotation:
        raise InputError(
            f"{path}: its {width} columns have no names; add a header such as label, phi1_deg, Phi_deg, "
            "phi2_deg (or _rad for radians instead of degrees), or label, w, x, y, z"
        )
    return ["label"] * (width - len(rotation)) + list(rotation)
