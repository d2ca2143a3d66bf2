"""Bounds on the effective tensor that follow from the volume fractions alone."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from rpm_hpc.materials.properties import isotropic_moduli
from rpm_hpc.materials.table import MaterialTable


def bounds(table: MaterialTable, fractions: NDArray) -> dict[str, Any]:
    """Voigt's and Reuss's matrices with their isotropic moduli, and Hashin and Shtrikman's where they apply.

    The latter need isotropic phases, and hold for a cell that is isotropic as a whole.
    """
    physics = table.physics
    voigt = np.einsum("r,rij", fractions, table.stiffness)
    reuss, reuss_parts = np.zeros_like(voigt), np.zeros(2)
    if table.solid.all():
        compliance = np.einsum("r,rij", fractions, np.linalg.inv(table.stiffness))
        reuss, reuss_parts = np.linalg.inv(compliance), 1 / np.array(physics.isotropic_part(compliance))
    moduli: dict[str, Any] = {"voigt": physics.isotropic_part(voigt), "reuss": reuss_parts}
    if table.isotropic:
        parts = np.stack(physics.isotropic_part(table.stiffness), axis=1)
        moduli["hashin_shtrikman_lower"] = _hashin_shtrikman(table, parts, fractions, parts.min(axis=0))
        moduli["hashin_shtrikman_upper"] = _hashin_shtrikman(table, parts, fractions, parts.max(axis=0))
    found = {name: isotropic_moduli(physics, *values) for name, values in moduli.items()}
    for entry in found.values():
        entry.pop("poisson", None)  # not bounded by these
    found["voigt"]["matrix"], found["reuss"]["matrix"] = (physics.to_voigt(m).tolist() for m in (voigt, reuss))
    return found


def _hashin_shtrikman(table: MaterialTable, parts: NDArray, fractions: NDArray, medium: NDArray) -> Any:
    """1 / <1 / (C + C*)> - C* on each eigenvalue, with Hill's constraint tensor C* of ``medium``."""
    if not medium.all():
        return np.zeros(2)
    d, bulk, shear = table.physics.dimension, medium[0] / table.physics.dimension, medium[1] / 2
    constraint = np.full(2, (d - 1) * medium[1])
    if table.physics.elastic:
        constraint[1] = shear * (d * d * bulk + 2 * (d + 1) * (d - 2) * shear) / (d * (bulk + 2 * shear))
    return 1 / (fractions @ (1 / (parts + constraint))) - constraint
