"""Invariants of fields of 3D Mandel stresses [component, ...]."""

import numpy as np
from numpy.typing import NDArray


def von_mises(stress: NDArray) -> NDArray:
    deviation = stress[:3] - stress[:3].mean(axis=0)
    return np.sqrt(1.5 * ((deviation**2).sum(axis=0) + (stress[3:] ** 2).sum(axis=0)))
