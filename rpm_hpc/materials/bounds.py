"""Bounds on the effective tensor that follow from the volume fractions alone."""

import numpy as np
from numpy.typing import NDArray

from rpm_hpc.materials.physics import Physics
from rpm_hpc.materials.properties import isotropic_moduli
from rpm_hpc.materials.table import MaterialTable
from rpm_hpc.summary.effective import Bound, Bounds


def bounds(table: MaterialTable, fractions: NDArray) -> Bounds:
    """Voigt's and Reuss's matrices with their isotropic moduli, and Hashin and Shtrikman's where they apply.

    The latter need isotropic phases, and hold for a cell that is isotropic as a whole.
    """
    lower = upper = None
    if table.isotropic:
        eigenvalues = np.stack(table.physics.isotropic_part(table.stiffness), axis=1)
        lower = _hashin_shtrikman(table.physics, eigenvalues, fractions, medium=eigenvalues.min(axis=0))
        upper = _hashin_shtrikman(table.physics, eigenvalues, fractions, medium=eigenvalues.max(axis=0))
    return Bounds(
        voigt=_voigt(table, fractions),
        reuss=_reuss(table, fractions),
        hashin_shtrikman_lower=lower,
        hashin_shtrikman_upper=upper,
    )


def _voigt(table: MaterialTable, fractions: NDArray) -> Bound:
    """The mean stiffness."""
    mean = np.einsum("r,rij", fractions, table.stiffness)
    return _bound(table.physics, np.array(table.physics.isotropic_part(mean)), mean)


def _reuss(table: MaterialTable, fractions: NDArray) -> Bound:
    """The inverse of the mean compliance; zero with any void."""
    physics = table.physics
    if not table.solid.all():
        return _bound(physics, np.zeros(2), np.zeros((physics.size, physics.size)))
    compliance = np.einsum("r,rij", fractions, np.linalg.inv(table.stiffness))
    return _bound(physics, 1 / np.array(physics.isotropic_part(compliance)), np.linalg.inv(compliance))


def _hashin_shtrikman(physics: Physics, eigenvalues: NDArray, fractions: NDArray, medium: NDArray) -> Bound:
    """1 / <1 / (C + C*)> - C* on each of the ``eigenvalues`` [row, 2], with Hill's constraint C* of ``medium``."""
    if not medium.all():
        return _bound(physics, np.zeros(2))
    d = physics.dimension
    constraint = np.full(2, (d - 1) * medium[1])
    if physics.elastic:
        bulk, shear = medium[0] / d, medium[1] / 2
        constraint[1] = shear * (d * d * bulk + 2 * (d + 1) * (d - 2) * shear) / (d * (bulk + 2 * shear))
    return _bound(physics, 1 / (fractions @ (1 / (eigenvalues + constraint))) - constraint)


def _bound(physics: Physics, eigenvalues: NDArray, mandel: NDArray | None = None) -> Bound:
    """From the volumetric and deviatoric ``eigenvalues`` of the isotropic part."""
    moduli = isotropic_moduli(physics, *eigenvalues)
    moduli.pop("poisson", None)  # bounds on the moduli do not bound it
    return Bound(moduli=moduli, matrix=None if mandel is None else physics.to_voigt(mandel).tolist())
