"""The cost of solves. It knows nothing of ranks or clocks, so an audit makes the same choices wherever it runs.

The unit is what one unknown costs in one iteration with the Green operator, on the one-point element.
"""

import math

from rpm_hpc.drivers.linear.tensor import TensorDriver
from rpm_hpc.problem.choice import MULTIGRID
from rpm_hpc.studies.audit.specimen import Specimen

#: Starting the program, with its kernels at hand.
START_UP = 2e7

# An iteration and a solve cost this much on the smallest grid.
_ITERATION = 2e4
_SOLVE = 3e5
# Reading a voxel and finding its phase costs this much, and more if it is merged into a composite one.
_READING = 0.5
_BINNING = 3.0
# An iteration by discretization, where that is not the one of the other elements.
_WEIGHTS = {"hex8r": 1.0, "finite-volume": 1.0, "fourier": 4.0}
_ELEMENT_WEIGHT = 1.3
# A multigrid iteration costs this much with its share of the set-up, which also has a fixed part.
_MULTIGRID_WEIGHT = 4.0
_MULTIGRID_SET_UP = 5e6


def steps_taken(driver: TensorDriver) -> float:
    """For each load, the Green iterations on the same discretization that would have taken as long."""
    cell, multigrid = driver.problem.cell, driver.equation.preconditioner.name == MULTIGRID
    steps = driver.effective.evaluations * (_MULTIGRID_WEIGHT if multigrid else 1.0)
    if multigrid:
        steps += _MULTIGRID_SET_UP / (cell.grid.voxels * cell.physics.unknowns)
    return steps / len(driver.loads)


def work_of(specimen: Specimen, discretization: str, steps: float) -> float:
    """The work of solving all its loads, in so many ``steps`` each."""
    unknowns = math.prod(specimen.shape) * specimen.physics.unknowns
    iteration = _ITERATION + unknowns * _WEIGHTS.get(discretization, _ELEMENT_WEIGHT)
    reading = math.prod(specimen.image.shape) * (_READING if specimen.bin == 1 else _BINNING)
    return _SOLVE + reading + len(specimen.loads) * steps * iteration
