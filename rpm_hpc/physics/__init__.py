"""Each physics as data: its quantities, its gradient, its derived fields and its words."""

import functools

from rpm_hpc.physics.conduction import conduction
from rpm_hpc.physics.description import Physics as Physics
from rpm_hpc.physics.quantity import VOIGT_PAIRS as VOIGT_PAIRS
from rpm_hpc.physics.quantity import Quantity as Quantity
from rpm_hpc.physics.small_strain import small_strain

#: The function that describes each physics in a given dimension, by the name that a case gives it.
PHYSICS = {"elasticity": small_strain, "conduction": conduction}


@functools.cache
def physics_named(name: str, dimension: int) -> Physics:
    return PHYSICS[name](dimension)


ELASTICITY = physics_named("elasticity", 3)
CONDUCTION = physics_named("conduction", 3)
