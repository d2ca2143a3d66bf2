"""Symmetric tensors as Mandel vectors: xx, yy, zz, then sqrt 2 times yz, xz, xy. ``a @ b`` is their contraction."""

from typing import Any

from numpy.typing import NDArray

from rpm_hpc.physics import ELASTICITY
from rpm_hpc.physics.invariants import trace as trace
from rpm_hpc.physics.invariants import von_mises as von_mises

IDENTITY = ELASTICITY.identity
IDENTITY.flags.writeable = False


def deviator(tensor: NDArray) -> NDArray:
    return tensor - trace(tensor) / 3 * IDENTITY


def hooke(bulk: Any, shear: Any, strain: NDArray) -> NDArray:
    """The stress of an isotropic elastic solid."""
    return 2 * shear * strain + (bulk - 2 / 3 * shear) * trace(strain) * IDENTITY
