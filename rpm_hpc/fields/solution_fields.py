"""The fields of a solution, in the user's units, computed a piece at a time."""

import functools
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from rpm_hpc.materials.table import MaterialTable
from rpm_hpc.operators.discretizations import fields_of_strain
from rpm_hpc.operators.schemes.scheme import displacement_of
from rpm_hpc.operators.system import System
from rpm_hpc.parallel.decomposition import Box, Decomposition, shifted


@dataclass(frozen=True, eq=False)
class Voxels:
    """A rank's block of a cell, in the user's units. ``rows`` [z, y, x] index ``table`` and ``row_phase``."""

    grid: Decomposition
    spacing: tuple[float, ...]
    rows: NDArray
    table: MaterialTable
    row_phase: NDArray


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


class Fields:
    """The fields of a ``state``, in a cell that is ``warming`` degrees warmer."""

    def __init__(self, voxels: Voxels, state: State, warming: float) -> None:
        self.voxels, self.state, self.warming = voxels, state, warming

    def pieces(self, names: list[str]) -> Iterator[tuple[Box, dict[str, NDArray]]]:
        """The named fields [component, z, y, x] on each piece of this rank's block. Collective."""
        state = self.state
        operators, prestress = state.system.operators, state.system.load.prestress
        keys = {word: key for key, word in operators.physics.words.items()}
        moves = state.nodal or not {"displacement", "potential", "fluctuation"}.isdisjoint(names)
        u = operators.nodal(state.vector() if moves else np.zeros(operators.length))
        if state.nodal:
            raw = operators.discretization.fields(u, state.mean_strain, prestress)
        else:
            raw = fields_of_strain(operators.medium, state.strain_field(), prestress)
        for box, values in raw:
            piece = _Piece(self, box, values, u[:, *box])
            yield box, {name: getattr(piece, keys.get(name, name)) for name in names}


class _Piece:
    """One property per field. Takes over ``raw``: Mandel strain, stress and work in the solver's units."""

    def __init__(self, fields: Fields, box: Box, raw: NDArray, u: NDArray) -> None:
        self._box, self._u = box, u
        self._voxels, self._warming = fields.voxels, fields.warming
        self._units = units = fields.state.units
        self._mean_strain = fields.state.mean_strain * units.strain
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
        cross = np.einsum("...c,c...->...", (table.thermal * table.physics.mandel)[rows], self.strain)
        return (self._work - self._warming * cross + self._warming**2 * table.thermal_work[rows]) / 2

    @property
    def pressure(self) -> NDArray:
        return -np.mean(self._stress_3d[:3], axis=0, keepdims=True)

    @property
    def von_mises(self) -> NDArray:
        xx, yy, zz, yz, xz, xy = self._stress_3d
        return np.sqrt(((xx - yy) ** 2 + (yy - zz) ** 2 + (zz - xx) ** 2) / 2 + 3 * (yz**2 + xz**2 + xy**2))[None]

    @property
    def fluctuation(self) -> NDArray:
        return self._u * np.float64(self._units.strain * self._units.length)

    @property
    def displacement(self) -> NDArray:
        physics, total = self._voxels.table.physics, self.fluctuation
        positions = np.ogrid[shifted(self._box, self._voxels.grid.block)][::-1]
        for mean, terms in zip(self._mean_strain, physics.terms):
            for unknown, axis, weight in terms:
                total[unknown] += mean * weight * self._voxels.spacing[axis] * positions[axis]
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
        zz, yz, xz = np.einsum("...ic,c...->i...", table.out_of_plane[self._voxels.rows[self._box]], causes)
        return [xx, yy, zz, yz / np.sqrt(2), xz / np.sqrt(2), xy]
