"""A cell and its loads in the solver's own units, in which the largest modulus, load and edge are 1."""

import dataclasses
import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rpm_hpc.cell import footprint
from rpm_hpc.cell.cell import Cell
from rpm_hpc.cell.voxel_mixture import mixture_of
from rpm_hpc.errors import InputError
from rpm_hpc.fields.solution_fields import Units
from rpm_hpc.loading.loads import Load, refuse_laws
from rpm_hpc.materials.mixture import Mixture
from rpm_hpc.materials.phases import Material
from rpm_hpc.materials.reference import Reference
from rpm_hpc.materials.table import MaterialTable
from rpm_hpc.operators.boundary import Boundary, Symmetry
from rpm_hpc.operators.discretizations import Medium
from rpm_hpc.operators.operators import Operators
from rpm_hpc.operators.schemes import SCHEMES
from rpm_hpc.operators.stiffness import stiffness_for
from rpm_hpc.operators.system import MeanLoad, System
from rpm_hpc.parallel.threads import Threads
from rpm_hpc.physics import Physics
from rpm_hpc.problem.choice import Choice
from rpm_hpc.problem.path_choice import path_jacobi
from rpm_hpc.problem.preconditioning import GREEN, MULTIGRID, Forecast, Preconditioning
from rpm_hpc.problem.settings import Settings
from rpm_hpc.solvers.energy import DEFINITE, RESISTED, Resistance

# A cell that yields this many times more than its softest solid is not carrying the stress.
_MOST_COMPLIANCE = 1e9


@dataclass(frozen=True, eq=False)
class Part:
    """What the load of this ``number`` has in one class of symmetry. Without mirrors that is all of it."""

    number: int
    load: Load
    symmetry: Symmetry


@dataclass(frozen=True, eq=False)
class ScaledLoad:
    """A load's system. ``units`` turn the system's values into the user's."""

    load: Load
    system: System
    units: Units


class Problem:
    """The operators for some loads on a cell; ``tensor`` marks those of an effective tensor. Collective.

    Attributes
    ----------
    parts : what is solved, in order
    preconditioning : the fixed-point step, which "auto" may change while they are solved
    modulus_unit, length_unit : turn the solver's moduli and lengths into the user's
    softest : the smallest eigenvalue of any solid's stiffness, in the solver's units
    lowest : where the cell is definite, a number below the spectrum of G K
    """

    def __init__(self, cell: Cell, settings: Settings, loads: list[Load], tensor: bool) -> None:
        self.cell = cell = cell.cut(settings.decomposition) if settings.decomposition else cell
        if loads:
            refuse_laws(cell.nonlinear)
        self.settings, self.loads, self.tensor = settings, loads, tensor
        table, grid = cell.table, cell.grid.process_grid
        self.parts = parts_of(loads, cell.boundary, cell.physics)
        self.choice = Choice.of(settings, cell.materials.table, cell.shape, loads, cell.boundary, solved=table)
        if not loads:
            self.choice = dataclasses.replace(self.choice, jacobi=path_jacobi(cell, settings))
        layout = cell.variation.layout
        per_voxel = footprint.voxel_bytes(
            cell.physics, settings, self.choice, cell.shape, grid, len(self.parts), tensor, layout, cell.bin
        )
        advice = footprint.bin_advice(cell.coarse, layout, per_voxel) if loads else None
        footprint.require(cell.comm, cell.shape, grid, per_voxel, advice)

        self.modulus_unit, self.length_unit = float(table.stiffness.max()), max(cell.spacing)
        self.softest = float(table.extremes[0].min()) / self.modulus_unit
        reference = self._reference()
        spacing = _rounded(np.divide(cell.spacing, self.length_unit)).tolist()
        stiffness = _rounded(table.stiffness / self.modulus_unit)
        medium = Medium.padded(
            cell.grid, cell.boundary, spacing, cell.rows, stiffness_for(table), stiffness, cell.variation
        )
        moduli = _rounded(np.divide([reference.volumetric, reference.deviatoric], self.modulus_unit))
        scaled = Reference(cell.physics, *moduli.tolist())
        self.operators = Operators(
            medium,
            self.choice.discretization,
            scaled,
            volume=cell.volume,
            real=self.choice.real,
            threads=Threads(settings.threads),
            jacobi=self.choice.jacobi,
            transform=settings.transform,
            # Multigrid seldom applies the Green operator, and has the less memory to spare.
            in_common=self.choice.preconditioner == GREEN,
        )
        self.lowest = reference.spectrum(table)[0] * (self.operators.green.quality if self.operators.green else 1)
        self.preconditioning = self._preconditioning(per_voxel)

    def scaled(self, part: Part) -> ScaledLoad:
        load = part.load
        stress = load.stress / self.modulus_unit
        prestress = np.zeros(self.operators.medium.stiffness.shape[:2])  # with any row of padding
        prestress[: len(self.cell.row_phase)] = -load.temperature_change * self.cell.table.thermal / self.modulus_unit
        unit = max(abs(vector).max() for vector in (load.strain, stress, prestress)) or 1.0
        mean_load = MeanLoad(
            _rounded(load.strain / unit),
            _rounded(stress / unit),
            load.stress_controlled,
            _rounded(prestress / unit) if prestress.any() else None,
        )
        return ScaledLoad(
            load,
            System(self.operators, mean_load, part.symmetry),
            Units(float(unit), self.modulus_unit, self.length_unit),
        )

    def resistance(self, load: MeanLoad) -> Resistance:
        """Only a given stress can find a cell that pores have cut apart."""
        if self.cell.definite:
            return DEFINITE
        if not load.stress.any():
            return RESISTED
        yielding = _MOST_COMPLIANCE * (load.stress @ load.stress)
        if load.strain.any() or load.prestress is not None:
            # The strains and thermal stresses of a mixed load are at most 1, and gain at most their square.
            yielding += len(load.stress) ** 3
        return Resistance(singular=True, most_gain=self.cell.grid.voxels * yielding / self.softest)

    def stress_norm(self, load: MeanLoad) -> float:
        """The size of the stresses at the start, as a squared Green norm: rounding is relative to it."""
        stress = self.operators.medium.stiffness @ load.strain + (0 if load.prestress is None else load.prestress)
        fractions = self.cell.row_fractions
        squares = fractions @ np.sum(stress[: len(fractions)] ** 2, axis=1) + load.stress @ load.stress
        reference = self.operators.reference
        return float(self.cell.volume * squares / max(reference.volumetric, reference.deviatoric))

    def _preconditioning(self, voxel_bytes: int) -> Preconditioning:
        cell, choice, forecast = self.cell, self.choice, None
        with_multigrid = voxel_bytes + footprint.multigrid_bytes(cell.physics, choice.real)
        if choice.preconditioner == "auto" and footprint.fits(
            cell.comm, cell.shape, cell.grid.process_grid, with_multigrid
        ):
            solid = float(cell.row_fractions @ cell.table.solid) * cell.volume / cell.grid.voxels
            forecast = Forecast(cell.grid.voxels, solid, self.settings.tolerance, self.tensor)
        name = MULTIGRID if choice.preconditioner == MULTIGRID else GREEN
        # Only multigrid needs the mean, which may take a pass over the voxels.
        mixture = mixture_of(cell) if forecast or name == MULTIGRID else Mixture(cell.table, cell.row_fractions)
        mean_stiffness = mixture.mean_matrix(self.operators.medium.stiffness[: len(mixture.fractions)])
        return Preconditioning(self.operators, choice.discretization, mean_stiffness, name, forecast)

    def _reference(self) -> Reference:
        """In the user's units."""
        cell, given, scheme = self.cell, self.settings.reference, self.settings.scheme
        if isinstance(given, Material):
            if given.voxel_keys:
                raise InputError(f"solver.reference is one material for all voxels; remove its {given.voxel_keys[0]}")
            table = MaterialTable.of([given], cell.physics, cell.plane)
            if not table.isotropic:
                raise InputError("solver.reference must be isotropic; give one number")
            reference = Reference.like(table)
        else:
            default = SCHEMES[scheme].reference if scheme else "geometric"
            reference = Reference.by_rule(default if given == "auto" else given, cell.table)
        if scheme:
            return reference
        # The energy methods find each step's exact length, so only the ratio of the moduli matters.
        scale = math.sqrt(math.prod(reference.spectrum(cell.table)))
        return Reference(cell.physics, reference.volumetric * scale, reference.deviatoric * scale)


def parts_of(loads: list[Load], boundary: Boundary, physics: Physics) -> list[Part]:
    symmetries = boundary.symmetries(physics)
    return [Part(number, *part) for number, load in enumerate(loads) for part in load.split(symmetries)]


def _rounded(values: ArrayLike) -> NDArray:
    """Without the last bits, which differ between one system of units and another."""
    mantissa, exponent = np.frexp(values)
    return np.ldexp(np.round(np.ldexp(mantissa, 46)), exponent - 46)
