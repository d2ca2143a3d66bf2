"""What "auto" means for a given cell, and which settings cannot go together."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rpm_hpc.errors import InputError
from rpm_hpc.loading.loads import Load
from rpm_hpc.materials.phases import Material
from rpm_hpc.materials.table import MaterialTable
from rpm_hpc.operators.boundary import Boundary
from rpm_hpc.operators.element import ELEMENTS
from rpm_hpc.operators.jacobi import JacobiRule
from rpm_hpc.problem.settings import Settings

# Up to this contrast in shear or conductivity the one-point element is about as accurate as the
# stabilised one, and cheaper; docs/discretizations.md has the measurements.
_ONE_POINT_CONTRAST = 25.0
# Single precision pays only on grids that outgrow the cache, and holds only so wide a range of moduli.
_SINGLE_VOXELS = 1 << 16
_SINGLE_RANGE = 1e5
# In a porous cell whose solids differ by less than this, the Jacobi step saves less than it costs.
_JACOBI_CONTRAST = 5.0
# Strengths of 0.5 to 1 do equally well.
_JACOBI = JacobiRule(strength=0.75)
# A smaller cell is solved before multigrid's kernels are compiled.
_MULTIGRID_VOXELS = 1 << 14


@dataclass(frozen=True)
class Choice:
    """The discretization, the precision of the iteration's vectors, and the fixed-point step.

    Attributes
    ----------
    jacobi : the Jacobi part in the Green operator's steps, if any
    preconditioner : "auto" where that is left to the first iterations
    """

    discretization: str
    real: str
    jacobi: JacobiRule | None
    preconditioner: str = "green"

    @classmethod
    def of(
        cls,
        settings: Settings,
        table: MaterialTable,
        shape: Sequence[int],
        loads: Sequence[Load],
        boundary: Boundary,
        solved: MaterialTable | None = None,
    ) -> Choice:
        """Settle "auto", and refuse combinations that make no sense.

        ``table`` has the materials; ``solved`` is that with any composite voxels.
        """
        _check_boundary(settings, boundary)
        discretization = _discretization(settings, table, boundary)
        if discretization == "finite-volume":
            _check_finite_volumes(table)
        _check_relaxation(settings)
        _check_reference(settings, table)
        energy_on_elements = settings.scheme is None and discretization != "fourier"
        if settings.precision == "single" and not energy_on_elements:
            raise InputError('solver.precision = "single" needs method rpm or cg on elements; use "auto"')
        single = settings.precision == "single"
        if settings.precision == "auto" and energy_on_elements:
            single = math.prod(shape) >= _SINGLE_VOXELS and _single_is_safe(table, loads)
        soft_beside_pores = not table.solid.all() and _contrast(solved or table) >= _JACOBI_CONTRAST
        preconditioner = _preconditioner(settings, table, shape, discretization)
        by_green = settings.scheme is None and preconditioner != "multigrid"
        jacobi = _JACOBI if by_green and discretization in ELEMENTS and soft_beside_pores else None
        return cls(discretization, "float32" if single else "float64", jacobi=jacobi, preconditioner=preconditioner)


def _preconditioner(settings: Settings, table: MaterialTable, shape: Sequence[int], discretization: str) -> str:
    if settings.preconditioner == "multigrid":
        _check_multigrid(settings, discretization)
        if not table.has_shear.any():
            raise InputError('solver.preconditioner = "multigrid" needs a solid, but there is only fluid; use "auto"')
    if settings.preconditioner != "auto":
        return settings.preconditioner
    # Multigrid can neither smooth nor coarsen the hourglass modes of hex8r.
    suits = settings.scheme is None and discretization not in ("fourier", "hex8r")
    return (
        "auto"
        if suits and table.has_shear.any() and not table.has_shear.all() and math.prod(shape) >= _MULTIGRID_VOXELS
        else "green"
    )


def _check_multigrid(settings: Settings, discretization: str) -> None:
    if settings.scheme:
        raise InputError(
            f'solver.preconditioner = "multigrid" does not suit method "{settings.method}", whose step is defined by '
            'the Green operator; use method "rpm", or preconditioner "auto"'
        )
    if discretization == "fourier":
        key = 'discretization = "fourier"' if settings.discretization == "fourier" else 'criterion = "paper"'
        raise InputError(
            f'solver.preconditioner = "multigrid" needs voxels that act on their neighbours alone, but {key} takes '
            'derivatives over the whole cell; use discretization "hex8s", or preconditioner "auto"'
        )


def _contrast(table: MaterialTable) -> float:
    """Of the solids, in shear or conductivity."""
    softest, stiffest = table.extremes
    return float(stiffest[1] / softest[1])


def _discretization(settings: Settings, table: MaterialTable, boundary: Boundary) -> str:
    one_strain = settings.scheme not in (None, "classical")
    if settings.discretization == "auto":
        if settings.criterion == "paper":
            return "fourier"
        # Hourglass modes cost nothing beside a pore, a fluid or a free face.
        mild = table.has_shear.all() and "free" not in boundary and _contrast(table) <= _ONE_POINT_CONTRAST
        return "hex8r" if mild or one_strain else "hex8s"
    if one_strain and settings.discretization not in ("fourier", "hex8r"):
        raise InputError(
            f'solver.method = "{settings.method}" works on one strain per voxel, but under {settings.discretization} '
            'it varies inside the voxel; use discretization "hex8r" or "fourier", or method "rpm"'
        )
    return settings.discretization


def _single_is_safe(table: MaterialTable, loads: Sequence[Load]) -> bool:
    softest, stiffest = table.extremes
    if stiffest.max() / softest.min() > _SINGLE_RANGE:
        return False
    # Telling a direction that carries no stress from a soft one takes double precision.
    return bool(table.has_shear.all()) or not any(load.stress_controlled.any() for load in loads)


def _check_boundary(settings: Settings, boundary: Boundary) -> None:
    if boundary.periodic:
        return
    faces = f"{' and '.join(sorted(set(boundary) - {'periodic'}))} faces"
    if settings.discretization == "fourier" or settings.criterion == "paper":
        key = 'discretization = "fourier"' if settings.discretization == "fourier" else 'criterion = "paper"'
        raise InputError(
            f"solver.{key} takes derivatives of a periodic interpolant, which knows no {faces}; "
            'remove that key, or make the boundary "periodic"'
        )
    if settings.scheme not in (None, "classical"):
        raise InputError(
            f'solver.method = "{settings.method}" projects onto periodic strain fields, which know no {faces}; '
            'use "rpm", "cg" or "classical", or make the boundary "periodic"'
        )


def _check_finite_volumes(table: MaterialTable) -> None:
    if table.physics.elastic:
        raise InputError('solver.discretization = "finite-volume" is for conduction only; use "auto" in elasticity')
    along_axes = table.stiffness.diagonal(axis1=1, axis2=2)
    across = table.stiffness - along_axes[:, :, None] * np.eye(table.physics.size)
    turned = table.directed and not table.isotropic
    if turned or np.any(abs(across).max(axis=(1, 2)) > 1e-12 * along_axes.max(axis=1)):
        raise InputError(
            'solver.discretization = "finite-volume" drives each face\'s flux by the gradient across it alone, but a '
            'conductivity has principal axes that are not the grid\'s; use "auto"'
        )


def _check_relaxation(settings: Settings) -> None:
    if settings.scheme == "accelerated" and settings.relaxation != (2, 2):
        raise InputError('the accelerated scheme is alpha = beta = 2; for other values use method "polarization"')
    if settings.scheme == "polarization" and 0 in settings.relaxation:
        raise InputError("solver.alpha and beta must not be 0: the scheme would stop on fields that solve nothing")


def _check_reference(settings: Settings, table: MaterialTable) -> None:
    if isinstance(settings.reference, Material) and settings.reference.physics != table.physics.name:
        wanted = "young and poisson" if table.physics.elastic else "conductivity"
        raise InputError(f"solver.reference does not suit {table.physics.name}; give it {wanted}")
    if isinstance(settings.reference, Material) and settings.reference.fluid:
        raise InputError('solver.reference is a fluid, which has no Green operator; give it some shear, or use "auto"')
