"""What "auto" means on a load path, which settings a path cannot take, and the memory that it needs."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rpm_hpc.cell.cell import Cell
from rpm_hpc.cell.footprint import LABEL_BYTES
from rpm_hpc.errors import InputError
from rpm_hpc.materials.laws.law import Law
from rpm_hpc.materials.table import MaterialTable
from rpm_hpc.operators.boundary import Boundary
from rpm_hpc.operators.element import ELEMENTS
from rpm_hpc.operators.jacobi import JacobiRule
from rpm_hpc.operators.points import point_count
from rpm_hpc.parallel import process_grid
from rpm_hpc.physics import Physics
from rpm_hpc.problem.settings import Settings

METHODS = ("rpm", "cg", "classical")
TOLERANCE = 1e-4

# More columns gain under 3 %.
_BASIS = 1
# The laws work in single precision only where that pays, and where its rounding stays well below the tolerance.
_SINGLE_VOXELS, _SINGLE_TOLERANCE, _SINGLE_RANGE = 1 << 16, 3e-5, 100.0
# The Jacobi step is stronger than on a linear cell, since the laws soften further.
_JACOBI, _JACOBI_CONTRAST = JacobiRule(strength=1.5, tapered=True), 2.0
# It leaves a little displacement without strain. Only a large grid at a loose tolerance has as much error anyway.
_JACOBI_VOXELS, _JACOBI_TOLERANCE = 1 << 16, 3e-5


@dataclass(frozen=True)
class PathChoice:
    """``settings`` with nothing left to "auto". Their precision is that of the vectors; ``real`` is the laws'."""

    settings: Settings
    real: str

    @classmethod
    def of(
        cls,
        settings: Settings,
        table: MaterialTable,
        shape: Sequence[int],
        plane: str,
        boundary: Boundary,
        laws: Sequence[Law],
    ) -> PathChoice:
        _refuse(settings, plane)
        tolerance = settings.tolerance if "tolerance" in settings.model_fields_set else TOLERANCE
        # The residual is computed afresh in each iteration, so its own rounding limits no tolerance.
        double = settings.precision == "double" or settings.method == "classical"
        single = settings.precision == "single"
        if single and any(law.external for law in laws):
            raise InputError('solver.precision = "single" does not suit a UMAT, which works in double; use "auto"')
        if settings.precision == "auto" and not double:
            softest, stiffest = table.extremes
            safe = tolerance >= _SINGLE_TOLERANCE and stiffest.max() <= _SINGLE_RANGE * softest.min()
            single = safe and math.prod(shape) >= _SINGLE_VOXELS and all(law.single for law in laws)
        chosen = {
            "discretization": _element(settings, table, boundary),
            "tolerance": tolerance,
            "preconditioner": "green",
            "precision": "double" if double else "single",
        }
        if settings.method == "rpm":
            chosen["max_basis"] = settings.max_basis or _BASIS
        return cls(settings.model_copy(update=chosen), real="float32" if single else "float64")

    def voxel_bytes(self, physics: Physics, shape: Sequence[int], grid: tuple[int, int], states: float) -> int:
        """At the peak, where a point has so many ``states`` on average."""
        settings, real = self.settings, 4 if self.real == "float32" else 8
        vectors = {"rpm": 2 * (settings.max_basis or _BASIS) + 3, "cg": 3, "classical": 2}[settings.method]
        spectra = sum(count > 1 for count in process_grid.cuts(shape, grid))
        number = 4 if settings.precision == "single" else 8
        per_unknown = (vectors + spectra) * number
        per_unknown += 2 * 8 + 2 * 4 + real  # the fluctuation and its start, two past increments, the forces
        points = point_count(ELEMENTS[settings.discretization], physics.dimension)
        jacobi_weight = number
        return math.ceil(3 * LABEL_BYTES + jacobi_weight + physics.unknowns * per_unknown + states * points * real)


def path_jacobi(cell: Cell, settings: Settings) -> JacobiRule | None:
    """The step goes by the elastic moduli, so it helps only where the phases with a law are soft from the start."""
    if settings.method == "classical" or settings.tolerance < _JACOBI_TOLERANCE or cell.grid.voxels < _JACOBI_VOXELS:
        return None
    moduli = cell.table.stiffness.max(axis=(1, 2))
    has_law = np.array([phase.material.behaviour is not None for phase in cell.phases])[cell.row_phase]
    return _JACOBI if has_law.any() and moduli.max() >= _JACOBI_CONTRAST * moduli[has_law].max() else None


def _element(settings: Settings, table: MaterialTable, boundary: Boundary) -> str:
    """Nothing resists the hourglass modes of hex8r beside pores, fluids and free faces. See docs/path-solver.md."""
    if settings.discretization != "auto":
        return settings.discretization
    return "hex8r" if table.has_shear.all() and "free" not in boundary else "hex8s"


def _refuse(settings: Settings, plane: str) -> None:
    if settings.method not in METHODS:
        raise InputError(f'solver.method = "{settings.method}" follows no steps; use one of {", ".join(METHODS)}')
    if settings.discretization not in ("auto", *ELEMENTS):
        raise InputError(f"solver.discretization: steps need an element; use one of auto, {', '.join(ELEMENTS)}")
    if settings.preconditioner == "multigrid":
        raise InputError('solver.preconditioner = "multigrid" is for linear loads; a path uses "green", so remove it')
    if settings.criterion != "residual":
        raise InputError('solver.criterion = "paper" is for linear loads; remove it')
    if settings.method == "classical" and settings.precision == "single":
        raise InputError('solver.precision = "single" needs method rpm or cg; use "auto"')
    if plane == "stress":
        raise InputError('steps work in 3D and in plane strain; remove plane = "stress"')
