"""Checks the user's Python laws against a checkpoint whose fingerprints of them say nothing to this version."""

from pathlib import Path

import numpy as np

from rpm_hpc.drivers.driver import Driver
from rpm_hpc.drivers.path.driver import PathDriver
from rpm_hpc.errors import InputError
from rpm_hpc.parallel.memory import aligned_zeros
from rpm_hpc.solvers.residual import Abandoned

# A law gives its own stresses again to within this share of the largest, whatever the ranks and the machine.
_AGREEMENT = {"float32": 1e-4, "float64": 1e-8}


def check_laws_by_stress(driver: Driver, checkpoint: Path) -> str:
    """Refuse laws that do not give each phase's stored stress again. Returns a note on what was checked. Collective.

    That takes the state at the start of the last increment, which is gone once the next one has begun.
    """
    assert isinstance(driver, PathDriver)
    equation, last = driver.equation, driver.equation.last
    note = f"{checkpoint} is from another version of rpm-hpc, so it cannot tell whether your Python law has changed"
    if last.advanced:
        return f"{note}; resume only with the law and the constants that it was made with"
    equation.revisit_last()
    try:
        equation.residual(out=aligned_zeros((driver.problem.operators.length,), driver.problem.choice.real))
        misfit = np.nanmax(abs(equation.phase_means[:, 1] - last.phase_means[:, 1]))
    except Abandoned:
        misfit = np.inf
    if misfit > _AGREEMENT[equation.sweep.real] * max(last.largest, np.nanmax(abs(last.phase_means[:, 1]))):
        raise InputError(
            f"{checkpoint} is from a different case (it differs in laws, which do not give the stored stress again); "
            "delete it, or run without --resume"
        )
    return f"{note}, except that the law gives the stored stress of the last increment again"
