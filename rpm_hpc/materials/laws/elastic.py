"""Linear elasticity, as a law without a state: stress = stiffness @ strain - thermal * temperature change."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from rpm_hpc.materials.laws.law import Clock, Law, Named
from rpm_hpc.materials.laws.tensors import hooke
from rpm_hpc.materials.table import MaterialTable

_IN_PLANE, _OUT_OF_PLANE = [0, 1, 5], [2, 3, 4]


class Elastic(Law):
    """The rows of a material table, which may be voids."""

    by_row = True

    def __init__(self, table: MaterialTable) -> None:
        self._stiffness, self._thermal = table.stiffness, table.thermal
        if table.physics.dimension == 2:
            self._stiffness, self._thermal = _in_space(table)
        # An isotropic row's zz stress in plane strain is lambda tr(strain); its Lame constants are those of the plane.
        lame, shear = self._stiffness[:, 0, 1], self._stiffness[:, 5, 5] / 2
        bulk = lame + 2 / 3 * shear
        self._moduli = {"bulk": bulk, "shear": shear}
        used = _IN_PLANE if table.physics.dimension == 2 else slice(None)
        nearest = np.stack([hooke(bulk[:, None], shear[:, None], unit) for unit in np.eye(6)], axis=2)
        if abs(self._stiffness - nearest)[:, :, used].max() > 1e-14 * self._stiffness.max():
            self._moduli = {"stiffness": np.moveaxis(self._stiffness, 0, -1)}

    def constants(self, clock: Clock) -> Named:
        return self._moduli | {"prestress": -clock.temperature_change * self._thermal.T}

    def update(self, strain: NDArray, old: Named, given: Named) -> tuple[NDArray, Named]:
        if "stiffness" in given:
            return given["stiffness"] @ strain + given["prestress"], {}
        return hooke(given["bulk"], given["shear"], strain) + given["prestress"], {}

    def identity(self) -> list[Any]:
        return ["elastic"]


def _in_space(table: MaterialTable) -> tuple[NDArray, NDArray]:
    """All six stresses of a table in plane strain."""
    stiffness, thermal = np.zeros((len(table.stiffness), 6, 6)), np.zeros((len(table.stiffness), 6))
    stiffness[:, np.c_[_IN_PLANE], _IN_PLANE] = table.stiffness
    stiffness[:, np.c_[_OUT_OF_PLANE], _IN_PLANE] = table.out_of_plane[:, :, :-1]
    thermal[:, _IN_PLANE], thermal[:, _OUT_OF_PLANE] = table.thermal, -table.out_of_plane[:, :, -1]
    return stiffness, thermal
