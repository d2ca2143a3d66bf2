"""Conduction and diffusion: div flux = 0, where the flux is the conductivity times the gradient of the potential."""

from rpm_hpc.physics.description import Physics, Wording
from rpm_hpc.physics.quantity import Quantity


def conduction(dimension: int) -> Physics:
    return Physics(
        name="conduction",
        dimension=dimension,
        unknown=Quantity.tensor("potential", 0, dimension),
        primal=Quantity.tensor("gradient", 1, dimension),
        dual=Quantity.tensor("flux", 1, dimension),
        gradient=[[(0, axis, 1.0)] for axis in range(dimension)],
        derived={},
        aliases={"temperature": "potential"},
        units=("conductivity", "potential", "flux", "length"),
        planes=(),
        thermal=False,
        paths=False,
        wording=Wording(
            tensor="conductivity",
            inverse="resistivity",
            modulus="conductivity",
            along_axis="conductivity",
            along_axis_title="Conductivity",
            constants="conductivity",
            fibre_constants="[along, across, across]",
            lower="less conductive",
            higher="more conductive",
        ),
    )
