"""The Young's moduli or conductivities along the axes that one solve gives, with the solver's error on them."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from rpm_hpc.drivers.linear.effective import ZERO_WITHIN, Effective
from rpm_hpc.materials.properties import Tensor
from rpm_hpc.physics import Physics

# Beside voids the solver's error is an estimate, which the true error has exceeded by up to this factor.
_ESTIMATE_MARGIN = 2
# The relative error from rounding the phases' moduli, and from inverting the tensor.
_ROUNDING = 1e-9


@dataclass(frozen=True, eq=False)
class Moduli:
    """The moduli by axis, with NaN along a free one. The grid's exact moduli lie between ``low`` and ``high``.

    Attributes
    ----------
    value : 0 where the solver's error cannot tell it from none
    sensitivity : about the widest relative range of any modulus, for each unit of the solver's tolerance
    """

    value: NDArray
    low: NDArray
    high: NDArray
    sensitivity: float = 1.0

    @classmethod
    def of(cls, effective: Effective) -> Moduli:
        """The tensor exceeds the exact one by the Gram matrix of the solutions' errors: by at most its trace."""
        cell, matrix = effective.cell, effective.stiffness
        physics, error = cell.physics, effective.error * effective.scale
        # A conductivity along an axis is one entry of the tensor, but a Young's modulus comes from its whole inverse.
        loads = 1 if physics.primal.order == 1 else len(effective.solutions)
        excess = loads * error * (1 if cell.definite else _ESTIMATE_MARGIN) * np.eye(physics.size)
        zero = 0.0 if cell.definite else ZERO_WITHIN * error
        loaded = np.where(np.equal(cell.boundary, "free"), np.nan, 1.0)
        high = _along_axes(physics, matrix)
        value = np.where(high > zero, high, 0.0)
        low = np.minimum(_along_axes(physics, matrix - excess), value)
        weakest = value.min(where=value > 0, initial=effective.scale)
        return cls(
            value=value * loaded,
            low=low * (1 - _ROUNDING) * loaded,
            high=high * (1 + _ROUNDING) * loaded,
            sensitivity=float(loads * effective.scale / weakest),
        )


def _along_axes(physics: Physics, matrix: NDArray) -> NDArray:
    """Young's moduli or conductivities. Both grow with the tensor, so a bound on that is one on them."""
    if physics.primal.order == 2:
        return Tensor(physics, physics.from_voigt(matrix)).along(np.eye(physics.dimension))
    return np.maximum(matrix.diagonal(), 0.0)
