"""What sets a voxel's material apart from its row of the table: a factor, and a direction.

The voxel's material is the row's, rotated so that its x axis lies along the direction, times the factor.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rpm_hpc.compiled.simd import Pack, Value
from rpm_hpc.materials.phases import Material


@dataclass(frozen=True)
class Layout:
    """The numbers that each voxel has: a factor if it is ``scaled``, then the ``angles`` of its direction, if any.

    Those are the direction's stereographic coordinates: one fewer than its components, and all zero along x.
    """

    scaled: bool = False
    angles: int = 0

    @classmethod
    def of(cls, materials: Sequence[Material], dimension: int) -> Layout:
        directed = any(material.directions is not None for material in materials)
        return cls(any(material.scale is not None for material in materials), dimension - 1 if directed else 0)

    @property
    def count(self) -> int:
        return int(self.scaled) + self.angles

    def factor(self, values: Sequence[Value] | NDArray) -> Value:
        return values[0] if self.scaled else 1

    def direction(self, values: Sequence[Value] | NDArray) -> list[Value]:
        """The components of the unit vector whose stereographic coordinates are among the ``values``."""
        angles = values[int(self.scaled) :]
        square = sum(angle * angle for angle in angles)
        weight = reciprocal(1 + square)
        return [(1 - square) * weight, *(angle * (2 * weight) for angle in angles)]


@dataclass(frozen=True, eq=False)
class Variation:
    """The ``values`` [number, z, y, x] of a rank's block, with any padding. ``where`` is an index into [z, y, x]."""

    layout: Layout
    values: NDArray

    @classmethod
    def blank(cls, layout: Layout, shape: Sequence[int]) -> Variation:
        """The variation that leaves every voxel with the material of its row."""
        values = np.zeros((layout.count, *shape))
        values[: int(layout.scaled)] = 1
        return cls(layout, values)

    def at(self, where: Any) -> Variation:
        """The variation of the voxels at ``where``."""
        return Variation(self.layout, self.values[:, *where])

    @property
    def factors(self) -> NDArray | int:
        return self.layout.factor(self.values)

    @property
    def directions(self) -> list[NDArray]:
        return self.layout.direction(self.values)

    def set_factors(self, where: Any, factors: NDArray) -> None:
        self.values[0][where] = factors

    def set_directions(self, where: Any, vectors: NDArray) -> None:
        """Store ``vectors`` [..., axis] of any finite length but zero. A vector and its opposite are the same."""
        components = np.moveaxis(vectors, -1, 0).astype(float, order="C")
        components /= abs(components).max(axis=0)  # the squares of the very short or long are out of range
        along_x, *across = components
        divisor = along_x + np.copysign(np.linalg.norm(components, axis=0), along_x)
        for angle, component in zip(self.values[int(self.layout.scaled) :], across):
            angle[where] = component / divisor


def reciprocal(value: Value) -> Value:
    return value.reciprocal() if isinstance(value, Pack) else 1 / value
