"""Means over a sample whose voxels each have a material of their own."""

from collections.abc import Callable, Iterator

import numpy as np
from numpy.typing import NDArray

from rpm_hpc.cell.cell import Cell
from rpm_hpc.materials.mixture import Mixture
from rpm_hpc.operators.pointwise import Pointwise
from rpm_hpc.operators.stiffness import AnisotropicStiffness, DirectedStiffness
from rpm_hpc.operators.variation import Layout, Variation


def mixture_of(cell: Cell) -> Mixture:
    """That of the image's own materials, or, where they vary from voxel to voxel, of the voxels that are solved."""
    return VoxelMixture(cell) if cell.variation.layout.count else cell.materials


class VoxelMixture(Mixture):
    """Both methods are collective."""

    def __init__(self, cell: Cell) -> None:
        super().__init__(cell.table, cell.row_fractions)
        self._cell = cell

    def mean_matrix(self, matrices: NDArray, power: int = 1) -> NDArray:
        physics, angles = self.table.physics, self._cell.variation.layout.angles
        total = np.zeros((physics.size, physics.size))
        for rows, variation in self._sample():
            weights = np.ones(len(rows)) * np.float_power(variation.factors, power)
            if not angles:
                total += np.einsum("r,rij", np.bincount(rows, weights, len(matrices)), matrices)
                continue
            turns = Variation(Layout(angles=angles), variation.values[-angles:])
            law = Pointwise(DirectedStiffness(AnisotropicStiffness(physics)), matrices, rows, turns)
            total += [law(np.outer(unit, weights)).sum(axis=1) for unit in np.eye(physics.size)]
        return self._cell.comm.sum((total + total.T) / 2) / self._cell.volume

    def mean_of(self, function: Callable[[NDArray], NDArray], moduli: NDArray) -> NDArray:
        total = np.zeros(moduli.shape[1])
        for rows, variation in self._sample():
            total += function(moduli[rows] * np.reshape(variation.factors, (-1, 1))).sum(axis=0)
        return self._cell.comm.sum(total) / self._cell.volume

    def _sample(self) -> Iterator[tuple[NDArray, Variation]]:
        """This rank's voxels that are not outside, a flat run at a time."""
        cell = self._cell
        for piece in cell.grid.pieces():
            inside = cell.row_inside[cell.rows[piece]]
            yield cell.rows[piece][inside], cell.variation.at(piece).at([inside])
