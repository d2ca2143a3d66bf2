"""Linear materials by their symmetry: how a strain becomes a stress in the linear kernels.

A stiffness turns each row of a material table into a few moduli, and says in plain arithmetic what stress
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

#: Moduli, or the components of a vector or of a tensor in Mandel's form.
Vector = Sequence[Value]


class Stiffness(Protocol):
    """The form that all of a cell's matrices have. It is a frozen dataclass, whose ``repr`` names the kernels."""

    def __hash__(self) -> int: ...

    @property
    def physics(self) -> Physics: ...

    @property
    def count(self) -> int:
        """The number of moduli."""

    def moduli(self, matrices: NDArray) -> NDArray:
        """The moduli [row, count] of Mandel ``matrices`` [row, n, n]."""

    def stress(self, moduli: Vector, strain: Vector) -> list[Value]:
        """The Mandel stress under a Mandel ``strain``."""

    def between_deviators(self, moduli: Vector) -> list[Value]:
        """The moduli with 0 for those that involve only a change of volume, so that kernels drop their terms."""


@dataclass(frozen=True)
class IsotropicStiffness:
    """stress = 2 mu strain + lambda tr(strain) I, or flux = k gradient."""

    physics: Physics

    @property
    def count(self) -> int:
        return self.physics.isotropic_moduli

    def moduli(self, matrices: NDArray) -> NDArray:
        volumetric, deviatoric = self.physics.isotropic_part(matrices)
        lame = (volumetric - deviatoric) / self.physics.dimension
        return np.stack([deviatoric, lame][: self.count], axis=1)

    def stress(self, moduli: Vector, strain: Vector) -> list[Value]:
        return plus_trace(self.physics, [moduli[0] * e for e in strain], moduli[-1], strain)

    def between_deviators(self, moduli: Vector) -> list[Value]:
        return [moduli[0], 0][: self.count]


@dataclass(frozen=True)
class AnisotropicStiffness:
    """Any symmetric matrix, stored as its upper triangle."""

    physics: Physics

    @property
    def count(self) -> int:
        return self.physics.size * (self.physics.size + 1) // 2

    def moduli(self, matrices: NDArray) -> NDArray:
        return np.ascontiguousarray(matrices[:, *np.triu_indices(self.physics.size)])

    def stress(self, moduli: Vector, strain: Vector) -> list[Value]:
        span = range(self.physics.size)
        entry = dict(zip(itertools.combinations_with_replacement(span, 2), moduli))
        return [sum(entry[min(i, j), max(i, j)] * strain[j] for j in span) for i in span]

    def between_deviators(self, moduli: Vector) -> list[Value]:
        return list(moduli)


@dataclass(frozen=True)
class DirectedStiffness:
    """A ``base`` stiffness, plus the terms by which a transversely isotropic material differs from an isotropic one.

    :func:`_directed_stress` and :func:`_directed_flux` have those terms, for the unit vector n = ``direction``. Any
    matrix is the sum of such terms for n = x and of a rest, which is the base's. Only a row whose rest is isotropic
    may be rotated.
    """

    base: Stiffness
    direction: tuple[Value, ...] = (1, 0, 0)

    @property
    def physics(self) -> Physics:
        return self.base.physics

    @property
    def count(self) -> int:
        return self.base.count + self.physics.unknowns

    def moduli(self, matrices: NDArray) -> NDArray:
        rest, terms = split_along_x(self.physics, matrices)
        return np.hstack([self.base.moduli(rest), terms])

    def stress(self, moduli: Vector, strain: Vector) -> list[Value]:
        stress, terms = self.base.stress(moduli[: self.base.count], strain), moduli[self.base.count :]
        return _DIRECTED[self.physics.primal.order](self.physics, stress, strain, self.direction, *terms)

    def between_deviators(self, moduli: Vector) -> list[Value]:
        terms = list(moduli[self.base.count :])
        if self.physics.identity.any():
            terms[0] = 0  # each of alpha's terms has the identity as a factor
        return [*self.base.between_deviators(moduli[: self.base.count]), *terms]


def _directed_flux(physics: Physics, flux: Vector, gradient: Vector, n: Vector, k: Value) -> list[Value]:
    """flux + k (n . gradient) n."""
    flux_along_n = k * dot(n, gradient)
    return [flux[i] + flux_along_n * n[i] for i in range(physics.dimension)]


def _directed_stress(
    physics: Physics, stress: Vector, strain: Vector, n: Vector, alpha: Value, beta: Value, gamma: Value = 0
) -> list[Value]:
    """stress + alpha (e I + tr(strain) N) + beta e N + gamma sym(N strain), where N = n n and e = N : strain.

    The terms in N are together sym(v n), which takes fewer products than forming N. In 2D gamma is not needed.
    """
    strain_n = _times_vector(physics, strain, n)
    e = dot(n, strain_n)
    v = [(beta * e + alpha * _trace(physics, strain)) * n[i] + gamma * strain_n[i] for i in range(physics.dimension)]
    return _plus_dyad(physics, _plus_identity(physics, stress, alpha * e), v, n)


#: The directed terms, by the order of the primal quantity.
_DIRECTED: dict[int, Callable[..., list[Value]]] = {1: _directed_flux, 2: _directed_stress}


def split_along_x(physics: Physics, matrices: NDArray) -> tuple[NDArray, NDArray]:
    """The rest [row, n, n] and the terms [row, term] of :class:`DirectedStiffness`, from Mandel ``matrices``."""
    rest, d = matrices.copy(), physics.dimension
    rest[:, 0, 0] = matrices[:, 1, 1]
    excess = matrices[:, 0, 0] - matrices[:, 1, 1]
    if physics.primal.order == 1:
        return rest, excess[:, None]
    shear = matrices[:, d, d]
    alpha = matrices[:, 0, 1] - (matrices[:, 1, 1] - shear)
    gamma = 2 * (matrices[:, -1, -1] - shear)
    beta = excess - 2 * alpha - gamma
    rest[:, 0, 1:d] -= alpha[:, None]
    rest[:, 1:d, 0] -= alpha[:, None]
    for c in range(d + 1, physics.size):
        rest[:, c, c] -= gamma / 2
    return rest, np.stack([alpha, beta, gamma][:d], axis=1)


def stiffness_for(table: MaterialTable) -> Stiffness:
    """The cheapest form of stiffness that holds every row of the table."""
    physics = table.physics
    if not table.directed:
        return (IsotropicStiffness if table.isotropic else AnisotropicStiffness)(physics)
    rest = split_along_x(physics, table.stiffness)[0]
    volumetric, deviatoric = (part[:, None, None] for part in physics.isotropic_part(rest))
    off = rest - volumetric * physics.isotropic(1, 0) - deviatoric * physics.isotropic(0, 1)
    isotropic = np.all(abs(off) <= 1e-13 * table.stiffness.max(axis=(1, 2), keepdims=True))
    return DirectedStiffness((IsotropicStiffness if isotropic else AnisotropicStiffness)(physics))


def at_voxel(
    stiffness: Stiffness, layout: Layout, row: Vector, values: Vector | NDArray
) -> tuple[Stiffness, list[Value], list[Value]]:
    """A voxel's own stiffness, moduli and prestress, from its ``values`` and its ``row`` (moduli, then prestress)."""
    if layout.scaled:
        row = [entry * layout.factor(values) for entry in row]
    physics, moduli, prestress = stiffness.physics, list(row[: stiffness.count]), list(row[stiffness.count :])
    if layout.angles:
        assert isinstance(stiffness, DirectedStiffness)
        stiffness = dataclasses.replace(stiffness, direction=tuple(layout.direction(values)))
        if prestress and physics.thermal:  # nothing else causes a prestress
            prestress = turned(physics, prestress, stiffness.direction)
    return stiffness, moduli, prestress or [0] * physics.size


def turned(physics: Physics, stress: Vector | NDArray, direction: Vector) -> list[Value]:
    """A Mandel stress that is symmetric about x, rotated onto the unit vector ``direction``. For x, any is kept."""
    dyad = strain_of(physics, lambda u, axis: direction[u] * direction[axis])
    dyad[0] = dyad[0] - 1
    return [s + (stress[0] - stress[1]) * change for s, change in zip(stress, dyad)]


def matrices_at(stiffness: Stiffness, layout: Layout, matrices: NDArray, values: NDArray) -> NDArray:
    """Some voxels' own matrices [voxel, n, n], from those of their rows and their ``values`` [number, voxel]."""
    local, moduli, _ = at_voxel(stiffness, layout, list(stiffness.moduli(matrices).T), values)
    return np.array([local.stress(moduli, unit) for unit in np.eye(stiffness.physics.size).tolist()]).T


def dot(first: Vector, second: Vector) -> Value:
    return sum(a * b for a, b in zip(first, second))


def plus_trace(physics: Physics, base: Vector, factor: Value, tensor: Vector) -> list[Value]:
    """base + factor tr(tensor) I."""
    return _plus_identity(physics, base, factor * _trace(physics, tensor))


def strain_of(physics: Physics, gradient: Callable[[int, int], Value]) -> list[Value]:
    """The strain of a displacement whose derivatives are ``gradient(unknown, axis)``."""
    return [sum(gradient(u, axis) * weight for u, axis, weight in terms) for terms in physics.gradient]


def tractions_of(physics: Physics, stress: Vector) -> dict[tuple[int, int], Value]:
    """The transpose of :func:`strain_of`: the stress that works on each (unknown, axis)."""
    return {(u, axis): s * weight for s, terms in zip(stress, physics.gradient) for u, axis, weight in terms}


def _trace(physics: Physics, tensor: Vector) -> Value:
    return sum(entry for entry, normal in zip(tensor, physics.identity) if normal)


def _plus_identity(physics: Physics, base: Vector, factor: Value) -> list[Value]:
    """base + factor I."""
    return [entry + factor if normal else entry for entry, normal in zip(base, physics.identity)]


def _times_vector(physics: Physics, tensor: Vector, n: Vector) -> list[Value]:
    """The vector tensor . n."""
    product: list[Value] = [0] * physics.unknowns
    for entry, terms in zip(tensor, physics.gradient):
        for i, j, weight in terms:
            product[i] = product[i] + entry * (n[j] * weight)
    return product


def _plus_dyad(physics: Physics, base: Vector, v: Vector, n: Vector) -> list[Value]:
    """base + sym(v n)."""
    return [
        sum((v[i] * (n[j] * weight) for i, j, weight in terms), start=entry)
        for entry, terms in zip(base, physics.gradient)
    ]
