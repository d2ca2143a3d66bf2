"""The fields of a solution, in the user's units, computed a piece at a time."""

import functools
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from rpm_hpc.errors import InputError, suggestion
from rpm_hpc.homogenization.problem import Problem, ScaledLoad
from rpm_hpc.materials.physics import Physics
from rpm_hpc.operators.discretizations import fields_of_strain
from rpm_hpc.operators.schemes.scheme import displacement_of
from rpm_hpc.parallel.decomposition import Box, shifted


def catalogue(physics: Physics) -> dict[str, list[str]]:
    """Each field's components by name; none for a scalar."""
    words, axes = physics.words, list("xyz"[: physics.dimension]) * physics.elastic
    names = {words["strain"]: physics.components, words["stress"]: physics.components}
    names |= {words["displacement"]: axes, "fluctuation": axes, "energy": []}
    return names | ({"von_mises": [], "pressure": []} if physics.elastic else {})


def field_name(physics: Physics, name: str, place: str = "field") -> str:
    """``name`` as the catalogue spells it."""
    clean = str(name).lower()
    clean = "potential" if clean == "temperature" and not physics.elastic else clean
    if clean not in catalogue(physics):
        raise InputError(f"{place}: {physics.name} has no field {name!r}; {suggestion(name, catalogue(physics))}")
    return clean


class Fields:
    """Of a state that is a system's vector where ``nodal``, else a flat strain field."""

    def __init__(self, problem: Problem, scaled: ScaledLoad, state: NDArray, nodal: bool, mean_strain: NDArray) -> None:
        self.problem, self.scaled, self.mean_strain = problem, scaled, mean_strain
        self._state, self._nodal = state, nodal

    def vector(self) -> NDArray:
        """The state as a system's vector. Collective."""
        return self._state if self._nodal else displacement_of(self.scaled.system, self._strain())

    def pieces(self, names: list[str]) -> Iterator[tuple[Box, dict[str, NDArray]]]:
        """The named fields [component, z, y, x] on each piece of this rank's block. Collective."""
        operators, prestress = self.problem.operators, self.scaled.system.drive.prestress
        keys = {word: key for key, word in operators.physics.words.items()}
        moves = self._nodal or not {"displacement", "potential", "fluctuation"}.isdisjoint(names)
        u = operators.nodal(self.vector() if moves else np.zeros(operators.length))
        if self._nodal:
            raw = operators.discretization.fields(u, self.mean_strain, prestress)
        else:
            raw = fields_of_strain(operators.medium, self._strain(), prestress)
        for box, values in raw:
            piece = _Piece(self, box, values, u[:, *box])
            yield box, {name: getattr(piece, keys.get(name, name)) for name in names}

    def _strain(self) -> NDArray:
        return self._state.reshape(self.problem.cell.physics.size, *self.problem.cell.grid.local_shape)


class _Piece:
    """One property per field. Takes over ``raw``: Mandel strain, stress and work in the solver's units."""

    def __init__(self, fields: Fields, box: Box, raw: NDArray, u: NDArray) -> None:
        self._fields, self._box, self._u = fields, box, u
        self._cell = cell = fields.problem.cell
        self._unit, self._warming = fields.scaled.strain_unit, fields.scaled.load.temperature_change
        size, stress_unit = cell.physics.size, self._unit * fields.problem.modulus_unit
        units = [*(self._unit / cell.physics.mandel), *(stress_unit / cell.physics.mandel), self._unit * stress_unit]
        raw *= np.array(units)[:, None, None, None]
        self.strain, self.stress, self._work = raw[:size], raw[size:-1], raw[-1:]

    @property
    def energy(self) -> NDArray:
        """Half the stress times the elastic strain."""
        if not self._warming:
            return self._work / 2
        table, rows = self._cell.table, self._cell.rows[self._box]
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
        return self._u * np.float64(self._unit * self._fields.problem.length_unit)

    @property
    def displacement(self) -> NDArray:
        physics, total = self._cell.physics, self.fluctuation
        positions = np.ogrid[shifted(self._box, self._cell.grid.block)][::-1]
        for mean, terms in zip(self._fields.mean_strain * self._unit, physics.terms):
            for unknown, axis, weight in terms:
                total[unknown] += mean * weight * self._cell.spacing[axis] * positions[axis]
        return total

    @functools.cached_property
    def _stress_3d(self) -> list[NDArray]:
        table = self._cell.table
        if table.physics.dimension == 3:
            return list(self.stress)
        xx, yy, xy = self.stress
        if not len(table.out_of_plane):
            return [xx, yy, 0 * xx, 0 * xx, 0 * xx, xy]
        causes = [*(self.strain * table.physics.mandel[:, None, None, None]), np.full_like(xx, self._warming)]
        zz, yz, xz = np.einsum("...ic,c...->i...", table.out_of_plane[self._cell.rows[self._box]], causes)
        return [xx, yy, zz, yz / np.sqrt(2), xz / np.sqrt(2), xy]
