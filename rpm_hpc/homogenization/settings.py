"""The solver's settings, and what "auto" means for a given cell."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, Any

from pydantic import Field, field_validator

from rpm_hpc.errors import InputError, choice
from rpm_hpc.homogenization.loads import Load
from rpm_hpc.materials.phases import Conductor, Isotropic, Material
from rpm_hpc.materials.table import MaterialTable
from rpm_hpc.operators.discretizations import DISCRETIZATIONS
from rpm_hpc.operators.schemes import SCHEMES
from rpm_hpc.validation import Count, Number, Positive, Table, one_of, validated

ENERGY_METHODS = ("rpm", "cg")
METHODS = (*ENERGY_METHODS, *SCHEMES, *(f"rpm-{scheme}" for scheme in SCHEMES))

#: Columns that ``method = "rpm"`` keeps unless ``max_basis`` says otherwise.
ENERGY_BASIS = 2

# Up to this contrast in shear or conductivity the one-point element is about as accurate as the
# stabilised one, and cheaper; docs/discretizations.md has the measurements.
_ONE_POINT_CONTRAST = 25.0
# Single precision pays only on grids that outgrow the cache, and holds only so wide a range of moduli.
_SINGLE_VOXELS = 1 << 16
_SINGLE_RANGE = 1e5
# In a porous cell whose solids differ by less than this, the Jacobi step saves less than it costs.
_JACOBI_CONTRAST = 5.0


class _Medium(Table):
    young: Number | None = None
    poisson: Number | None = None
    bulk: Number | None = None
    shear: Number | None = None
    conductivity: Number | None = None


class Settings(Table):
    """The keys of ``[solver]``, which are also the keywords of ``solve`` and ``effective``."""

    method: Annotated[str, one_of(METHODS)] = "rpm"
    discretization: Annotated[str, one_of(("auto", *DISCRETIZATIONS))] = "auto"
    tolerance: Annotated[Positive, Field(lt=1)] = 1e-6
    criterion: Annotated[str, one_of(("residual", "paper"))] = "residual"
    variant: Annotated[str, one_of(("guarded", "paper"))] = "guarded"
    max_iterations: Count = 20_000
    n_max: Count | None = None
    max_basis: Count | None = None
    alpha: Number | None = None
    beta: Number | None = None
    reference: Any = "auto"
    decomposition: Any = None
    precision: Annotated[str, one_of(("auto", "single", "double"))] = "auto"
    threads: Count = 1

    @field_validator("reference")
    @classmethod
    def _reference(cls, value: Any) -> str | Material:
        if isinstance(value, Isotropic | Conductor):
            return value
        if isinstance(value, str):
            return choice("", value, ("auto", "arithmetic", "geometric"))
        keys = validated(_Medium, value, "reference").model_dump(exclude_none=True)
        return (
            Conductor(**keys)
            if list(keys) == ["conductivity"]
            else Isotropic(*map(keys.get, list(_Medium.model_fields)[:4]))
        )

    @field_validator("decomposition")
    @classmethod
    def _decomposition(cls, value: Any) -> str | tuple[int, ...]:
        if not isinstance(value, list | tuple):
            return choice("", value, ("auto", "slab", "pencil"))
        if len(value) not in (1, 2) or not all(isinstance(count, int) and count > 0 for count in value):
            raise ValueError(f"{list(value)} is no process grid; give two positive whole numbers, such as [4, 8]")
        return tuple(value)

    @property
    def scheme(self) -> str | None:
        """The fixed-point scheme, bare or wrapped; None for the energy methods."""
        return None if self.method in ENERGY_METHODS else self.method.removeprefix("rpm-")

    @property
    def wrapped(self) -> bool:
        return self.method.startswith("rpm-")

    @property
    def energy_basis(self) -> int:
        return (self.max_basis or ENERGY_BASIS) if self.method == "rpm" else 1

    @property
    def relaxation(self) -> tuple[float, float]:
        """Alpha and beta."""
        default = 2.0 if self.scheme == "accelerated" else 1.5
        return default if self.alpha is None else self.alpha, default if self.beta is None else self.beta

    def unused(self) -> list[str]:
        """Notes on keys that were given but mean nothing to the method."""
        takes = {
            "variant": self.wrapped,
            "n_max": self.wrapped,
            "max_basis": self.wrapped or self.method == "rpm",
            "alpha": self.scheme in ("polarization", "accelerated"),
            "beta": self.scheme in ("polarization", "accelerated"),
        }
        idle = [key for key, taken in takes.items() if key in self.model_fields_set and not taken]
        return [f"solver.{key} has no effect on method {self.method}" for key in idle]


@dataclass(frozen=True)
class Choice:
    """The discretization, the precision of the iteration's vectors, and whether steps have a Jacobi part."""

    discretization: str
    real: str
    jacobi: bool

    @classmethod
    def of(cls, settings: Settings, table: MaterialTable, shape: Sequence[int], loads: Sequence[Load]) -> Choice:
        """Settle "auto", and refuse combinations that make no sense."""
        softest, stiffest = table.extremes
        porous, contrast = not table.solid.all(), stiffest[1] / softest[1]
        discretization = settings.discretization
        one_strain = settings.scheme not in (None, "classical")
        if discretization == "auto":
            mild = not porous and contrast <= _ONE_POINT_CONTRAST
            discretization = "fourier" if settings.criterion == "paper" else "hex8r" if mild or one_strain else "hex8s"
        if one_strain and discretization not in ("fourier", "hex8r"):
            raise InputError(
                f'solver.method = "{settings.method}" works on one strain per voxel, but the strain varies '
                f'inside a {discretization} element; use discretization "hex8r" or "fourier", or method "rpm"'
            )
        _check_relaxation(settings)
        _check_reference(settings, table)
        energy_on_elements = settings.scheme is None and discretization != "fourier"
        if settings.precision == "single" and not energy_on_elements:
            raise InputError('solver.precision = "single" needs method rpm or cg on elements; use "auto"')
        # Telling a direction that carries no stress from a soft one takes double precision.
        safe = stiffest.max() / softest.min() <= _SINGLE_RANGE and not (
            porous and any(load.free.any() for load in loads)
        )
        pays = settings.precision == "auto" and energy_on_elements and safe and math.prod(shape) >= _SINGLE_VOXELS
        jacobi = bool(energy_on_elements and porous and contrast >= _JACOBI_CONTRAST)
        return cls(discretization, "float32" if pays or settings.precision == "single" else "float64", jacobi)


def _check_relaxation(settings: Settings) -> None:
    if settings.scheme == "accelerated" and settings.relaxation != (2, 2):
        raise InputError('the accelerated scheme is alpha = beta = 2; for other values use method "polarization"')
    if settings.scheme == "polarization" and 0 in settings.relaxation:
        raise InputError("solver.alpha and beta must not be 0: the scheme would stop on fields that solve nothing")


def _check_reference(settings: Settings, table: MaterialTable) -> None:
    if isinstance(settings.reference, Material) and settings.reference.physics != table.physics.name:
        wanted = "young and poisson" if table.physics.elastic else "conductivity"
        raise InputError(f"solver.reference does not suit {table.physics.name}; give it {wanted}")
