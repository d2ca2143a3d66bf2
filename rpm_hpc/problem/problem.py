"""A cell and its task in the solver's own units, in which the largest modulus, load and edge are 1."""

import functools
import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rpm_hpc.cell import footprint
from rpm_hpc.cell.cell import Cell
from rpm_hpc.errors import InputError
from rpm_hpc.loading.loads import Load, refuse_laws
from rpm_hpc.loading.tasks import Steps, Task
from rpm_hpc.materials.phases import Material
from rpm_hpc.materials.reference import Reference
from rpm_hpc.materials.table import MaterialTable
from rpm_hpc.operators.discretizations import Medium
from rpm_hpc.operators.operators import Operators
from rpm_hpc.operators.schemes import SCHEMES
from rpm_hpc.operators.stiffness import stiffness_for
from rpm_hpc.operators.system import MeanLoad, System
from rpm_hpc.parallel.threads import Threads
from rpm_hpc.problem import memory
from rpm_hpc.problem.choice import GREEN, Choice
from rpm_hpc.problem.inventory import Inventory
from rpm_hpc.problem.settings import Settings


@dataclass(frozen=True)
class Units:
    """What the solver's 1 is in the user's units."""

    strain: float
    modulus: float
    length: float

    @property
    def stress(self) -> float:
        return self.strain * self.modulus


class Problem:
    """A cell with its task and the operators for it. Collective.

    Attributes
    ----------
    settings : the user's, with the defaults of the task
    voxel_bytes : the memory that the task needs
    modulus_unit, length_unit : they turn the solver's moduli and lengths into the user's
    softest : the smallest eigenvalue of any solid's stiffness, in the solver's units
    lowest : a number below the spectrum of G K, where the cell is definite
    """

    def __init__(self, cell: Cell, settings: Settings, task: Task) -> None:
        self.cell = cell = cell.cut(settings.decomposition) if settings.decomposition else cell
        if not isinstance(task, Steps):
            refuse_laws(cell.nonlinear)
        inventory, grid = Inventory.of(cell), cell.grid.process_grid
        self.task, self.choice = task, Choice.of(settings, task, inventory)
        self.settings = self.choice.settings
        self.voxel_bytes = memory.voxel_bytes(self.choice, task, inventory, grid)
        advice = memory.advice(task, inventory, cell.coarse, self.voxel_bytes)
        footprint.require(cell.comm, cell.shape, grid, self.voxel_bytes, advice)
        self.modulus_unit, self.length_unit = float(cell.table.stiffness.max()), max(cell.spacing)
        self.softest = float(cell.table.extremes[0].min()) / self.modulus_unit
        self._reference = self._chosen_reference()
        green = self.operators.green
        self.lowest = self._reference.spectrum(cell.table)[0] * (green.quality if green else 1)

    @functools.cached_property
    def operators(self) -> Operators:
        cell, choice = self.cell, self.choice
        spacing = _rounded(np.divide(cell.spacing, self.length_unit)).tolist()
        stiffness = _rounded(cell.table.stiffness / self.modulus_unit)
        form = stiffness_for(cell.table)
        moduli = _rounded(np.divide([self._reference.volumetric, self._reference.deviatoric], self.modulus_unit))
        return Operators(
            Medium.padded(cell.grid, cell.boundary, spacing, cell.rows, form, stiffness, cell.variation),
            choice.discretization,
            Reference(cell.physics, *moduli.tolist()),
            volume=cell.volume,
            real=choice.real,
            threads=Threads(self.settings.threads),
            jacobi=choice.jacobi,
            transform=self.settings.transform,
            # Multigrid seldom applies the Green operator, and has the less memory to spare.
            shared_memory=choice.preconditioner == GREEN,
        )

    def __getstate__(self) -> dict[str, Any]:
        """The operators hold plans and machine code, so a copy builds them anew when it first needs them."""
        return {name: value for name, value in vars(self).items() if name != "operators"}

    def scaled(self, load: Load) -> tuple[System, Units]:
        """The linear system of a ``load`` that lies in one class of symmetry, and the units of its values."""
        cell = self.cell
        ((_, symmetry),) = load.split(cell.boundary.symmetries(cell.physics))
        stress = load.stress / self.modulus_unit
        prestress = np.zeros(self.operators.medium.stiffness.shape[:2])  # with any row of padding
        prestress[: len(cell.row_phase)] = -load.temperature_change * cell.table.thermal / self.modulus_unit
        unit = max(abs(vector).max() for vector in (load.strain, stress, prestress)) or 1.0
        mean_load = MeanLoad(
            _rounded(load.strain / unit),
            _rounded(stress / unit),
            load.stress_controlled,
            _rounded(prestress / unit) if prestress.any() else None,
        )
        return System(self.operators, mean_load, symmetry), Units(float(unit), self.modulus_unit, self.length_unit)

    def _chosen_reference(self) -> Reference:
        """The reference medium of the Green operator, in the user's units."""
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


def _rounded(values: ArrayLike) -> NDArray:
    """Drop the last bits, which differ between one system of units and another."""
    mantissa, exponent = np.frexp(values)
    return np.ldexp(np.round(np.ldexp(mantissa, 46)), exponent - 46)
