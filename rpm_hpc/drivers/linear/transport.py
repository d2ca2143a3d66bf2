"""Transport through a single conducting phase, such as diffusion through pores."""

import numpy as np
from numpy.typing import NDArray

from rpm_hpc.cell.cell import Cell
from rpm_hpc.materials.restraint import Restraint
from rpm_hpc.materials.table import MaterialTable
from rpm_hpc.microstructure.connectivity import connectivity
from rpm_hpc.summary.effective import Transport
from rpm_hpc.summary.load import Named


def transport(cell: Cell, restraint: Restraint, tensor: NDArray, zero: float, discretization: str) -> Transport | None:
    """The tortuosity and the formation factor, or None unless all that conducts is one isotropic material. Collective.

    Entries of the ``tensor`` up to ``zero`` count as zero.
    """
    conductivity = _single_conductivity(cell.materials.table)
    if conductivity is None:
        return None
    solid = cell.table.solid
    clusters = connectivity(cell.grid, solid[cell.rows], corners=discretization != "finite-volume")
    fraction = float(cell.materials.fractions @ cell.materials.table.solid)
    # Periodic and clamped faces also carry flux between clusters that the image does not join.
    sealed = set(restraint.boundary) <= {"mirror", "free"}
    formation_factor: Named = {}
    for axis, name in enumerate(cell.physics.components):
        cut = sealed and not clusters.connected[name]
        carries = restraint.loaded[axis] and tensor[axis, axis] > zero and not cut
        formation_factor[name] = float(conductivity / tensor[axis, axis]) if carries else None
    return Transport(
        tortuosity={name: None if factor is None else fraction * factor for name, factor in formation_factor.items()},
        formation_factor=formation_factor,
        connected=clusters.connected,
        floating=clusters.floating,
    )


def _single_conductivity(table: MaterialTable) -> float | None:
    if table.physics.dual.order != 1 or not table.isotropic or table.least_factors.min() < 1:
        return None
    conductivities = table.stiffness[table.solid, 0, 0]
    # Turning an isotropic material changes its last digits.
    if np.ptp(conductivities) > 1e-12 * conductivities.max():
        return None
    return float(conductivities[0])
