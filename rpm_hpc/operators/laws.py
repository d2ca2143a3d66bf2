"""Constitutive laws: the only place where a strain becomes a stress.

A law turns each row of a material table into a few moduli, and says in plain arithmetic what stress
they give. The kernels compile that formula into their loops.
"""

import functools
import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from rpm_hpc.compiled.kernel import kernel
from rpm_hpc.compiled.simd import Buffer, Index, Value, vectorised
from rpm_hpc.materials.physics import Physics


class Law(Protocol):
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


@dataclass(frozen=True)
class IsotropicLaw:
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


@dataclass(frozen=True)
class AnisotropicLaw:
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


def plus_trace(physics: Physics, base: Sequence[Value], factor: Value, tensor: Sequence[Value]) -> list[Value]:
    """base + factor tr(tensor) I."""
    pressure = factor * sum(e for e, normal in zip(tensor, physics.identity) if normal)
    return [b + pressure if normal else b for b, normal in zip(base, physics.identity)]


def strain_of(physics: Physics, gradient: Callable[[int, int], Value]) -> list[Value]:
    """The strain of a displacement whose derivatives are ``gradient(unknown, axis)``."""
    return [sum(gradient(u, axis) * weight for u, axis, weight in terms) for terms in physics.terms]


def tractions_of(physics: Physics, stress: Sequence[Value]) -> dict[tuple[int, int], Value]:
    """The transpose of :func:`strain_of`: the stress that works on each (unknown, axis)."""
    return {(u, axis): s * weight for s, terms in zip(stress, physics.terms) for u, axis, weight in terms}


class Pointwise:
    """A symmetric matrix and an offset for each material row, applied voxel by voxel."""

    def __init__(self, law: Law, matrices: NDArray, rows: NDArray, offsets: NDArray | None = None) -> None:
        offsets = np.zeros(matrices.shape[:2]) if offsets is None else offsets
        self._kernel = _pointwise_kernel(law)
        self._table = np.concatenate([law.moduli(matrices), offsets], axis=1)
        self._rows = np.ascontiguousarray(rows).ravel()
        self._shape = (law.physics.size, self._rows.size)

    def __call__(self, field: NDArray, out: NDArray | None = None) -> NDArray:
        """``matrix @ field + offset`` on a contiguous field [component, ...]; ``out`` may be ``field``."""
        out = np.empty_like(field) if out is None else out
        self._kernel(self._table, self._rows, field.reshape(self._shape), out.reshape(self._shape))
        return out


@functools.cache
def _pointwise_kernel(law: Law) -> Callable[..., None]:
    size = law.physics.size

    @vectorised(lanes=1)
    def voxel(table: Buffer, rows: Buffer, field: Buffer, out: Buffer, at: Index) -> None:
        row = [table.lookup(rows, (at,), column) for column in range(law.count + size)]
        result = law.stress(row[: law.count], [field[c, at] for c in range(size)])
        for c in range(size):
            out[c, at] = result[c] + row[law.count + c]

    def apply(table: NDArray, rows: NDArray, field: NDArray, out: NDArray) -> None:
        for at in range(len(rows)):
            voxel(table, rows, field, out, at)

    return kernel(apply, repr(law))
