"""A rank's nodes as one flat row, for the sweep of the nonlinear laws.

An element has the place of its lowest corner, so its other corners lie at fixed distances from it, and a sweep is a
single loop. The places of the ghosts hold no element. There are ghosts only above the block, and the forces on them go
back to their owners. With ghosts on both sides, a rank would also keep the state of its neighbours' outer elements, and
apply their laws again.
"""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import DTypeLike, NDArray

from rpm_hpc.compiled.kernel import kernel
from rpm_hpc.parallel.decomposition import Box, Decomposition
from rpm_hpc.parallel.halo import GhostLayout, Y, Z
from rpm_hpc.parallel.memory import aligned_zeros

#: Chunks are multiples of this many places, which is the widest pack.
PACK = 16


class Lattice(GhostLayout):
    """Fields are [component, place]. They are swept in ``chunks`` runs of ``chunk`` places, which is about ``wanted``.

    Attributes
    ----------
    strides : the distance from a node to the next along y and z
    reach : the distance from an element's lowest corner to its highest
    """

    def __init__(self, grid: Decomposition, wanted: int) -> None:
        super().__init__(grid, below=False)
        _, ny, nx = self.shape
        self.strides = (nx, self.above[Z] * ny * nx)
        self.reach = 1 + sum(self.strides)
        places = grid.local_shape[Z] * ny * nx
        self.chunks = math.ceil(places / wanted)
        self.chunk = PACK * math.ceil(places / max(self.chunks, 1) / PACK)

    def zeros(self, components: int, dtype: DTypeLike) -> NDArray:
        """A new field, with room for the corners of a pack beyond the last chunk."""
        length = self.chunks * self.chunk + PACK * (2 + self.reach // PACK)
        return aligned_zeros((components, length), dtype)

    def ghosted(self, field: NDArray) -> NDArray:
        return field[:, : math.prod(self.shape)].reshape(len(field), *self.shape)

    def places(self, piece: Box) -> NDArray:
        """The places [z, y, x] of a piece of the block."""
        z, y, x = np.ogrid[piece]
        return (z * self.shape[1] + y) * self.shape[2] + x

    def add(self, nodes: NDArray, steps: Sequence[tuple[NDArray, float]]) -> None:
        """Add fields [component, z, y, x], each times its length, to ``nodes``: two in each pass over them."""
        for first in range(0, len(steps), 2):
            second = steps[first + 1] if first + 1 < len(steps) else (steps[first][0], 0.0)
            _add_rows(nodes, *steps[first], *second, *self.strides)

    def collect(self, forces: NDArray, factor: float, out: NDArray) -> None:
        """``out = factor * forces``, with the ghosts' added to their owners'; ``forces`` is cleared.

        Collective among the ranks that are not idle.
        """
        self.add_ghosts_to_owners(forces, axes=(Z, Y))  # the kernel adds those along x as it passes them
        _drain_rows(forces, out, forces.dtype.type(factor), *self.strides)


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
                target[0], source[nx] = factor * (first + source[nx]), 0
