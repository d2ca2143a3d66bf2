"""The cost of solves. It knows nothing of ranks or clocks, so an audit makes the same choices wherever it runs.

The unit is what one unknown costs in one iteration with the Green operator, on the one-point element.
"""

import math

from rpm_hpc.drivers.linear.effective import Effective
from rpm_hpc.problem.preconditioning import MULTIGRID
from rpm_hpc.problem.problem import Problem
from rpm_hpc.studies.audit.specimen import Specimen

#: Starting the program, with its kernels at hand.
START_UP = 2e7

# What an iteration and a solve cost on the smallest grid.
_ITERATION, _SOLVE = 2e4, 3e5
# Reading an image's voxel and finding its phase; the same with merging it into a composite one.
_READING, _BINNING = 0.5, 3.0
# An iteration by discretization, where that is not the one of the other elements.
_WEIGHTS = {"hex8r": 1.0, "finite-volume": 1.0, "fourier": 4.0}
_ELEMENT_WEIGHT = 1.3
# A multigrid iteration with its share of the set-up; what that adds on the smallest grid.
_MULTIGRID_WEIGHT, _MULTIGRID_SET_UP = 4.0, 5e6


def steps_taken(problem: Problem, effective: Effective) -> float:
    """For each load, the Green iterations on the same discretization that would have taken as long."""
    multigrid = problem.preconditioning.name == MULTIGRID
    steps = effective.evaluations * (_MULTIGRID_WEIGHT if multigrid else 1.0)
    if multigrid:
        steps += _MULTIGRID_SET_UP / (problem.cell.grid.voxels * problem.cell.physics.unknowns)
    return steps / len(problem.loads)


def work_of(specimen: Specimen, discretization: str, steps: float) -> float:
    """That of solving all its loads, in so many ``steps`` each."""
    unknowns = math.prod(specimen.shape) * specimen.physics.unknowns
    iteration = _ITERATION + unknowns * _WEIGHTS.get(discretization, _ELEMENT_WEIGHT)
    reading = math.prod(specimen.image.shape) * (_READING if specimen.bin == 1 else _BINNING)
    return _SOLVE + reading + len(specimen.loads) * steps * iteration
