"""The homogeneous reference medium of the Green operator."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from rpm_hpc.materials.table import MaterialTable
from rpm_hpc.physics import Physics


@dataclass(frozen=True)
class Reference:
    """An isotropic medium, by its two eigenvalues: d times the bulk modulus, and 2 G or k."""

    physics: Physics
    volumetric: float
    deviatoric: float

    @classmethod
    def by_rule(cls, rule: str, table: MaterialTable) -> Reference:
        """The "arithmetic" or "geometric" mean of the extreme moduli, or one "below" every solid.

        Only the arithmetic mean counts a void, or a fluid that is softer than the solids.
        """
        softest, stiffest = table.extremes
        if rule == "arithmetic":
            volumetric = softest[0] if table.solid.all() else 0.0
            deviatoric = softest[1] if table.has_shear.all() else 0.0
            moduli = (np.array([volumetric, deviatoric]) + stiffest) / 2
        elif rule == "geometric":
            softest_solid = table.extremes_with_shear[0] if table.has_shear.any() else softest
            moduli = np.sqrt(softest_solid) * np.sqrt(stiffest)
        else:
            moduli = softest / 2
        return cls(table.physics, *map(float, moduli))

    @classmethod
    def like(cls, table: MaterialTable) -> Reference:
        """The medium of a table's first row."""
        return cls(table.physics, *map(float, table.physics.isotropic_part(table.stiffness[0])))

    @property
    def matrix(self) -> NDArray:
        return self.physics.isotropic(self.volumetric, self.deviatoric)

    def spectrum(self, table: MaterialTable) -> tuple[float, float]:
        """Bounds on the stiffness of the solids relative to this medium's."""
        softest, stiffest = (moduli / (self.volumetric, self.deviatoric) for moduli in table.extremes)
        return float(softest.min()), float(stiffest.max())
