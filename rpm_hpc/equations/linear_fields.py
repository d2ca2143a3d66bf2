"""The solution of a linear load, and the fields of a sum of such solutions."""

import functools
import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rpm_hpc.fields.catalogue import Catalogue
from rpm_hpc.fields.fields import Fields, Piece, Voxels
from rpm_hpc.loading.loads import Load
from rpm_hpc.operators.discretizations import Displacement, fields_of_strain
from rpm_hpc.operators.schemes.scheme import displacement_of
from rpm_hpc.operators.stiffness import turned
from rpm_hpc.operators.system import System
from rpm_hpc.parallel.decomposition import Box
from rpm_hpc.problem.problem import Problem, Units


@dataclass(eq=False)
class State:
    """The solution of a ``load`` in one class of symmetry, in the solver's ``units``.

    ``values`` is a vector of the system where ``nodal``, and otherwise a flat strain field.
    """

    problem: Problem
    load: Load
    units: Units
    values: NDArray
    nodal: bool
    mean_strain: NDArray
    mean_stress: NDArray

    @functools.cached_property
    def system(self) -> System:
        return self.problem.scaled(self.load)[0]

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "system"}

    def vector(self) -> NDArray:
        """The state as a vector of the system. Collective."""
        return self.values if self.nodal else displacement_of(self.system, self.strain_field())

    def strain_field(self) -> NDArray:
        operators = self.problem.operators
        return self.values.reshape(operators.physics.size, *operators.grid.local_shape)

    def displacement(self, units: Units) -> Displacement:
        """The state as a displacement, in other ``units`` of strain. Collective."""
        u, system = self.problem.operators.nodal(self.vector()), self.system
        weight = self.units.strain / units.strain
        return Displacement(u, self.mean_strain, system.load.prestress, system.fixed, weight)


def linear_fields(states: Sequence[State]) -> Fields:
    """The fields of the sum of ``states``."""
    first, units = states[0], max((state.units for state in states), key=lambda units: units.strain)
    voxels, operators = first.problem.cell.voxels, first.problem.operators
    temperature_change = sum(state.load.temperature_change for state in states)

    def compute(with_fluctuation: bool) -> Iterator[Piece]:
        parts = [state.displacement(units) for state in states] if first.nodal or with_fluctuation else []
        if first.nodal:
            computed = operators.discretization.fields(parts)
        else:  # only periodic cells have such states, and so only one
            computed = fields_of_strain(operators.medium, first.strain_field(), first.system.load.prestress)
        return itertools.starmap(functools.partial(_LinearPiece, voxels, units, temperature_change, parts), computed)

    mean_strain = np.sum([state.mean_strain * state.units.strain for state in states], axis=0)
    catalogue = Catalogue(operators.physics)
    return Fields(voxels, catalogue, compute, mean_strain, temperature_change, operators.discretization.offset)


class _LinearPiece:
    """It takes over ``values``: the Mandel strain, the Mandel stress and their product, in the solver's units."""

    def __init__(
        self,
        voxels: Voxels,
        units: Units,
        temperature_change: float,
        parts: list[Displacement],
        box: Box,
        values: NDArray,
    ) -> None:
        self._units, self._temperature_change, self._parts, self.box = units, temperature_change, parts, box
        self._table, self._rows, self._variation = voxels.table, voxels.rows[box], voxels.variation.at(box)
        physics = voxels.table.physics
        factors = [*(units.strain / physics.mandel), *(units.stress / physics.mandel), units.strain * units.stress]
        values *= np.array(factors)[:, None, None, None]
        self.strain, self.stress, self._work = values[: physics.size], values[physics.size : -1], values[-1:]

    def own(self, name: str) -> NDArray:
        """The energy, which is half the stress times the elastic strain."""
        if not (change := self._temperature_change):
            return self._work / 2
        table, rows = self._table, self._rows
        cross = np.einsum("c,c...,c...->...", table.physics.mandel, self._turned(table.thermal[rows]), self.strain)
        return (self._work + (change**2 * table.thermal_work[rows] - change * cross) * self._variation.factors) / 2

    def fluctuation(self) -> NDArray:
        unit = np.float64(self._units.strain * self._units.length)
        return np.sum([part.u[:, *self.box] * (part.weight * unit) for part in self._parts], axis=0)

    def stress_3d(self) -> NDArray:
        table, mandel = self._table, self._table.physics.mandel[:, None, None, None]
        if table.physics.dimension == 3:
            return self.stress * mandel
        out_of_plane = np.zeros_like(self.stress)
        if len(table.out_of_plane):
            causes = [*(self.strain * mandel), np.full(self._rows.shape, self._temperature_change)]
            per_cause = table.out_of_plane[self._rows]
            # Rows that are turned have no yz and no xz.
            per_cause[..., 0, :-1] = np.moveaxis(self._turned(per_cause[..., 0, :-1]), 0, -1)
            out_of_plane = np.einsum("...ic,c...->i...", per_cause, causes) * self._variation.factors
        return np.insert(self.stress * mandel, [2, 2, 2], out_of_plane, axis=0)

    def _turned(self, stress: NDArray) -> NDArray:
        """Turn a Mandel stress [z, y, x, component] of the rows to the voxels' directions, as [component, z, y, x]."""
        stress = np.moveaxis(stress, -1, 0)
        if not self._variation.layout.angles:
            return stress
        return np.array(turned(self._table.physics, stress, self._variation.directions))
