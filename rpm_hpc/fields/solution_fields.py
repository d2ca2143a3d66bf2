"""The fields of a solution, in the user's units, computed a piece at a time."""

import functools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from rpm_hpc.materials.composites import Composites
from rpm_hpc.materials.table import MaterialTable
from rpm_hpc.operators.discretizations import Displacement, fields_of_strain
from rpm_hpc.operators.schemes.scheme import displacement_of
from rpm_hpc.operators.stiffness import turned
from rpm_hpc.operators.system import System
from rpm_hpc.operators.variation import Variation
from rpm_hpc.parallel.decomposition import Box, Decomposition, shifted


@dataclass(frozen=True, eq=False)
class Voxels:
    """A rank's block of a cell, in the user's units. ``rows`` [z, y, x] index ``table`` and ``row_phase``."""

    grid: Decomposition
    spacing: tuple[float, ...]
    rows: NDArray
    table: MaterialTable
    row_phase: NDArray
    variation: Variation
    composites: Composites | None = None


@dataclass(frozen=True)
class Units:
    """What the solver's 1 is in the user's units."""

    strain: float
    modulus: float
    length: float

    @property
    def stress(self) -> float:
        return self.strain * self.modulus


@dataclass(frozen=True, eq=False)
class State:
    """A solved system. ``values`` is one of its vectors where ``nodal``, and otherwise a flat strain field."""

    system: System
    units: Units
    values: NDArray
    nodal: bool
    mean_strain: NDArray
    mean_stress: NDArray

    def vector(self) -> NDArray:
        """The state as a vector of the system. Collective."""
        return self.values if self.nodal else displacement_of(self.system, self.strain_field())

    def strain_field(self) -> NDArray:
        operators = self.system.operators
        return self.values.reshape(operators.physics.size, *operators.grid.local_shape)

    def displacement(self, units: Units) -> Displacement:
        """In other ``units`` of strain. Collective."""
        u, system = self.system.operators.nodal(self.vector()), self.system
        weight = self.units.strain / units.strain
        return Displacement(u, self.mean_strain, system.load.prestress, system.fixed, weight)


class Fields:
    """The fields of the sum of some ``states``, in a cell that is ``warming`` degrees warmer."""

    def __init__(self, voxels: Voxels, states: Sequence[State], warming: float) -> None:
        self.voxels, self.states, self.warming = voxels, states, warming
        self.units = max((state.units for state in states), key=lambda units: units.strain)
        self.operators = states[0].system.operators

    def pieces(self, names: list[str]) -> Iterator[tuple[Box, dict[str, NDArray]]]:
        """The named fields [component, z, y, x] on each piece of this rank's block. Collective."""
        keys = {word: key for key, word in self.operators.physics.words.items()}
        first = self.states[0]
        moves = not {"displacement", "potential", "fluctuation"}.isdisjoint(names)
        parts = [state.displacement(self.units) for state in self.states] if first.nodal or moves else []
        if first.nodal:
            raw = self.operators.discretization.fields(parts)
        else:  # only periodic cells have such states, and so only one
            raw = fields_of_strain(self.operators.medium, first.strain_field(), first.system.load.prestress)
        for box, values in raw:
            piece = _Piece(self, box, values, parts)
            yield box, {name: getattr(piece, keys.get(name, name)) for name in names}

    def solid_strain(self) -> NDArray:
        """The mean Mandel strain of the voxels that are not void. Collective."""
        physics, word = self.operators.physics, self.operators.physics.words["strain"]
        totals = np.zeros(physics.size + 1)
        for box, values in self.pieces([word]):
            solid = self.voxels.table.solid[self.voxels.rows[box]]
            totals += [*values[word][:, solid].sum(axis=1), solid.sum()]
        *strain, count = self.operators.comm.sum(totals)
        return np.array(strain) * physics.mandel / count


class _Piece:
    """One property per field. Takes over ``raw``: Mandel strain, stress and work in the solver's units."""

    def __init__(self, fields: Fields, box: Box, raw: NDArray, parts: list[Displacement]) -> None:
        self._box, self._parts = box, parts
        self._offset = fields.operators.discretization.offset
        self._voxels, self._warming = fields.voxels, fields.warming
        self._variation = fields.voxels.variation.at(box)
        self._units = units = fields.units
        physics = fields.voxels.table.physics
        factors = [*(units.strain / physics.mandel), *(units.stress / physics.mandel), units.strain * units.stress]
        raw *= np.array(factors)[:, None, None, None]
        self.strain, self.stress, self._work = raw[: physics.size], raw[physics.size : -1], raw[-1:]

    @property
    def energy(self) -> NDArray:
        """Half the stress times the elastic strain."""
        if not self._warming:
            return self._work / 2
        table, rows = self._voxels.table, self._voxels.rows[self._box]
        cross = np.einsum("c,c...,c...->...", table.physics.mandel, self._turned(table.thermal[rows]), self.strain)
        of_row = self._warming**2 * table.thermal_work[rows] - self._warming * cross
        return (self._work + of_row * self._variation.factors) / 2

    @property
    def pressure(self) -> NDArray:
        return -np.mean(self._stress_3d[:3], axis=0, keepdims=True)

    @property
    def von_mises(self) -> NDArray:
        xx, yy, zz, yz, xz, xy = self._stress_3d
        return np.sqrt(((xx - yy) ** 2 + (yy - zz) ** 2 + (zz - xx) ** 2) / 2 + 3 * (yz**2 + xz**2 + xy**2))[None]

    @property
    def fluctuation(self) -> NDArray:
        unit = np.float64(self._units.strain * self._units.length)
        return np.sum([part.u[:, *self._box] * (part.weight * unit) for part in self._parts], axis=0)

    @property
    def displacement(self) -> NDArray:
        physics, total = self._voxels.table.physics, self.fluctuation
        positions = np.ogrid[shifted(self._box, self._voxels.grid.block)][::-1]
        mean_strain = np.sum([part.weight * part.mean_strain for part in self._parts], axis=0) * self._units.strain
        for mean, terms in zip(mean_strain, physics.gradient):
            for unknown, axis, weight in terms:
                total[unknown] += mean * weight * self._voxels.spacing[axis] * (positions[axis] + self._offset)
        return total

    @functools.cached_property
    def _stress_3d(self) -> list[NDArray]:
        table = self._voxels.table
        if table.physics.dimension == 3:
            return list(self.stress)
        xx, yy, xy = self.stress
        if not len(table.out_of_plane):
            return [xx, yy, 0 * xx, 0 * xx, 0 * xx, xy]
        causes = [*(self.strain * table.physics.mandel[:, None, None, None]), np.full_like(xx, self._warming)]
        per_cause = table.out_of_plane[self._voxels.rows[self._box]]
        per_cause[..., 0, :-1] = np.moveaxis(self._turned(per_cause[..., 0, :-1]), 0, -1)  # turned rows have no yz, xz
        zz, yz, xz = np.einsum("...ic,c...->i...", per_cause, causes) * self._variation.factors
        return [xx, yy, zz, yz / np.sqrt(2), xz / np.sqrt(2), xy]

    def _turned(self, stress: NDArray) -> NDArray:
        """A Mandel stress [z, y, x, component] of the voxels' rows as their own, [component, z, y, x], but unscaled."""
        stress = np.moveaxis(stress, -1, 0)
        if not self._variation.layout.angles:
            return stress
        return np.array(turned(self._voxels.table.physics, stress, self._variation.directions))
