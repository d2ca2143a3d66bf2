"""Symmetric tensors as Mandel vectors: xx, yy, zz, then sqrt 2 times yz, xz, xy. ``a @ b`` is their contraction."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from rpm_hpc.physics import ELASTICITY, VOIGT_PAIRS
from rpm_hpc.physics.invariants import trace as trace
from rpm_hpc.physics.invariants import von_mises as von_mises

IDENTITY = ELASTICITY.identity
IDENTITY.flags.writeable = False
_ROOT_2 = 2**0.5


def ddot(a: NDArray, b: NDArray) -> Any:
    """The contraction a : b of two Mandel vectors, or of two 3 x 3 matrices."""
    return np.ravel(a) @ np.ravel(b)


def sym(matrix: NDArray) -> NDArray:
    """The symmetric part of a 3 x 3 matrix."""
    return (matrix + matrix.T) / 2


def to_matrix(tensor: NDArray) -> NDArray:
    """The 3 x 3 matrix of a Mandel vector."""
    xx, yy, zz = tensor[:3]
    yz, xz, xy = (shear / _ROOT_2 for shear in tensor[3:])
    return np.array([[xx, xy, xz], [xy, yy, yz], [xz, yz, zz]])


def to_mandel(matrix: NDArray) -> NDArray:
    """The Mandel vector of a symmetric 3 x 3 matrix, of which only the upper triangle is read."""
    return np.array([matrix[i, j] if i == j else _ROOT_2 * matrix[i, j] for i, j in VOIGT_PAIRS])


def deviator(tensor: NDArray) -> NDArray:
    return tensor - trace(tensor) / 3 * IDENTITY


def hooke(bulk: Any, shear: Any, strain: NDArray) -> NDArray:
    """The stress of an isotropic elastic solid."""
    return 2 * shear * strain + (bulk - 2 / 3 * shear) * trace(strain) * IDENTITY
