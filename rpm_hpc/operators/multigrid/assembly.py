"""The finest level's nodes and matrix, for making the first coarse level. Only a few rows exist at a time."""

import itertools
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from rpm_hpc.operators.element import corners
from rpm_hpc.operators.multigrid.axes import Axis
from rpm_hpc.operators.multigrid.couplings import Couplings
from rpm_hpc.operators.multigrid.sparse import Nodes, Pattern

_CHUNK_NODES = 2048


class VoxelMatrix:
    """The matrix of this rank's voxels, on its solid nodes and those just above its block. Collective.

    Attributes
    ----------
    offsets : where each node is in a field of the finest level, or -1 for a node that another rank owns
    """

    def __init__(self, couplings: Couplings, axes: list[Axis]) -> None:
        layout, grid, rows = couplings.layout, couplings.layout.grid, couplings.rows.copy()
        self._moduli, self._stencil = couplings.moduli, _HalfStencil(couplings)
        solid = layout.at_nodes(couplings.bounds > 0, rows)

        cut = [length < whole for length, whole in zip(grid.local_shape, grid.extent)]
        reach = (slice(low, low + length + more) for low, length, more in zip(layout.below, grid.local_shape, cut))
        local = np.argwhere(solid[*reach])
        self._at = layout.offsets(local)
        self.offsets = np.where((local < grid.local_shape).all(axis=1), self._at, -1)
        places = ((local + np.array([run.start for run in grid.block])) % grid.extent).astype(np.int32, order="C")
        self.nodes = Nodes(grid.comm, axes, places, np.ravel_multi_index(tuple(places.T), grid.extent))

        numbers = np.full(layout.shape, -1, np.int32)
        numbers.reshape(-1)[self._at] = np.arange(len(self._at))
        for axis in np.flatnonzero(layout.below):
            if cut[axis]:  # the ghost voxels are another rank's
                np.moveaxis(layout.ghosted(rows), axis, 0)[0] = len(self._moduli) - 1
            else:  # the ghost nodes are this rank's own
                along = np.moveaxis(layout.ghosted(numbers), axis, 0)
                along[0], along[-1] = along[-2], along[1]
        self._numbers, self._rows = numbers.reshape(-1), rows.reshape(-1)

    def links(self) -> Iterator[Pattern]:
        """The entries along the axes. They suffice, since a voxel's corners within a box are joined by its edges."""
        return (pattern for pattern, _ in self._chunks(self._stencil.along_axes))

    def rows(self) -> Iterator[tuple[Pattern, NDArray]]:
        for pattern, moduli in self._chunks(np.arange(len(self._stencil.neighbours))):
            yield pattern, (moduli @ self._stencil.blocks).reshape(len(pattern.columns), -1)

    def _chunks(self, chosen: NDArray) -> Iterator[tuple[Pattern, NDArray]]:
        """The entries for some of the stencil's neighbours, and the moduli [node, (voxel, modulus)] round the nodes."""
        stencil = self._stencil
        for first in range(0, len(self._at), _CHUNK_NODES):
            at = self._at[first : first + _CHUNK_NODES, None]
            moduli = self._moduli.take(self._rows.take(at + stencil.voxels), axis=0).reshape(len(at), -1)
            joined = abs(moduli) @ stencil.joins[:, chosen] > 0
            columns = np.where(joined, self._numbers.take(at + stencil.neighbours[chosen], mode="clip"), -1)
            yield Pattern(first, np.arange(len(at) + 1) * len(chosen), columns.ravel()), moduli


class _HalfStencil:
    """A node's row of U: half of its own block, and the blocks of the neighbours that come after it.

    Attributes
    ----------
    voxels, neighbours : their distances from the node in a field of the finest level
    along_axes : which neighbours are one step along an axis
    joins : [(voxel, modulus), neighbour]
    blocks : [(voxel, modulus), (neighbour, unknown, unknown)]
    """

    def __init__(self, couplings: Couplings) -> None:
        layout = couplings.layout
        moduli, count, _, unknowns, _ = couplings.matrices.shape
        dimension = len(couplings.scale)
        ends = np.array(list(corners(dimension)))
        pairs = {
            (own, other): tuple(ends[other] - ends[own])
            for own, other in itertools.product(range(count), repeat=2)
            if layout.to_corners[other] >= layout.to_corners[own] and couplings.joins[:, own, other].any()
        }
        steps = sorted(set(pairs.values()))
        self.voxels, self.neighbours = -layout.to_corners, np.array(steps) @ layout.strides[::-1][:dimension]
        self.along_axes = np.flatnonzero(np.abs(steps).sum(axis=1) == 1)
        joins, blocks = np.zeros((count, moduli, len(steps))), np.zeros((count, moduli, len(steps), unknowns, unknowns))
        for (own, other), step in pairs.items():
            joins[own, :, steps.index(step)] = couplings.joins[:, own, other]
            blocks[own, :, steps.index(step)] = couplings.matrices[:, own, other] * (0.5 if own == other else 1)
        self.joins, self.blocks = joins.reshape(count * moduli, -1), blocks.reshape(count * moduli, -1)
