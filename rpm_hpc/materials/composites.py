"""The materials of composite voxels: a laminate between solids, and Voigt's mean beside a pore or a fluid.

After Kabel, Merkert and Schneider (2015). A state is a Mandel strain followed by the change of temperature.
"""

from __future__ import annotations

import functools
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from rpm_hpc.materials.table import MaterialTable
from rpm_hpc.physics import Physics

# Kinds are worked on this many at a time, which bounds the temporaries.
_CHUNK = 1024


@dataclass(frozen=True, eq=False)
class Composites:
    """Kinds of composite voxel. Each has an entry for each of its materials; entries are in the order of the kinds.

    Attributes
    ----------
    materials : the table that ``rows`` refer to
    kinds, rows : [entry]
    shares : [entry], of the voxel's volume
    factors : [entry], on the moduli of the row
    normals : [kind, axis], across the layers and of any length; zero where no direction stands out
    """

    materials: MaterialTable
    kinds: NDArray
    rows: NDArray
    shares: NDArray
    factors: NDArray
    normals: NDArray

    def __len__(self) -> int:
        return len(self.normals)

    @functools.cached_property
    def starts(self) -> NDArray:
        """The first entry of each kind, and then the number of entries."""
        return np.searchsorted(self.kinds, np.arange(len(self) + 1))

    @property
    def main_rows(self) -> NDArray:
        """The material that fills most of each kind."""
        return self.rows[np.lexsort((-self.shares.round(12), self.kinds))[self.starts[:-1]]]

    @property
    def solid_beside_pores(self) -> NDArray:
        """The share of each kind that is solid and takes Voigt's mean with a pore or a fluid."""
        has_shear = self.materials.has_shear[self.rows]
        porous = np.bincount(self.kinds, ~has_shear, len(self)) > 0
        return np.bincount(self.kinds, self.shares * has_shear, len(self)) * porous

    def table(self) -> MaterialTable:
        """The rows of the materials, then one for each kind."""
        own, size = self.materials, self.materials.physics.size
        parts = [(own.stiffness, own.thermal, own.thermal_work, own.out_of_plane)]
        for chunk in self._chunks():
            energies, localisations = chunk._energies(), chunk._localisations()
            mean = chunk._mean(np.mean([each.mT @ energies @ each for each in localisations], axis=0))
            mean = (mean + mean.mT) / 2
            out_of_plane = own.out_of_plane
            if len(out_of_plane):
                scaled = out_of_plane[chunk.rows] * chunk.factors[:, None, None]
                out_of_plane = chunk._mean(scaled @ np.mean(localisations, axis=0))
            parts.append((mean[:, :size, :size], -mean[:, :size, size], mean[:, size, size], out_of_plane))
        stiffness, thermal, work, out_of_plane = map(np.concatenate, zip(*parts))
        return MaterialTable(own.physics, stiffness, thermal, work, out_of_plane)

    def localisations(self) -> NDArray:
        """[entry, n, n + 1]: the strain in each material, from the state of its voxel."""
        size = self.materials.physics.size
        parts = [np.mean(chunk._localisations(), axis=0)[:, :size] for chunk in self._chunks()]
        return np.concatenate([np.empty((0, size, size + 1)), *parts])

    def _chunks(self) -> list[Composites]:
        chunks = []
        for first in range(0, len(self), _CHUNK):
            last = min(first + _CHUNK, len(self))
            own = slice(self.starts[first], self.starts[last])
            entries = self.kinds[own] - first, self.rows[own], self.shares[own], self.factors[own]
            chunks.append(Composites(self.materials, *entries, self.normals[first:last]))
        return chunks

    def _energies(self) -> NDArray:
        """[entry, n + 1, n + 1]: twice a material's energy density, as a quadratic form of its state."""
        table = self.materials.rows(self.rows)
        thermal, work = -table.thermal[:, :, None], table.thermal_work[:, None, None]
        return np.block([[table.stiffness, thermal], [thermal.mT, work]]) * self.factors[:, None, None]

    def _mean(self, matrices: NDArray) -> NDArray:
        """The mean [kind, ...] of ``matrices`` [entry, ...], weighted by volume."""
        return np.add.reduceat(matrices * self.shares[:, None, None], self.starts[:-1])

    def _localisations(self) -> list[NDArray]:
        """The localisations of the laminates whose mean a kind is. Without a normal it has one across each axis."""
        directed = self.normals.any(axis=1, keepdims=True)
        axes = np.eye(self.materials.physics.dimension)
        return [
            self._laminated(np.where(directed, self.normals, axis)) for axis in axes[: 1 if directed.all() else None]
        ]

    def _laminated(self, normals: NDArray) -> NDArray:
        """[entry, n + 1, n + 1]: the state of each material, from that of its voxel.

        A layer's strain is the voxel's plus sym(jump normal). The jumps have a mean of zero, and give all layers
        the same traction. Beside a pore or a fluid there are none.
        """
        physics, size = self.materials.physics, self.materials.physics.size
        has_shear = np.logical_and.reduceat(self.materials.has_shear[self.rows], self.starts[:-1])
        layered = (has_shear & (np.diff(self.starts) > 1))[self.kinds, None, None]
        across = _strain_of_jump(physics, normals)[self.kinds]
        traction = across.mT @ self._energies()[:, :size]  # per unit of the state, before any jump
        compliance = np.linalg.inv(np.where(layered, traction[:, :, :size] @ across, np.eye(physics.unknowns)))
        common = np.linalg.solve(self._mean(compliance), self._mean(compliance @ traction))
        states = np.tile(np.eye(size + 1), (len(self.rows), 1, 1))
        states[:, :size] += np.where(layered, across @ compliance @ (common[self.kinds] - traction), 0)
        return states


def _strain_of_jump(physics: Physics, normals: NDArray) -> NDArray:
    """[kind, n, unknown]: sym(jump normal) as a Mandel vector, per unit of each component of the jump."""
    matrices = np.zeros((len(normals), physics.size, physics.unknowns))
    for component, terms in enumerate(physics.gradient):
        for unknown, axis, weight in terms:
            matrices[:, component, unknown] = weight * normals[:, axis]
    return matrices
