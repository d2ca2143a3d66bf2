"""Rotations, as matrices whose columns are the material's axes in the cell's x, y, z."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rpm_hpc.errors import InputError
from rpm_hpc.physics import Physics

# Tables hold quaternions to as few as three decimals.
_UNIT_NORM_TOLERANCE = 1e-2


@dataclass(frozen=True, eq=False)
class Orientations:
    """One rotation per label.

    Attributes
    ----------
    matrices : [n, 3, 3]
    labels : [n], or None where row i belongs to label i
    """

    matrices: NDArray
    labels: NDArray | None = None

    @classmethod
    def from_euler(cls, angles: ArrayLike, *, degrees: bool, labels: ArrayLike | None = None) -> Orientations:
        """From Bunge angles [n, 3]: about z, the new x, then the new z."""
        table = _table(angles, 3, "Euler angles")
        return cls._labelled(_from_euler(np.radians(table) if degrees else table), labels)

    @classmethod
    def from_quaternions(cls, quaternions: ArrayLike, labels: ArrayLike | None = None) -> Orientations:
        """From unit quaternions [n, 4], scalar first, as DAMASK has them: a turn about z has z > 0."""
        table = _table(quaternions, 4, "quaternions")
        norms = np.linalg.norm(table, axis=1)
        if (bad := np.flatnonzero(abs(norms - 1) > _UNIT_NORM_TOLERANCE)).size:
            raise InputError(f"quaternion {bad[0] + 1} has length {norms[bad[0]]:.4g}; give unit quaternions")
        w, vector = table[:, 0] / norms, table[:, 1:] / norms[:, None]
        cross = np.cross(np.eye(3), vector[:, None, :])
        matrices = np.eye(3) + 2 * w[:, None, None] * cross + 2 * cross @ cross
        return cls._labelled(matrices, labels)

    @classmethod
    def from_rodrigues(cls, vectors: ArrayLike, labels: ArrayLike | None = None) -> Orientations:
        """From Rodrigues vectors [n, 3], as Neper has them: the axis times the tangent of half the angle."""
        quaternions = np.insert(_table(vectors, 3, "Rodrigues vectors"), 0, 1.0, axis=1)
        quaternions /= abs(quaternions).max(axis=1, keepdims=True)  # a half turn's vector is too long to square
        return cls.from_quaternions(quaternions / np.linalg.norm(quaternions, axis=1, keepdims=True), labels)

    @classmethod
    def _labelled(cls, matrices: NDArray, labels: ArrayLike | None) -> Orientations:
        if labels is None:
            return cls(matrices)
        numbers = np.asarray(labels)
        if numbers.shape != matrices.shape[:1] or not np.all((numbers == np.round(numbers)) & (abs(numbers) < 2**63)):
            raise InputError("orientations: give one whole-numbered label per rotation")
        distinct, counts = np.unique(numbers, return_counts=True)
        if np.any(counts > 1):
            raise InputError(f"orientations: label {distinct[counts > 1][0]:g} stands twice; keep one row")
        return cls(matrices, numbers.astype(np.int64))

    @property
    def numbers(self) -> NDArray:
        """The label of each rotation."""
        return np.arange(len(self.matrices)) if self.labels is None else self.labels


def operators(physics: Physics, matrices: NDArray) -> NDArray:
    """For each 3 x 3 rotation, the matrix that rotates a 3D Mandel vector of ``physics``."""
    if physics.primal.order == 1:
        return matrices
    i, j = np.array(physics.indices).T
    direct = matrices[:, i[:, None], i] * matrices[:, j[:, None], j]
    crossed = matrices[:, i[:, None], j] * matrices[:, j[:, None], i]
    return (direct + crossed) * np.outer(physics.mandel, physics.mandel) / 2


def _from_euler(radians: NDArray) -> NDArray:
    def about(axis: int, angle: NDArray) -> NDArray:
        cross = np.cross(np.eye(3), np.eye(3)[axis])
        angle = angle[:, None, None]
        return np.eye(3) + np.sin(angle) * cross + (1 - np.cos(angle)) * (cross @ cross)

    return about(2, radians[:, 0]) @ about(0, radians[:, 1]) @ about(2, radians[:, 2])


def _table(values: ArrayLike, width: int, what: str) -> NDArray:
    try:
        table = np.atleast_2d(np.asarray(values, float))
    except (TypeError, ValueError):
        raise InputError(f"{what} must be {width} numbers per rotation, in rows of equal length") from None
    if table.ndim != 2 or table.shape[1] != width:
        raise InputError(f"{what} must be {width} numbers per rotation; got shape {table.shape}")
    if (bad := np.flatnonzero(~np.isfinite(table).all(axis=1))).size:
        raise InputError(f"the {what} of rotation {bad[0] + 1} hold NaN or infinity; give finite numbers")
    return table
