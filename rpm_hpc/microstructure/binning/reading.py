"""Reads a rank's block of a binned image. Of the fine image it holds only a few layers at a time."""

import dataclasses
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from rpm_hpc.materials.composites import Composites
from rpm_hpc.materials.table import MaterialTable
from rpm_hpc.microstructure.assignment import Assignment, row_type
from rpm_hpc.microstructure.binning import windows
from rpm_hpc.microstructure.binning.coarse_grid import CoarseGrid
from rpm_hpc.microstructure.binning.layers import Layers
from rpm_hpc.microstructure.binning.mixtures import Collection, Mixtures
from rpm_hpc.microstructure.voxel_data import Block, stored_index
from rpm_hpc.operators.variation import Layout, Variation
from rpm_hpc.parallel.decomposition import Box, Decomposition, box_shape, shifted


def read_binned(
    assignment: Assignment, table: MaterialTable, coarse: CoarseGrid, spacing: Sequence[float], grid: Decomposition
) -> Block:
    """Read this rank's block. ``table`` has the assignment's rows, and ``spacing`` is the coarse one. Collective."""
    comm, size = grid.comm, len(table.stiffness)
    reader = _Reader(assignment, table, coarse, spacing, grid)
    reader.read()
    mixtures, numbers, rounding = reader.found.shared(comm)
    rows = reader.rows
    counts = np.zeros(size + len(mixtures))
    renumbered = np.concatenate([np.arange(size), size + numbers])
    for piece in grid.pieces():
        rows[piece] = renumbered[rows[piece]]
        counts += np.bincount(rows[piece].ravel(), minlength=len(counts))
    counts = comm.sum(counts)
    volumes = counts[:size] + np.bincount(mixtures.rows, mixtures.amounts[:, 0], size) / coarse.volume
    least, most = reader.normalise_factors(len(counts))

    kept = np.append(volumes > 0, np.ones(len(mixtures), bool))
    present, places = np.flatnonzero(kept[:size]), np.cumsum(kept) - 1
    volume, weighted = mixtures.amounts.T
    composites = Composites(
        table.rows(present).scaled(least[present], most[present]),
        mixtures.kinds,
        rows=places[mixtures.rows],
        shares=volume / np.bincount(mixtures.kinds, volume)[mixtures.kinds],
        factors=weighted / volume * most[size + mixtures.kinds] / most[mixtures.rows],
        normals=mixtures.normals.astype(float),
    )
    return Block(
        rows=places.astype(row_type(kept.sum()))[rows],
        variation=reader.variation,
        table=dataclasses.replace(composites.table(), least=(least / most)[kept], most=most[kept]),
        counts=counts[kept],
        composites=composites,
        present=present,
        volumes=volumes[present],
        grains_merged=not rounding.grains,
    )


class _Reader:
    """Fills ``rows`` [z, y, x]. A row beyond the table's stands for a kind of composite voxel in ``found``."""

    def __init__(
        self,
        assignment: Assignment,
        table: MaterialTable,
        coarse: CoarseGrid,
        spacing: Sequence[float],
        grid: Decomposition,
    ) -> None:
        self._assignment, self._table = assignment, table
        self._coarse, self._spacing, self._grid = coarse, spacing, grid
        self._dimension = len(grid.shape)
        self._block = grid.block[::-1][: self._dimension]
        size = len(table.stiffness)
        layout = Layout.of([phase.material for phase in assignment.phases], self._dimension)
        self._scaled = layout.scaled
        self._least, self._most = np.full(size, np.inf), np.zeros(size)
        self.rows: NDArray = np.zeros(grid.local_shape, np.uint32)
        self.variation = Variation.blank(layout, grid.padded().local_shape)
        self.found = Collection(assignment.row_phase, self._dimension)

    def read(self) -> None:
        """Read the fine voxels under this rank's block, and merge them. Collective."""
        assignment, stored = self._assignment, self._assignment.image.axes
        layers = Layers(self._coarse, self._block, "xyz".index(stored[0]) if stored else None, self._merge)

        def take(part: Box, values: NDArray, found: NDArray) -> None:
            rows: NDArray = found.astype(row_type(len(self._table.stiffness)))
            layers.take(part, [rows, values] if self._scaled else [rows])

        empty = 0 in self._grid.local_shape
        fine = (slice(0, 0),) * self._dimension if empty else self._coarse.under(self._block)
        assignment.count(self._grid.comm, [fine], also=take)

    def normalise_factors(self, size: int) -> tuple[NDArray, NDArray]:
        """Divides the voxels' factors by the largest in their row; returns each row's least and largest. Collective."""
        if not self._scaled:
            return np.ones(size), np.ones(size)
        comm, factors, added = self._grid.comm, self.variation.values[0], (0, size - len(self._most))
        least, most = np.pad(self._least, added, constant_values=np.inf), np.pad(self._most, added)
        for piece in self._grid.pieces():
            np.minimum.at(least, self.rows[piece].ravel(), factors[piece].ravel())
            np.maximum.at(most, self.rows[piece].ravel(), factors[piece].ravel())
        least, most = comm.min(least), comm.max(most)
        for piece in self._grid.pieces():
            factors[piece] /= most[self.rows[piece]]
        return np.where(most > 0, least, 1), np.where(most > 0, most, 1)

    def _merge(self, tile: Box, fine: list[NDArray]) -> None:
        """Set the coarse voxels of a ``tile`` from the rows under it and, if phases are scaled, the image's values."""
        spans = [self._coarse.window(axis, run) for axis, run in enumerate(tile)]
        places = [along - along[0, 0] for along, _ in spans]
        voxels = np.indices(box_shape(tile)).reshape(self._dimension, -1)
        overlaps = [overlap[:, along] for (_, overlap), along in zip(spans, voxels)]
        rows = windows.gathered(fine[0], places)
        coarse_rows = rows[(0,) * self._dimension].astype(np.uint32)
        mixed = np.flatnonzero((rows != rows[(0,) * self._dimension]).any(axis=tuple(range(self._dimension))))
        relative = None
        if self._scaled:
            means, relative = self._factors(rows, windows.gathered(fine[1], places), overlaps)
            self.variation.set_factors(self._stored(tile), means.reshape(box_shape(tile)).T)
            relative = relative.take(mixed, axis=-1)
        if mixed.size:
            each = self._mixtures(rows.take(mixed, axis=-1), relative, [overlap[:, mixed] for overlap in overlaps])
            coarse_rows[mixed] = len(self._table.stiffness) + self.found.add(each)
        self.rows[self._stored(tile)] = coarse_rows.reshape(box_shape(tile)).T

    def _factors(self, rows: NDArray, values: NDArray, overlaps: list[NDArray]) -> tuple[NDArray, NDArray]:
        """The mean factor of what is not void in each window, and the fine voxels' factors relative to that."""
        factors, solid = self._assignment.factors_of(values, rows), self._table.solid[rows]
        np.minimum.at(self._least, rows.ravel(), factors.ravel())
        np.maximum.at(self._most, rows.ravel(), factors.ravel())
        volumes = windows.integral(solid, overlaps)
        totals = windows.integral(factors * solid, overlaps)
        means = np.divide(totals, volumes, out=np.ones_like(totals), where=volumes > 0)
        return means, factors / means

    def _mixtures(self, rows: NDArray, factors: NDArray | None, overlaps: list[NDArray]) -> Mixtures:
        """A kind for each of these windows, which all hold several materials."""
        count, within = rows.shape[-1], tuple(range(self._dimension))
        layered = self._table.has_shear[rows].all(axis=within)
        interfaces = windows.Interfaces(count, self._dimension)
        entries = []
        for numbers, row, where in windows.constituents(rows):
            own = [overlap[:, numbers] for overlap in overlaps]
            volume = windows.integral(where, own)
            weighted = volume if factors is None else windows.integral(where * factors.take(numbers, axis=-1), own)
            entries.append((numbers, row, np.column_stack([volume, weighted * self._table.solid[row]])))
            if (wanted := layered[numbers]).any():
                shares = volume[wanted] / self._coarse.volume
                interfaces.add(numbers[wanted], where.compress(wanted, axis=-1), [o[:, wanted] for o in own], shares)
        voxels, materials, amounts = map(np.concatenate, zip(*entries))
        return Mixtures.of_voxels(voxels, materials, amounts, interfaces.normals(self._spacing))

    def _stored(self, tile: Box) -> tuple[slice | NDArray | int, ...]:
        """A tile's index into the block's arrays [z, y, x]."""
        return stored_index(shifted(tile, self._block, -1))
