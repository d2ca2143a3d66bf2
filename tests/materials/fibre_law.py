"""A law that is written as the built-in ones are, and that has an axis."""

from rpm_hpc.materials.laws.law import SCALAR, Law
from rpm_hpc.validation import Positive, Table


class Fibres(Law):
    """An elastic matrix with fibres along its first axis. The state records what the law was given."""

    class Parameters(Table):
        modulus: Positive

    state = {"fibre_strain": SCALAR, "density": SCALAR}  # noqa: RUF012
    inputs = ("scale",)

    def update(self, strain, old, parameters, at):
        stress = parameters.stiffness @ strain
        stress[0] += parameters.modulus * strain[0]
        return stress, {"fibre_strain": strain[0], "density": at.scale}
