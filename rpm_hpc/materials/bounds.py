"""Bounds on the effective tensor that follow from the volume fractions alone."""

import numpy as np
from numpy.typing import NDArray

from rpm_hpc.materials.mixture import Mixture
from rpm_hpc.materials.properties import isotropic_moduli
from rpm_hpc.materials.restraint import Restraint
from rpm_hpc.materials.table import MaterialTable
from rpm_hpc.physics import Physics
from rpm_hpc.summary.effective import Bound, Bounds
from rpm_hpc.summary.load import Named


def bounds(mixture: Mixture, restraint: Restraint, fills_box: bool) -> Bounds:
    """The bounds that hold for any sample of this ``mixture``.

    Voigt's always does. Reuss's rests on a uniform stress, which cannot run through a sample of any shape, so it
    needs one that ``fills_box``. Hashin and Shtrikman's also need isotropic phases and a periodic or mirrored cell,
    and hold if that is isotropic as a whole.
    """
    table, lower, upper = mixture.table, None, None
    if table.isotropic and fills_box and set(restraint.boundary) <= {"periodic", "mirror"}:
        eigenvalues = np.stack(table.physics.isotropic_part(table.stiffness), axis=1)
        eigenvalues[table.fluid, 1] = 0  # not the rounding of a difference
        lower = _hashin_shtrikman(mixture, eigenvalues, medium=(eigenvalues * table.least_factors[:, None]).min(axis=0))
        upper = _hashin_shtrikman(mixture, eigenvalues, medium=eigenvalues.max(axis=0))
    return Bounds(
        voigt=_voigt(mixture, restraint),
        reuss=_reuss(mixture, restraint) if fills_box else None,
        hashin_shtrikman_lower=lower,
        hashin_shtrikman_upper=upper,
    )


def _voigt(mixture: Mixture, restraint: Restraint) -> Bound:
    """The upper bound from a uniform strain: the mean stiffness."""
    table, physics = mixture.table, mixture.table.physics
    mean = restraint.mirrored(mixture.mean_matrix(table.stiffness))
    if restraint.loaded.all():
        return _bound(physics, np.array(physics.isotropic_part(mean)), mean)
    if not table.has_shear.any():  # fluids run out through a free face
        return _bound(physics, None, np.zeros_like(mean))
    if restraint.axes("clamped"):  # clamped faces allow no uniform contraction along a free axis
        return _bound(physics, None, restraint.restricted(mean))
    return _bound(physics, None, restraint.inverse(np.linalg.inv(mean)))


def _reuss(mixture: Mixture, restraint: Restraint) -> Bound:
    """The lower bound from a uniform stress: the inverse of the mean compliance.

    It is zero with a void. With a fluid only its bulk modulus is left.
    """
    table, physics = mixture.table, mixture.table.physics
    eigenvalues, matrix = np.zeros(2), np.zeros((physics.size, physics.size))
    if table.has_shear.all():
        compliance = restraint.mirrored(mixture.mean_matrix(np.linalg.inv(table.stiffness), power=-1))
        eigenvalues = 1 / np.array(physics.isotropic_part(compliance))
        matrix = restraint.inverse(compliance)
    elif table.solid.all() and restraint.loaded.all():
        eigenvalues[0] = 1 / mixture.mean_of(np.reciprocal, 1 / _volumetric_compliance(table)[:, None])[0]
        matrix = physics.isotropic(*eigenvalues)
    return _bound(physics, eigenvalues if restraint.loaded.all() else None, matrix)


def _volumetric_compliance(table: MaterialTable) -> NDArray:
    """The compliance [row] under a pressure. No row may be a void."""
    compliance = 1 / table.physics.isotropic_part(table.stiffness)[0]
    compliance[table.has_shear] = table.physics.isotropic_part(np.linalg.inv(table.stiffness[table.has_shear]))[0]
    return compliance


def _hashin_shtrikman(mixture: Mixture, eigenvalues: NDArray, medium: NDArray) -> Bound:
    """1 / <1 / (C + C*)> - C* on each of the ``eigenvalues`` [row, 2], with Hill's constraint C* of ``medium``."""
    physics = mixture.table.physics
    if not medium[0]:
        return _bound(physics, np.zeros(2))
    if not medium[1]:  # a fluid constrains nothing, which leaves Wood's formula
        return _bound(physics, np.array([1 / mixture.mean_of(np.reciprocal, eigenvalues[:, :1])[0], 0.0]))
    d = physics.dimension
    constraint = np.full(2, (d - 1) * medium[1])
    if physics.isotropic_moduli == 2:  # the shear has a constraint of its own
        bulk, shear = medium[0] / d, medium[1] / 2
        constraint[1] = shear * (d * d * bulk + 2 * (d + 1) * (d - 2) * shear) / (d * (bulk + 2 * shear))
    return _bound(physics, 1 / mixture.mean_of(lambda own: 1 / (own + constraint), eigenvalues) - constraint)


def _bound(physics: Physics, eigenvalues: NDArray | None, mandel: NDArray | None = None) -> Bound:
    """A bound whose isotropic part has these volumetric and deviatoric ``eigenvalues``; None with a free axis."""
    if eigenvalues is None:
        moduli: Named = dict.fromkeys(isotropic_moduli(physics, 0.0, 0.0))
    else:
        moduli = isotropic_moduli(physics, *eigenvalues)
    moduli.pop("poisson", None)  # bounds on the moduli do not bound it
    return Bound(moduli=moduli, matrix=None if mandel is None else physics.to_voigt(mandel).tolist())
