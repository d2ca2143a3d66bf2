"""The layout of the finest level's fields. A voxel has the place of its lowest corner."""

import math

import numpy as np
from numpy.typing import NDArray

from rpm_hpc.operators.element import corners
from rpm_hpc.parallel.decomposition import Decomposition
from rpm_hpc.parallel.halo import GhostLayout

_MAX_LANES = 16


class FineLayout(GhostLayout):
    """Ghosts on both sides, so that one pass over the voxels completes each node's force and can smooth it at once.

    A pack of nodes may start anywhere in a layer. Each layer ends in unused rows, into which its last pack may reach.

    Attributes
    ----------
    strides : the distance to the next node along z, y and x
    to_corners : the distance from a voxel to each of its corners
    """

    def __init__(self, grid: Decomposition) -> None:
        super().__init__(grid)
        nz, ny, nx = self.shape
        self.shape = (nz, ny + 1 + math.ceil(_MAX_LANES / nx), nx)
        self.strides = np.array([self.shape[1] * nx, nx, 1])
        self.to_corners = np.array(list(corners(len(grid.shape)))) @ self.strides[::-1][: len(grid.shape)]

    def offsets(self, places: NDArray) -> NDArray:
        """Where the nodes at ``places`` [node, 3] of the block are in a flattened field."""
        return (places + self.below) @ self.strides

    def material_rows(self, rows: NDArray, void: int) -> NDArray:
        """The block's ``rows`` [z, y, x] with their ghosts. Unused entries get the last row, ``void``. Collective."""
        return self.with_ghosts(rows.astype(np.min_scalar_type(void), copy=False), unused=void)

    def void_above(self, rows: NDArray, void: int) -> None:
        """Overwrite the ghost voxels above the block, which touch none of its nodes."""
        for axis in np.flatnonzero(self.above):
            np.moveaxis(self.ghosted(rows), axis, 0)[-1] = void

    def at_nodes(self, table: NDArray, rows: NDArray) -> NDArray:
        """For each node, the sum of ``table`` [row, corner] over the voxels that have it as that corner."""
        nodes = np.zeros(rows.size, table.dtype)
        for column, distance in zip(table.T, self.to_corners):
            nodes[distance:] += column[rows.reshape(-1)[: rows.size - distance]]
        return nodes.reshape(self.shape)
