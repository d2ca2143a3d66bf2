"""What lies in a coarse voxel's window on the fine image. Arrays are [x, y(, z), window]."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

# Interfaces have no one normal where their second direction is nearly as strong as the first.
_AMBIGUOUS = 0.9
# The weight of the gradients beside that of the centroids, which is about 1 where a plane cuts the window in two.
_GRADIENTS = 0.1


def gathered(fine: NDArray, places: Sequence[NDArray]) -> NDArray:
    """The windows of an array [x, y(, z)], from their ``places`` [place in the window, coarse] along each axis."""
    for axis in reversed(range(len(places))):
        fine = fine.take(places[axis], axis)
    by_window = fine.transpose(*range(0, fine.ndim, 2), *range(1, fine.ndim, 2))
    return by_window.reshape(*fine.shape[::2], -1)


def integral(values: NDArray, overlaps: Sequence[NDArray]) -> NDArray:
    """The integral of ``values`` over each window, whose ``overlaps`` along each axis are [place, window]."""
    for overlap in overlaps:
        values = np.einsum("i...w,iw->...w", values, overlap)
    return values


def constituents(rows: NDArray) -> list[tuple[NDArray, NDArray, NDArray]]:
    """Each window's lowest row, then the next in those that have another, and so on.

    Each entry has the windows' numbers, that row of each, and where in them it lies.
    """
    found, within = [], tuple(range(rows.ndim - 1))
    windows, left = np.arange(rows.shape[-1]), np.ones(rows.shape, bool)
    while windows.size:
        row = np.where(left, rows, np.iinfo(rows.dtype).max).min(axis=within)
        where = rows == row
        found.append((windows, row, where))
        left &= ~where
        more = left.any(axis=within)
        windows, rows, left = windows[more], rows.compress(more, axis=-1), left.compress(more, axis=-1)
    return found


def centroid_moment(where: NDArray, overlaps: Sequence[NDArray]) -> NDArray:
    """The first moment [window, d] of ``where``, about each window's middle and with its edges as the unit."""
    shares = [overlap / overlap.sum(axis=0) for overlap in overlaps]
    arms = [share * (np.cumsum(share, axis=0) - share / 2 - 0.5) for share in shares]
    return np.column_stack([integral(where, [*shares[:a], arms[a], *shares[a + 1 :]]) for a in range(len(shares))])


def structure_tensor(where: NDArray) -> NDArray:
    """The sum of g g over each window, [window, d, d], for the gradient g of ``where`` at its inner corners."""
    dimension = where.ndim - 1
    gradient = []
    for axis in range(dimension):
        part = where.astype(np.int8)
        for other in range(dimension):
            lines = part.swapaxes(0, other)
            if len(lines) == 1:
                lines = 0 * lines if other == axis else lines
            else:
                lines = lines[1:] - lines[:-1] if other == axis else lines[1:] + lines[:-1]
            part = lines.swapaxes(0, other)
        gradient.append(part.reshape(-1, part.shape[-1]))
    return np.einsum("icw,jcw->wij", *[np.array(gradient, np.float32)] * 2)  # of small whole numbers, so it is exact


class Interfaces:
    """Finds the normal in each of some windows, from the places of their materials.

    It points to the materials' centroids, which is the more accurate on smooth surfaces. Where those lie near the
    middle, as that of a thin layer through it does, the gradients within the window decide.
    """

    def __init__(self, count: int, dimension: int) -> None:
        self._centroids, self._gradients = np.zeros((2, count, dimension, dimension))
        self._planar = np.zeros(count)

    def add(self, numbers: NDArray, where: NDArray, overlaps: Sequence[NDArray], shares: NDArray) -> None:
        """Add one material, which lies at ``where``, to each of the windows with these ``numbers``."""
        moment = centroid_moment(where, overlaps)
        self._centroids[numbers] += moment[:, :, None] * moment[:, None]
        self._planar[numbers] += (shares * (1 - shares) / 2) ** 2  # the squared moment of a layer on one face
        self._gradients[numbers] += structure_tensor(where)

    def normals(self, spacing: Sequence[float]) -> NDArray:
        """The normals [window, d] in coarse voxels with these edges. They are zero where no direction stands out."""
        normals, seen = np.zeros(self._centroids.shape[:2]), self._planar > 0
        gradients = self._gradients[seen]
        sizes = np.maximum(np.einsum("wii->w", gradients), 1)  # those of a chequerboard cancel
        spread = self._centroids[seen] / self._planar[seen, None, None] + _GRADIENTS * gradients / sizes[:, None, None]
        values, vectors = np.linalg.eigh(spread)
        clear = values[:, -2] < _AMBIGUOUS * values[:, -1] - 1e-12
        normals[seen] = np.where(clear[:, None], vectors[:, :, -1] / spacing, 0.0)
        return normals
