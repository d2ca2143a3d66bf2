"""Constitutive laws: the only place where a strain becomes a stress.

A law turns each row of a material table into a few moduli, and says in plain arithmetic what stress
they give. The kernels compile that formula into their loops.
"""

import dataclasses
import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from rpm_hpc.compiled.simd import Value
from rpm_hpc.materials.table import MaterialTable
from rpm_hpc.operators.variation import Layout
from rpm_hpc.physics import Physics


class Stiffness(Protocol):
    """A frozen dataclass; its ``repr`` names the compiled kernels."""

    def __hash__(self) -> int: ...

    @property
    def physics(self) -> Physics: ...

    @property
    def count(self) -> int:
        """The number of moduli."""

    def moduli(self, stiffness: NDArray) -> NDArray:
        """[row, count] from Mandel matrices [row, n, n]."""

    def stress(self, moduli: Sequence[Value], strain: Sequence[Value]) -> list[Value]:
        """Mandel stress from Mandel strain."""

    def between_deviators(self, moduli: Sequence[Value]) -> list[Value]:
        """With 0 for those that only make or answer a change of volume, so that kernels drop their terms."""


@dataclass(frozen=True)
class IsotropicStiffness:
    """2 mu strain + lambda tr(strain) I, or k gradient."""

    physics: Physics

    @property
    def count(self) -> int:
        return 2 if self.physics.elastic else 1

    def moduli(self, stiffness: NDArray) -> NDArray:
        volumetric, deviatoric = self.physics.isotropic_part(stiffness)
        lame = (volumetric - deviatoric) / self.physics.dimension
        return np.stack([deviatoric, lame][: self.count], axis=1)

    def stress(self, moduli: Sequence[Value], strain: Sequence[Value]) -> list[Value]:
        return plus_trace(self.physics, [moduli[0] * e for e in strain], moduli[-1], strain)

    def between_deviators(self, moduli: Sequence[Value]) -> list[Value]:
        return [moduli[0], 0][: self.count]


@dataclass(frozen=True)
class AnisotropicStiffness:
    """Any symmetric matrix, stored as its upper triangle."""

    physics: Physics

    @property
    def count(self) -> int:
        return self.physics.size * (self.physics.size + 1) // 2

    def moduli(self, stiffness: NDArray) -> NDArray:
        return np.ascontiguousarray(stiffness[:, *np.triu_indices(self.physics.size)])

    def stress(self, moduli: Sequence[Value], strain: Sequence[Value]) -> list[Value]:
        span = range(self.physics.size)
        entry = dict(zip(itertools.combinations_with_replacement(span, 2), moduli))
        return [sum(entry[min(i, j), max(i, j)] * strain[j] for j in span) for i in span]

    def between_deviators(self, moduli: Sequence[Value]) -> list[Value]:
        return list(moduli)


@dataclass(frozen=True)
class DirectedStiffness:
    """A ``base`` law, plus the terms by which a transversely isotropic material differs from an isotropic one.

    With the unit vector n = ``direction``, they are k n (n . gradient), or, with N = n n and e = N : strain,
    alpha (e I + tr(strain) N) + beta e N + gamma sym(N strain). In 2D gamma is not needed. Any matrix is the sum
    of such terms for n = x and of a rest, which is the base law's. Only a row whose rest is isotropic may be turned.
    """

    base: Stiffness
    direction: tuple[Value, ...] = (1, 0, 0)

    @property
    def physics(self) -> Physics:
        return self.base.physics

    @property
    def count(self) -> int:
        return self.base.count + self.physics.unknowns

    def moduli(self, stiffness: NDArray) -> NDArray:
        rest, terms = split_along_x(self.physics, stiffness)
        return np.hstack([self.base.moduli(rest), terms])

    def stress(self, moduli: Sequence[Value], strain: Sequence[Value]) -> list[Value]:
        physics, n = self.physics, self.direction
        stress, terms = self.base.stress(moduli[: self.base.count], strain), moduli[self.base.count :]
        # The strain applied to n. The stress gains the transpose of that map, applied to ``pull``.
        along: list[Value] = [0] * physics.unknowns
        for e, entries in zip(strain, physics.gradient):
            for u, axis, weight in entries:
                along[u] = along[u] + e * (n[axis] * weight)
        if physics.elastic:
            alpha, beta, gamma = (*terms, 0)[:3]
            stretch = sum(a * b for a, b in zip(along, n))
            axial = beta * stretch + alpha * sum(strain[: physics.dimension])
            pull = [axial * b + gamma * a for a, b in zip(along, n)]
            stress = [s + alpha * stretch if normal else s for s, normal in zip(stress, physics.identity)]
        else:
            pull = [terms[0] * along[0]]
        return [
            sum((pull[u] * (n[axis] * weight) for u, axis, weight in entries), start=s)
            for s, entries in zip(stress, physics.gradient)
        ]

    def between_deviators(self, moduli: Sequence[Value]) -> list[Value]:
        alpha, *others = moduli[self.base.count :]
        return [*self.base.between_deviators(moduli[: self.base.count]), 0 if self.physics.elastic else alpha, *others]


def split_along_x(physics: Physics, stiffness: NDArray) -> tuple[NDArray, NDArray]:
    """The rest [row, n, n] and the terms [row, term] of :class:`DirectedStiffness`, from Mandel matrices."""
    rest, d = stiffness.copy(), physics.dimension
    if not physics.elastic:
        rest[:, 0, 0] = stiffness[:, 1, 1]
        return rest, (stiffness[:, 0, 0] - stiffness[:, 1, 1])[:, None]
    shear = stiffness[:, d, d]
    alpha = stiffness[:, 0, 1] - (stiffness[:, 1, 1] - shear)
    gamma = 2 * (stiffness[:, -1, -1] - shear)
    beta = stiffness[:, 0, 0] - stiffness[:, 1, 1] - 2 * alpha - gamma
    rest[:, 0, 1:d] -= alpha[:, None]
    rest[:, 1:d, 0] -= alpha[:, None]
    rest[:, 0, 0] = stiffness[:, 1, 1]
    for c in range(d + 1, physics.size):
        rest[:, c, c] -= gamma / 2
    return rest, np.stack([alpha, beta, gamma][:d], axis=1)


def stiffness_for(table: MaterialTable) -> Stiffness:
    """The cheapest that holds every row."""
    physics = table.physics
    if not table.directed:
        return (IsotropicStiffness if table.isotropic else AnisotropicStiffness)(physics)
    rest = split_along_x(physics, table.stiffness)[0]
    volumetric, deviatoric = (part[:, None, None] for part in physics.isotropic_part(rest))
    off = rest - volumetric * physics.isotropic(1, 0) - deviatoric * physics.isotropic(0, 1)
    isotropic = np.all(abs(off) <= 1e-13 * table.stiffness.max(axis=(1, 2), keepdims=True))
    return DirectedStiffness((IsotropicStiffness if isotropic else AnisotropicStiffness)(physics))


def at_voxel(
    law: Stiffness, layout: Layout, row: Sequence[Value], values: Sequence[Value] | NDArray
) -> tuple[Stiffness, list[Value], list[Value]]:
    """A voxel's own law, moduli and prestress, from its ``values`` and its ``row``: the moduli, then any prestress."""
    if layout.scaled:
        row = [entry * layout.factor(values) for entry in row]
    moduli, prestress = list(row[: law.count]), list(row[law.count :])
    if layout.angles:
        assert isinstance(law, DirectedStiffness)
        law = dataclasses.replace(law, direction=tuple(layout.direction(values)))
        if prestress and law.physics.elastic:
            prestress = turned(law.physics, prestress, law.direction)
    return law, moduli, prestress or [0] * law.physics.size


def turned(physics: Physics, stress: Sequence[Value] | NDArray, direction: Sequence[Value]) -> list[Value]:
    """A Mandel stress that is symmetric about x, turned to a unit vector. Any stress stays as it is if that is x."""
    dyad = strain_of(physics, lambda u, axis: direction[u] * direction[axis])
    dyad[0] = dyad[0] - 1
    return [s + (stress[0] - stress[1]) * change for s, change in zip(stress, dyad)]


def matrices_at(law: Stiffness, layout: Layout, stiffness: NDArray, values: NDArray) -> NDArray:
    """Some voxels' own matrices [voxel, n, n], from those of their rows and their ``values`` [number, voxel]."""
    local, moduli, _ = at_voxel(law, layout, list(law.moduli(stiffness).T), values)
    return np.array([local.stress(moduli, unit) for unit in np.eye(law.physics.size).tolist()]).T


def plus_trace(physics: Physics, base: Sequence[Value], factor: Value, tensor: Sequence[Value]) -> list[Value]:
    """base + factor tr(tensor) I."""
    pressure = factor * sum(e for e, normal in zip(tensor, physics.identity) if normal)
    return [b + pressure if normal else b for b, normal in zip(base, physics.identity)]


def strain_of(physics: Physics, gradient: Callable[[int, int], Value]) -> list[Value]:
    """The strain of a displacement whose derivatives are ``gradient(unknown, axis)``."""
    return [sum(gradient(u, axis) * weight for u, axis, weight in terms) for terms in physics.gradient]


def tractions_of(physics: Physics, stress: Sequence[Value]) -> dict[tuple[int, int], Value]:
    """The transpose of :func:`strain_of`: the stress that works on each (unknown, axis)."""
    return {(u, axis): s * weight for s, terms in zip(stress, physics.gradient) for u, axis, weight in terms}
