"""Invariants of a symmetric 3D tensor that is given as a Mandel vector.

Each component may be a number, a stand-in for one in a traced law, or a whole field.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray


def trace(tensor: NDArray) -> Any:
    return tensor[0] + tensor[1] + tensor[2]


def pressure(stress: NDArray) -> Any:
    """Minus the mean of the normal stresses."""
    return -trace(stress) / 3


def von_mises(stress: NDArray) -> Any:
    """sqrt(3/2 s : s), where s is the deviator. Only differences of the normal stresses enter, so it is never taken."""
    xx, yy, zz, yz, xz, xy = stress
    return np.sqrt(((xx - yy) ** 2 + (yy - zz) ** 2 + (zz - xx) ** 2) / 2 + 1.5 * (yz**2 + xz**2 + xy**2))
