"""What "auto" means for a given cell, and which settings cannot go together."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

from rpm_hpc.errors import InputError
from rpm_hpc.homogenization.loads import Load
from rpm_hpc.homogenization.settings import Settings
from rpm_hpc.materials.phases import Material
from rpm_hpc.materials.table import MaterialTable

# Up to this contrast in shear or conductivity the one-point element is about as accurate as the
# stabilised one, and cheaper; docs/discretizations.md has the measurements.
_ONE_POINT_CONTRAST = 25.0
# Single precision pays only on grids that outgrow the cache, and holds only so wide a range of moduli.
_SINGLE_VOXELS = 1 << 16
_SINGLE_RANGE = 1e5
# In a porous cell whose solids differ by less than this, the Jacobi step saves less than it costs.
_JACOBI_CONTRAST = 5.0


@dataclass(frozen=True)
class Choice:
    """The discretization, the precision of the iteration's vectors, and whether steps have a Jacobi part."""

    discretization: str
    real: str
    jacobi: bool

    @classmethod
    def of(cls, settings: Settings, table: MaterialTable, shape: Sequence[int], loads: Sequence[Load]) -> Choice:
        """Settle "auto", and refuse combinations that make no sense."""
        discretization = _discretization(settings, table)
        _check_relaxation(settings)
        _check_reference(settings, table)
        energy_on_elements = settings.scheme is None and discretization != "fourier"
        if settings.precision == "single" and not energy_on_elements:
            raise InputError('solver.precision = "single" needs method rpm or cg on elements; use "auto"')
        single = settings.precision == "single"
        if settings.precision == "auto" and energy_on_elements:
            single = math.prod(shape) >= _SINGLE_VOXELS and _single_is_safe(table, loads)
        jacobi = energy_on_elements and not table.solid.all() and _contrast(table) >= _JACOBI_CONTRAST
        return cls(discretization, real="float32" if single else "float64", jacobi=jacobi)


def _contrast(table: MaterialTable) -> float:
    """Of the solids, in shear or conductivity."""
    softest, stiffest = table.extremes
    return float(stiffest[1] / softest[1])


def _discretization(settings: Settings, table: MaterialTable) -> str:
    one_strain = settings.scheme not in (None, "classical")
    if settings.discretization == "auto":
        if settings.criterion == "paper":
            return "fourier"
        mild = table.solid.all() and _contrast(table) <= _ONE_POINT_CONTRAST
        return "hex8r" if mild or one_strain else "hex8s"
    if one_strain and settings.discretization not in ("fourier", "hex8r"):
        raise InputError(
            f'solver.method = "{settings.method}" works on one strain per voxel, but the strain varies inside '
            f'a {settings.discretization} element; use discretization "hex8r" or "fourier", or method "rpm"'
        )
    return settings.discretization


def _single_is_safe(table: MaterialTable, loads: Sequence[Load]) -> bool:
    softest, stiffest = table.extremes
    if stiffest.max() / softest.min() > _SINGLE_RANGE:
        return False
    # Telling a direction that carries no stress from a soft one takes double precision.
    return bool(table.solid.all()) or not any(load.free.any() for load in loads)


def _check_relaxation(settings: Settings) -> None:
    if settings.scheme == "accelerated" and settings.relaxation != (2, 2):
        raise InputError('the accelerated scheme is alpha = beta = 2; for other values use method "polarization"')
    if settings.scheme == "polarization" and 0 in settings.relaxation:
        raise InputError("solver.alpha and beta must not be 0: the scheme would stop on fields that solve nothing")


def _check_reference(settings: Settings, table: MaterialTable) -> None:
    if isinstance(settings.reference, Material) and settings.reference.physics != table.physics.name:
        wanted = "young and poisson" if table.physics.elastic else "conductivity"
        raise InputError(f"solver.reference does not suit {table.physics.name}; give it {wanted}")
