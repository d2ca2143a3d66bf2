"""DAMASK's ``material.yaml``: material i is label i, with an orientation and a phase that has constants."""

from collections import defaultdict
from pathlib import Path
from typing import Any

import numpy as np

from rpm_hpc.errors import InputError
from rpm_hpc.materials.rotations import Orientations
from rpm_hpc.microstructure.orientation_files.bounded_yaml import load_yaml
from rpm_hpc.microstructure.orientation_files.grains import Crystal, Grains

_LATTICES = {"cF": "cubic", "cI": "cubic", "hP": "hexagonal", "tI": "tetragonal"}


def read(path: Path) -> Grains:
    content = load_yaml(path)
    if not isinstance(content, dict) or not isinstance(content.get("material"), list) or not content["material"]:
        raise InputError(f"{path} has no 'material' list; give DAMASK's material.yaml")
    quaternions, members = [], defaultdict(list)
    notes: list[str] = []
    for label, material in enumerate(content["material"]):
        parts = _entry(material, "constituents")
        if isinstance(parts, list) and len(parts) > 1:
            raise InputError(f"{path}: material {label} has {len(parts)} constituents; a voxel can take only one")
        part = parts[0] if isinstance(parts, list) and parts else {}
        if not isinstance(quaternion := _entry(part, "O"), list) or len(quaternion) != 4:
            raise InputError(
                f"{path}: material {label} has no constituent with an orientation O of four numbers; add it"
            )
        quaternions.append(quaternion)
        members[str(part.get("phase", ""))].append(label)
        if "V_e" in part and not notes and not np.array_equal(np.array(part["V_e"], float), np.eye(3)):
            notes.append(f"the initial stretches V_e in {path.name} are not applied")
    phases = {str(name): phase for name, phase in (_entry(content, "phase") or {}).items()}
    return Grains(
        Orientations.from_quaternions(quaternions),
        f"quaternions O of {path.name}, with material i as label i",
        crystals=[_crystal(name, labels, phases.get(name)) for name, labels in members.items()],
        notes=notes,
    )


def _crystal(name: str, labels: list[int], phase: Any) -> Crystal:
    lattice = _LATTICES.get(str(_entry(phase, "lattice")), "")
    elastic, thermal = _entry(phase, "mechanical", "elastic"), _entry(phase, "thermal")
    eigenstrains = _entry(phase, "mechanical", "eigen")
    eigenstrains = eigenstrains if isinstance(eigenstrains, list) else []
    expanding = next((entry for entry in eigenstrains if _entry(entry, "type") == "thermalexpansion"), None)

    constants: dict[str, dict[str, Any]] = {}
    if stiffness := _stiffness(elastic, lattice):
        expansion = _principal(expanding, "Alpha", lattice) or _principal(expanding, "A", lattice)
        constants["elasticity"] = stiffness | ({"expansion": expansion} if expansion else {})
    if (conductivity := _principal(thermal, "K", lattice)) is not None:
        constants["conduction"] = {"conductivity": conductivity}

    remarks = []
    if any(",T" in str(key) for part in (elastic, thermal, expanding) if isinstance(part, dict) for key in part):
        remarks.append("its constants depend on temperature; these are the ones at T_ref")
    if _entry(phase, "mechanical", "plastic", "type") not in (None, "none"):
        remarks.append("its plasticity is not carried over")
    return Crystal(name, np.array(labels), lattice, constants, remarks)


def _stiffness(elastic: Any, lattice: str) -> dict[str, Any]:
    """The elastic keys of a case's phase, or none if a constant is missing. A crystal's c axis is axis 3."""
    c11, c12, c13, c33, c44, c66 = (_number(elastic, f"C_{pair}") for pair in (11, 12, 13, 33, 44, 66))
    if c11 is None or c12 is None or c44 is None:
        return {}
    if lattice == "cubic" or (not lattice and c33 is None):
        return {"c11": c11, "c12": c12, "c44": c44}
    if not lattice or c13 is None or c33 is None:
        return {}
    if lattice == "hexagonal":
        return {"c11": c11, "c12": c12, "c13": c13, "c33": c33, "c44": c44}
    if c66 is None:
        return {}
    matrix = np.diag([0.0, 0.0, 0.0, c44, c44, c66])
    matrix[:3, :3] = [[c11, c12, c13], [c12, c11, c13], [c13, c13, c33]]
    return {"stiffness": matrix.tolist()}


def _principal(table: Any, symbol: str, lattice: str) -> float | list[float] | None:
    across, along = _number(table, f"{symbol}_11"), _number(table, f"{symbol}_33")
    return across if across is None or along is None or lattice == "cubic" else [across, across, along]


def _number(table: Any, key: str) -> float | None:
    """An entry as a number, if it is one. YAML 1.1 takes 1e9 for a word, but DAMASK takes it for a number."""
    try:
        return float(_entry(table, key))
    except (TypeError, ValueError):
        return None


def _entry(table: Any, *keys: str) -> Any:
    """The value under the nested ``keys``, or None if one of them is missing."""
    for key in keys:
        table = table.get(key) if isinstance(table, dict) else None
    return table
