"""Solids at small strain: div stress = 0, where the strain is the symmetric gradient of the displacement."""

import math

from rpm_hpc.physics.description import Physics, Wording
from rpm_hpc.physics.invariants import pressure, von_mises
from rpm_hpc.physics.quantity import Quantity


def small_strain(dimension: int) -> Physics:
    strain, half = Quantity.symmetric_tensor("strain", dimension), math.sqrt(0.5)
    return Physics(
        name="elasticity",
        dimension=dimension,
        unknown=Quantity.tensor("displacement", 1, dimension),
        primal=strain,
        dual=Quantity.symmetric_tensor("stress", dimension),
        gradient=[[(i, i, 1.0)] if i == j else [(i, j, half), (j, i, half)] for i, j in strain.indices],
        derived={"von_mises": von_mises, "pressure": pressure},
        aliases={},
        units=("stress", "length", "time", "temperature"),
        planes=("strain", "stress") if dimension == 2 else (),
        thermal=True,
        paths=True,
        wording=Wording(
            tensor="stiffness",
            inverse="compliance",
            modulus="modulus",
            along_axis="young",
            along_axis_title="Young's modulus",
            constants="young and poisson",
            fibre_constants="e1, e2, g12, nu12 and nu23",
            lower="softer",
            higher="stiffer",
        ),
    )
