"""The fields of a cell on a load path, in the user's units, computed a piece at a time."""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from rpm_hpc.errors import InputError, suggestion
from rpm_hpc.fields.catalogue import catalogue
from rpm_hpc.materials.laws.law import TENSOR, Law
from rpm_hpc.operators.nonlinear import NonlinearSweep, PieceValues
from rpm_hpc.parallel.decomposition import Box, Decomposition, shifted
from rpm_hpc.physics import Physics, Quantity
from rpm_hpc.physics.invariants import von_mises


def path_catalogue(physics: Physics, laws: Iterable[Law]) -> dict[str, list[str]]:
    """Each field's components by name: a load's fields but the energy, then every law's state."""
    names = {name: components for name, components in catalogue(physics).items() if name != "energy"}
    fixed = set(names)
    for name, variable in _variables(laws):
        known, own = names.get(name, []), list(variable.components)
        shorter, longer = sorted([known, own], key=len)
        if name in fixed or (name in names and (shorter != longer[: len(shorter)] or bool(known) != bool(own))):
            raise InputError(f"a law's state variable {name} clashes with another field of that name; rename it")
        names[name] = longer
    return names


def chosen_fields(physics: Physics, laws: Sequence[Law], names: Sequence[str] | None, place: str) -> list[str]:
    """``names`` as the catalogue spells them, where "state" stands for the laws' variables. None is the default."""
    known = {name.lower(): [name] for name in path_catalogue(physics, laws)}
    known.setdefault("state", [name for name, _ in _variables(laws)])
    chosen = []
    for name in ("strain", "stress", "state") if names is None else names:
        if str(name).lower() not in known:
            raise InputError(f"{place}: this path has no field {name!r}; {suggestion(name, known)}")
        chosen += known[str(name).lower()]
    return list(dict.fromkeys(chosen))


def _variables(laws: Iterable[Law]) -> Iterator[tuple[str, Quantity]]:
    return ((name, variable) for law in laws for name, variable in law.state.items() if variable.shown)


class PathFields:
    """Of a ``sweep`` that is ready, at a Mandel ``mean_strain``. A voxel has the mean over its points.

    ``laws`` are those of all phases: one without voxels keeps its fields, which are zero.
    """

    def __init__(
        self,
        sweep: NonlinearSweep,
        grid: Decomposition,
        physics: Physics,
        spacing: Sequence[float],
        mean_strain: NDArray,
        laws: Sequence[Law],
    ) -> None:
        self._sweep, self._grid, self._physics = sweep, grid, physics
        self._spacing, self._mean_strain = spacing, mean_strain
        self.laws = laws
        self.catalogue = path_catalogue(physics, laws)

    def pieces(self, names: Sequence[str]) -> Iterator[tuple[Box, dict[str, NDArray]]]:
        """The named fields [component, z, y, x] on each piece of this rank's block."""
        for piece in self._grid.pieces():
            values = self._sweep.values(self._mean_strain, piece)
            yield piece, {name: self._field(name, piece, values) for name in names}

    def _field(self, name: str, piece: Box, values: PieceValues) -> NDArray:
        if name in ("strain", "stress"):
            slots = [TENSOR.components.index(component) for component in self._physics.components]
            return _shown(getattr(values, name), TENSOR)[slots]
        if name == "pressure":
            return -values.stress[:3].mean(axis=0, keepdims=True)
        if name == "von_mises":
            return von_mises(values.stress)[None]
        if name in ("fluctuation", "displacement"):
            return self._displacement(piece, self._mean_strain if name == "displacement" else 0 * self._mean_strain)
        total = np.zeros((max(len(self.catalogue[name]), 1), *values.strain.shape[1:]))
        if name in values.state:
            total[: len(values.state[name])] = values.state[name]
        return total

    def _displacement(self, piece: Box, mean_strain: NDArray) -> NDArray:
        total = self._sweep.lattice.block(self._sweep.nodes)[:, *piece] * max(self._spacing)
        positions = np.ogrid[shifted(piece, self._grid.block)][::-1]
        for mean, terms in zip(mean_strain, self._physics.terms):
            for unknown, axis, weight in terms:
                total[unknown] += mean * weight * self._spacing[axis] * positions[axis]
        return total


def _shown(stored: NDArray, variable: Quantity) -> NDArray:
    return stored / np.reshape(variable.factors, (-1, 1, 1, 1))
