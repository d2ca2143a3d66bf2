"""A rank's nodes with one ghost layer above on each axis, as one flat row.

An element has the place of its lowest corner, so its other corners lie at fixed distances from it, and a sweep is a
single loop. The places of the ghosts hold no element.
"""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import DTypeLike, NDArray

from rpm_hpc.compiled.kernel import kernel
from rpm_hpc.parallel import halo
from rpm_hpc.parallel.decomposition import Box, Decomposition
from rpm_hpc.parallel.memory import aligned_zeros

#: Chunks are multiples of this many places, which is the widest pack.
PACK = 16


class Lattice:
    """Cut into ``chunks`` runs of ``chunk`` places, each of about ``wanted``.

    Attributes
    ----------
    strides : from a node to the next along y and z
    reach : from an element's lowest corner to its highest
    """

    def __init__(self, grid: Decomposition, wanted: int) -> None:
        self.grid, self._deep = grid, len(grid.shape) - 2
        nz, ny, nx = grid.local_shape
        self._shape = (nz + self._deep, ny + 1, nx + 1)
        self.strides = (nx + 1, self._deep * (ny + 1) * (nx + 1))
        self.reach = 1 + sum(self.strides)
        places = nz * (ny + 1) * (nx + 1)
        self.chunks = math.ceil(places / wanted)
        self.chunk = PACK * math.ceil(places / max(self.chunks, 1) / PACK)

    def zeros(self, components: int, dtype: DTypeLike) -> NDArray:
        """[component, place], with room for the corners of a pack beyond the last chunk."""
        length = self.chunks * self.chunk + PACK * (2 + self.reach // PACK)
        return aligned_zeros((components, length), dtype)

    def block(self, field: NDArray) -> NDArray:
        """A view [component, z, y, x] of the rank's own nodes, or of its elements."""
        nz, ny, nx = self.grid.local_shape
        return self._ghosted(field)[:, :nz, :ny, :nx]

    def places(self, piece: Box) -> NDArray:
        """The places [z, y, x] of a piece of the block."""
        z, y, x = np.ogrid[piece]
        return (z * self._shape[1] + y) * self._shape[2] + x

    def add(self, nodes: NDArray, steps: Sequence[tuple[NDArray, float]]) -> None:
        """Add fields [component, z, y, x], each times its length, to ``nodes``: two in each pass over them."""
        for first in range(0, len(steps), 2):
            second = steps[first + 1] if first + 1 < len(steps) else (steps[first][0], 0.0)
            _add_rows(nodes, *steps[first], *second, *self.strides)

    def fill_ghosts(self, nodes: NDArray) -> None:
        """Collective among the ranks that are not idle."""
        ghosted, (along_z, along_y) = self._ghosted(nodes), self.grid.lines
        ghosted[:, :, -1] = halo.passed_on(self.grid, along_y, ghosted[:, :, 0], step=-1)
        if self._deep:
            ghosted[:, -1] = halo.passed_on(self.grid, along_z, ghosted[:, 0], step=-1)
        ghosted[..., -1] = ghosted[..., 0]

    def collect(self, forces: NDArray, factor: float, out: NDArray) -> None:
        """``out = factor * forces``, with the ghosts' added to their owners'; ``forces`` is cleared.

        Collective among the ranks that are not idle.
        """
        ghosted, (along_z, along_y) = self._ghosted(forces), self.grid.lines
        if self._deep:
            ghosted[:, 0] += halo.passed_on(self.grid, along_z, ghosted[:, -1], step=1)
            ghosted[:, -1] = 0
        ghosted[:, :, 0] += halo.passed_on(self.grid, along_y, ghosted[:, :, -1], step=1)
        ghosted[:, :, -1] = 0
        _drain_rows(forces, out, forces.dtype.type(factor), *self.strides)

    def _ghosted(self, field: NDArray) -> NDArray:
        return field[:, : math.prod(self._shape)].reshape(len(field), *self._shape)


@kernel
def _add_rows(nodes: NDArray, first: NDArray, a: float, second: NDArray, b: float, row: int, layer: int) -> None:
    components, nz, ny, nx = first.shape
    for c in range(components):
        for z in range(nz):
            for y in range(ny):
                target, one, other = nodes[c, z * layer + y * row :], first[c, z, y], second[c, z, y]
                for x in range(nx):
                    target[x] += a * one[x] + b * other[x]


@kernel
def _drain_rows(forces: NDArray, out: NDArray, factor: float, row: int, layer: int) -> None:
    components, nz, ny, nx = out.shape
    for c in range(components):
        for z in range(nz):
            for y in range(ny):
                source, target = forces[c, z * layer + y * row :], out[c, z, y]
                first = source[0]
                for x in range(nx):
                    target[x] = factor * source[x]
                    source[x] = 0
                target[0], source[nx] = factor * (first + source[nx]), 0  # the ghost along x
