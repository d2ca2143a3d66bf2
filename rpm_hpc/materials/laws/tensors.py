"""Symmetric tensors as Mandel vectors: xx, yy, zz, then sqrt 2 times yz, xz, xy. ``a @ b`` is their contraction."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from rpm_hpc.materials.physics import ELASTICITY

IDENTITY = ELASTICITY.identity
IDENTITY.flags.writeable = False


def trace(tensor: NDArray) -> Any:
    return tensor[0] + tensor[1] + tensor[2]


def deviator(tensor: NDArray) -> NDArray:
    return tensor - trace(tensor) / 3 * IDENTITY


def von_mises(stress: NDArray) -> Any:
    """sqrt(3/2 s : s), where s is the deviator."""
    part = deviator(stress)
    return np.sqrt(1.5 * (part @ part))


def hooke(bulk: Any, shear: Any, strain: NDArray) -> NDArray:
    """The stress of an isotropic elastic solid."""
    return 2 * shear * strain + (bulk - 2 / 3 * shear) * trace(strain) * IDENTITY
