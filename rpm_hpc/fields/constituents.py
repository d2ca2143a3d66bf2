"""The strain and the stress in each material of a composite voxel, by the rule that gave the voxel its stiffness."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from rpm_hpc.materials.composites import Composites

# Each voxel takes a matrix for each of its materials, so only this many are worked on at a time.
_VOXELS = 1 << 13


class Constituents:
    """The materials inside the composite voxels of a cell that is ``temperature_change`` degrees warmer."""

    def __init__(self, composites: Composites, temperature_change: float) -> None:
        self._composites, self._temperature_change = composites, temperature_change
        self._localisations = composites.localisations()

    def fields(
        self, kinds: NDArray, factors: NDArray, strain: NDArray
    ) -> Iterator[tuple[NDArray, NDArray, dict[str, NDArray]]]:
        """Yields each material's row, its share of its voxel, and its fields [component, material] by name.

        The voxels are of these ``kinds``, and have these ``factors`` and this ``strain`` [component, voxel].
        """
        composites = self._composites
        for start in range(0, len(kinds), _VOXELS):
            own = kinds[start : start + _VOXELS]
            counts = np.diff(composites.starts)[own]
            voxels = np.repeat(np.arange(len(own)), counts)
            entries = (composites.starts[own] - np.cumsum(counts) + counts)[voxels] + np.arange(len(voxels))
            fields = self._fields(entries, factors[start + voxels], strain[:, start + voxels].T)
            yield composites.rows[entries], composites.shares[entries], fields

    def _fields(self, entries: NDArray, factors: NDArray, voxel_strain: NDArray) -> dict[str, NDArray]:
        table = self._composites.materials.rows(self._composites.rows[entries])
        physics, factors = table.physics, factors * self._composites.factors[entries]
        strain = np.einsum("eij,ej->ei", self._localisations[entries], self._state(voxel_strain * physics.mandel))
        stress = np.einsum("eij,ej->ei", table.stiffness, strain) - self._temperature_change * table.thermal
        stress = stress.T * factors
        mandel = physics.mandel[:, None]
        fields = {physics.words["strain"]: strain.T / mandel, physics.words["stress"]: stress / mandel}
        if "von_mises" not in physics.derived:
            return fields
        if physics.dimension == 2:
            out_of_plane = np.zeros((3, len(entries)))
            if len(table.out_of_plane):
                out_of_plane = np.einsum("eij,ej->ie", table.out_of_plane, self._state(strain)) * factors
            stress = np.insert(stress, [2, 2, 2], out_of_plane, axis=0)
        return fields | {"von_mises": physics.derived["von_mises"](stress)[None]}

    def _state(self, strain: NDArray) -> NDArray:
        return np.column_stack([strain, np.full(len(strain), self._temperature_change)])
