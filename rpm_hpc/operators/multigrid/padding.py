"""The layout of the finest level's fields: a rank's block with one ghost on every side.

A neighbour is then a fixed distance away in memory, so a pack of nodes may start anywhere in a layer.
Voxels have the place of their lowest corner.
"""

import math

import numpy as np
from numpy.typing import NDArray

from rpm_hpc.operators.element import corners
from rpm_hpc.parallel import halo
from rpm_hpc.parallel.decomposition import Decomposition

_MOST_LANES = 16


class Padding:
    """Fields are [..., z, y, x]. Each layer ends in spare rows, into which a last pack may reach.

    Attributes
    ----------
    low : the number of ghosts below the block along z, y and x; a 2D grid has none along z
    strides : the distance to the next node along z, y and x
    to_corners : the distance from a voxel to each of its corners
    """

    def __init__(self, grid: Decomposition) -> None:
        self.grid = grid
        self.low = (len(grid.shape) - 2, 1, 1)
        self._ghosted = nz, ny, nx = [length + 2 * low for length, low in zip(grid.local_shape, self.low)]
        self.shape = (nz, ny + 1 + math.ceil(_MOST_LANES / nx), nx)
        self.strides = np.array([self.shape[1] * nx, nx, 1])
        self.to_corners = np.array(list(corners(len(grid.shape)))) @ self.strides[::-1][: len(grid.shape)]

    def ghosted(self, field: NDArray) -> NDArray:
        """A view without the spare rows."""
        return field[..., : self._ghosted[1], :]

    def block(self, field: NDArray) -> NDArray:
        """A view without the ghosts either."""
        z, y, x = (slice(low, low + length) for low, length in zip(self.low, self.grid.local_shape))
        return field[..., z, y, x]

    def offsets(self, places: NDArray) -> NDArray:
        """Where the nodes at ``places`` [node, 3] of the block are in a flattened field."""
        return (places + self.low) @ self.strides

    def padded(self, rows: NDArray, void: int) -> NDArray:
        """A block [z, y, x] of row numbers with its ghosts. Spare rows get the last number, ``void``. Collective."""
        field = np.full((1, *self.shape), void, np.min_scalar_type(void))
        self.block(field)[0] = rows
        self.fill_ghosts(field)
        return field[0]

    def void_above(self, rows: NDArray, void: int) -> None:
        """Overwrite the ghost voxels above the block, which touch none of its nodes."""
        for axis in np.flatnonzero(self.low):
            np.moveaxis(self.ghosted(rows), axis, 0)[-1] = void

    def fill_ghosts(self, field: NDArray) -> None:
        """Of a field [component, z, y, x]. Collective."""
        if self.grid.idle:
            return
        around, ghosted = halo.exchange(self.grid, self.block(field)), self.ghosted(field)
        layers = slice(self.low[0], self.shape[0] - self.low[0])
        ghosted[:, layers, 0, 1:-1], ghosted[:, layers, -1, 1:-1] = around.rows
        if self.low[0]:
            ghosted[:, 0, :, 1:-1], ghosted[:, -1, :, 1:-1] = around.layers
        ghosted[..., 0], ghosted[..., -1] = ghosted[..., -2], ghosted[..., 1]

    def at_nodes(self, table: NDArray, rows: NDArray) -> NDArray:
        """For each node, the sum of ``table`` [row, corner] over the voxels that have it as that corner."""
        nodes = np.zeros(rows.size, table.dtype)
        for column, distance in zip(table.T, self.to_corners):
            nodes[distance:] += column[rows.reshape(-1)[: rows.size - distance]]
        return nodes.reshape(self.shape)
