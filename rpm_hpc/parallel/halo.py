"""The ghosts of a rank's block: one layer of values from its periodic neighbours, edges and corners included.

They are stored in one of two ways, and :func:`_shifted` sends the messages of both.

- A :class:`GhostLayout` has them in the block's own array, so that a neighbour is a fixed distance away in memory.
  It serves every array that an operator owns.
- A :class:`Halo` has them beside the block. It serves the solver's vectors and the cell's values per voxel. Those have
  no room for ghosts, and a copy with room would cost a field of memory and a pass over it in every iteration.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from rpm_hpc.parallel.decomposition import Decomposition

#: The axes of a stored block.
Z, Y, X = range(3)


class GhostLayout:
    """Arrays [..., z, y, x] that hold a block with ghosts ``below`` it, ``above`` it or both, along each axis.

    A 2D grid has none along z. With a ``pitch``, each row along x is that long and ends in unused entries.

    Attributes
    ----------
    below, above : the number of ghost layers on that side, along z, y and x
    shape : that of such an array, with its unused entries
    """

    def __init__(self, grid: Decomposition, *, below: bool = True, above: bool = True, pitch: int = 0) -> None:
        self.grid = grid
        depths = (len(grid.shape) - 2, 1, 1)
        self.below, self.above = ([depth * side for depth in depths] for side in (below, above))
        nz, ny, nx = map(sum, zip(self.below, grid.local_shape, self.above))
        self.shape = (nz, ny, pitch or nx)
        self._ghosted = np.s_[..., :nz, :ny, :nx]
        z, y, x = (slice(first, first + length) for first, length in zip(self.below, grid.local_shape))
        self._block = np.s_[..., z, y, x]
        # Each ghost layer with its axis, the layer that it copies, and the step from that layer's rank to its own.
        # A layer includes the ghosts of the axes before it, which fills the edges and corners.
        self._layers = []
        for axis in () if grid.idle else (X, Y, Z):
            first, last = self.below[axis], self.below[axis] + grid.local_shape[axis] - 1
            if self.below[axis]:
                self._layers.append((axis, _layer(axis, first - 1), _layer(axis, last), 1))
            if self.above[axis]:
                self._layers.append((axis, _layer(axis, last + 1), _layer(axis, first), -1))

    def ghosted(self, field: NDArray) -> NDArray:
        """A view [..., z, y, x] of the block and its ghosts, without the unused entries."""
        return field[self._ghosted]

    def block(self, field: NDArray) -> NDArray:
        """A view [..., z, y, x] of the rank's own values."""
        return self.ghosted(field)[self._block]

    def with_ghosts(self, values: NDArray, unused: int = 0) -> NDArray:
        """A new array with the block's ``values``, their ghosts, and ``unused`` in its other entries. Collective."""
        field = np.full((*values.shape[:-3], *self.shape), unused, values.dtype)
        field[self._block] = values
        self.fill_ghosts(field)
        return field

    def fill_ghosts(self, field: NDArray) -> None:
        """Copy each ghost from the rank that owns it. Collective among the ranks that are not idle."""
        ghosted = self.ghosted(field)
        for axis, ghosts, owners, step in self._layers:
            ghosted[ghosts] = _shifted(self.grid, axis, ghosted[owners], step)

    def add_ghosts_to_owners(self, field: NDArray, axes: Sequence[int] = (Z, Y, X)) -> None:
        """The transpose of :meth:`fill_ghosts`, which leaves them zero. Collective among ranks that are not idle."""
        ghosted = self.ghosted(field)
        for axis, ghosts, owners, step in reversed(self._layers):
            if axis in axes:
                ghosted[owners] += _shifted(self.grid, axis, ghosted[ghosts], -step)
                ghosted[ghosts] = 0


class Halo(NamedTuple):
    """The ghosts of a block [component, z, y, x]; index 0 is below it, and 1 above. It spans x, so that has none."""

    #: [2, component, z, x]
    rows: NDArray
    #: [2, component, y + 2, x], with the ghosts along y; empty in 2D
    layers: NDArray


def exchange(grid: Decomposition, field: NDArray) -> Halo:
    """Fetch the halo of ``field``. Collective among the ranks that are not idle."""
    components, _, ny, nx = field.shape
    rows = np.array([_shifted(grid, Y, field[:, :, -1], 1), _shifted(grid, Y, field[:, :, 0], -1)])
    if len(grid.shape) == 2:
        return Halo(rows, np.empty((2, 0, 0, 0), field.dtype))
    layers = np.empty((2, components, ny + 2, nx), field.dtype)
    for layer, z, step in zip(layers, (-1, 0), (1, -1)):
        layer[:, 0], layer[:, 1:-1], layer[:, -1] = rows[0, :, z], field[:, z], rows[1, :, z]
        layer[:] = _shifted(grid, Z, layer, step)
    return Halo(rows, layers)


def _layer(axis: int, position: int) -> tuple[Any, ...]:
    """The index of one layer across ``axis`` in an array [..., z, y, x]."""
    return (..., position, *[slice(None)] * (X - axis))


def _shifted(grid: Decomposition, axis: int, layer: NDArray, step: int) -> NDArray:
    """Send ``layer`` to the rank ``step`` further along ``axis``, and return that of the rank as far behind."""
    line = (*grid.lines, None)[axis]
    if line is None:
        return layer
    sent, received = np.ascontiguousarray(layer), np.empty(layer.shape, layer.dtype)
    with grid.comm.profile.part("halo", messages=1, sent=sent.nbytes):
        line.Sendrecv(sent, (line.rank + step) % line.size, 0, received, (line.rank - step) % line.size, 0)
    return received
