"""The consistent tangent of a cell's last increment, by solving it again at slightly other mean strains."""

import numpy as np
from numpy.typing import NDArray

from rpm_hpc.drivers.path.stepper import Stepper
from rpm_hpc.errors import NotConverged
from rpm_hpc.loading.loads import Load
from rpm_hpc.parallel.memory import aligned_zeros

# The change of the strain, as a share of the elastic strain so far or else of this one: about the tangent's own error.
_SHARE, _TYPICAL_STRAIN = 1e-5, 1e-4
# The residual of each solve, relative to the elastic stress of that change.
_TOLERANCE = 1e-5


def tangent(stepper: Stepper) -> NDArray:
    """d stress / d strain as a Mandel matrix. The stepper is left as it was. Collective."""
    equilibrium, position, sweep, problem = stepper.equilibrium, stepper.position, stepper.sweep, stepper.problem
    strain, size = position.load.strain, len(position.stress)
    softest = problem.softest * problem.modulus_unit
    change = _SHARE * max(position.largest / softest, _TYPICAL_STRAIN)
    reached = equilibrium.symmetry.components
    unknown = ~reached & ~stepper.cell.boundary.unloaded(stepper.cell.physics)
    matrix = np.where(np.outer(unknown, unknown), np.nan, 0.0)
    real = sweep.real
    stepper.start[:] = sweep.nodes
    try:
        sweep.use("float64")
        clock = stepper.settle()
        equilibrium.aim(_strained(strain), clock)
        # What the increment's own solve left out of balance is no part of the answer to the change.
        left = aligned_zeros((problem.operators.length,), problem.choice.real)
        equilibrium.residual(out=left)
        equilibrium.offset = left
        stress = equilibrium.stress
        equilibrium.largest = max(position.largest, softest * _TYPICAL_STRAIN)
        for column in np.flatnonzero(reached):
            sweep.nodes[:] = stepper.start
            equilibrium.aim(_strained(strain + change * np.eye(size)[column]), clock)
            record = stepper.solve(_TOLERANCE * _SHARE, watch=lambda _: None).record
            if not record.converged:
                raise NotConverged(f"not converged: the tangent was not found, because {record.status}")
            matrix[reached, column] = (equilibrium.stress - stress)[reached] / change
    finally:
        sweep.nodes[:] = stepper.start
        equilibrium.offset = None
        sweep.use(real)
    return matrix


def _strained(strain: NDArray) -> Load:
    """With every component of the strain given."""
    return Load(strain, stress=np.zeros_like(strain), stress_controlled=np.zeros(len(strain), bool))
