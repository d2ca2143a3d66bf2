"""Linear elasticity, as a law without a state: stress = stiffness @ strain - thermal * temperature change."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from rpm_hpc.materials.laws.law import Clock, Law, Named
from rpm_hpc.materials.laws.tensors import hooke
from rpm_hpc.materials.table import MaterialTable

_IN_PLANE = [0, 1, 5]
_OUT_OF_PLANE = [2, 3, 4]


class Elastic(Law):
    """The rows of a material table, which may be voids."""

    by_row = True

    def __init__(self, table: MaterialTable) -> None:
        self.key, self.parameters = "elastic", None
        planar = table.physics.dimension == 2
        stiffness, thermal = _in_space(table) if planar else (table.stiffness, table.thermal)
        # An isotropic row's zz stress in plane strain is lambda tr(strain); its Lame constants are those of the plane.
        lame, shear = stiffness[:, 0, 1], stiffness[:, 5, 5] / 2
        bulk = lame + 2 / 3 * shear
        self.moduli = {"bulk": bulk, "shear": shear, "stiffness": None, "thermal": thermal.T}
        nearest = np.stack([hooke(bulk[:, None], shear[:, None], unit) for unit in np.eye(6)], axis=2)
        if abs(stiffness - nearest)[:, :, _IN_PLANE if planar else slice(None)].max() > 1e-14 * stiffness.max():
            self.moduli = {"stiffness": np.moveaxis(stiffness, 0, -1), "thermal": thermal.T}

    def constants(self, clock: Clock) -> Named:
        return self.moduli

    def update(self, strain: NDArray, old: Named, parameters: Any, at: Any) -> tuple[NDArray, Named]:
        thermal_stress = at.temperature_change * parameters.thermal
        if parameters.stiffness is None:
            return hooke(parameters.bulk, parameters.shear, strain) - thermal_stress, {}
        return parameters.stiffness @ strain - thermal_stress, {}


def _in_space(table: MaterialTable) -> tuple[NDArray, NDArray]:
    """All six stresses of a table in plane strain."""
    stiffness, thermal = np.zeros((len(table.stiffness), 6, 6)), np.zeros((len(table.stiffness), 6))
    stiffness[:, np.c_[_IN_PLANE], _IN_PLANE] = table.stiffness
    stiffness[:, np.c_[_OUT_OF_PLANE], _IN_PLANE] = table.out_of_plane[:, :, :-1]
    thermal[:, _IN_PLANE], thermal[:, _OUT_OF_PLANE] = table.thermal, -table.out_of_plane[:, :, -1]
    return stiffness, thermal
