"""A path's Mandel means as the summary gives them. ``phase_means`` is [phase, strain or stress, component]."""

import numpy as np
from numpy.typing import NDArray

from rpm_hpc.cell.cell import Cell
from rpm_hpc.summary.load import Named
from rpm_hpc.summary.path import PhaseMeans


def sample_strain(cell: Cell, strain: NDArray, phase_means: NDArray) -> NDArray:
    """The mean ``strain``, with the solid's own along free axes; there it is NaN beside pores and fluids."""
    unloaded = cell.boundary.unloaded(cell.physics)
    if not cell.firm:
        return np.where(unloaded, np.nan, strain)
    present = cell.fractions > 0
    return np.where(unloaded, cell.fractions[present] @ phase_means[present, 0], strain)


def means_by_phase(cell: Cell, phase_means: NDArray) -> list[PhaseMeans]:
    return [PhaseMeans(strain=named(cell, strain), stress=named(cell, stress)) for strain, stress in phase_means]


def named(cell: Cell, mandel: NDArray) -> Named:
    """The tensor's components by name, with None for NaN."""
    return {name: None if np.isnan(value) else value for name, value in cell.physics.named(mandel).items()}
