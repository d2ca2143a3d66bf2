"""Checks the numbers that a material is given. ``name`` is the key that an error names."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rpm_hpc import limits
from rpm_hpc.errors import InputError
from rpm_hpc.validation import finite_number

# Printed matrices are symmetric only to their last digit.
_SYMMETRY_TOLERANCE = 1e-6


def finite(name: str, value: Any) -> float:
    return finite_number(value, name)


def positive(name: str, value: Any) -> float:
    if finite(name, value) <= 0:
        raise InputError(f"{name} = {value:g} is impossible: it must be positive; for a pore use void = true")
    return float(value)


def finite_array(name: str, values: ArrayLike, wanted: str) -> NDArray:
    try:
        array = np.array(values, complex)
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"{name} must be {wanted}, with rows of equal length") from None
    if not np.isfinite(array).all() or array.imag.any():
        raise InputError(f"{name} has an entry that is not a finite number; give one")
    return array.real


def symmetric_matrix(name: str, values: ArrayLike, sizes: tuple[int, ...], wanted: str) -> NDArray:
    matrix = finite_array(name, values, wanted)
    limits.check_size(abs(matrix).max(initial=0), name)
    if matrix.shape not in [(size, size) for size in sizes]:
        raise InputError(f"{name} has shape {matrix.shape}; give {wanted}")
    i, j = np.unravel_index(np.argmax(abs(matrix - matrix.T)), matrix.shape)
    if abs(matrix[i, j] - matrix[j, i]) > _SYMMETRY_TOLERANCE * abs(matrix).max():
        raise InputError(
            f"{name} is not symmetric: row {i + 1}, column {j + 1} is {matrix[i, j]:g} but row {j + 1}, "
            f"column {i + 1} is {matrix[j, i]:g}; make them equal"
        )
    return (matrix + matrix.T) / 2


def second_order(name: str, values: ArrayLike) -> NDArray:
    wanted = "a number, principal values or a 3 x 3 matrix"
    array = finite_array(name, values, wanted)
    if array.ndim < 2:
        array = np.diag(array) if array.ndim else array * np.eye(3)
    matrix = symmetric_matrix(name, array, (2, 3), wanted)
    return matrix if len(matrix) == 3 else embedded(matrix, [0, 1], 3)


def embedded(matrix: NDArray, places: list[int], size: int) -> NDArray:
    """A plane's matrix in 3D, uncoupled from the other components, which then play no part."""
    whole = np.eye(size) * matrix.diagonal().mean()
    whole[np.ix_(places, places)] = matrix
    return whole
