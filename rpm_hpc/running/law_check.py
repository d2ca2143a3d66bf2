"""Checks the user's Python laws against a checkpoint whose fingerprints of them say nothing to this version."""

import contextlib
from pathlib import Path
from typing import Any

import numpy as np

from rpm_hpc.drivers.path.driver import PathDriver
from rpm_hpc.errors import InputError
from rpm_hpc.parallel.memory import aligned_zeros
from rpm_hpc.results.reader import ResultReader
from rpm_hpc.solvers.residual import Abandoned
from rpm_hpc.summary.run import Summary

# A law gives its own stresses again to within this share of the largest, whatever the ranks and the machine.
_AGREEMENT = {"float32": 1e-4, "float64": 1e-8}


def check_python_laws(driver: PathDriver, summary: Summary, result: Path, checkpoint: Path) -> str:
    """Refuse laws that are seen to have changed since ``driver`` was saved. Returns a note for the user. Collective."""
    earlier = driver.problem.cell.comm.on_root(lambda: _summary_of_same_run(result, driver))
    if (earlier and _constants(earlier) != _constants(summary)) or not _gives_stored_stress(driver):
        raise InputError(
            f"{checkpoint} is from a different case (it differs in laws); delete it, or run without --resume"
        )
    return (
        f"{checkpoint} is from another version of rpm-hpc, which can show only some changes to your Python law; "
        "none was seen, but resume only with the law that it was made with"
    )


def _summary_of_same_run(result: Path, driver: PathDriver) -> Summary | None:
    """A checkpoint of release 1.1 does not hold a Python law's constants, but the result of its run does."""
    with contextlib.suppress(InputError):
        summary = ResultReader(result).typed_summary
        if driver.increments and (summary.increments or [])[:1] == driver.increments[:1]:
            return summary
    return None


def _constants(summary: Summary) -> list[dict[str, Any]]:
    """The constants of each present phase's Python law. Its file and its function may have been renamed."""
    tables = [phase.constants.get("law", {}) for phase in summary.phases if phase.fraction]
    return [{key: value for key, value in table.items() if key not in ("file", "function")} for table in tables]


def _gives_stored_stress(driver: PathDriver) -> bool:
    """Whether the last increment gives each phase's stress again. Its start is gone once the next one has begun."""
    equation, last = driver.equation, driver.equation.last
    if last.advanced:
        return True
    equation.revisit_last()
    try:
        equation.residual(out=aligned_zeros((driver.problem.operators.length,), driver.problem.choice.real))
    except Abandoned:
        return False
    stored = last.phase_means[:, 1]
    misfit = np.nanmax(abs(equation.phase_means[:, 1] - stored))
    return bool(misfit <= _AGREEMENT[equation.sweep.real] * max(last.largest, np.nanmax(abs(stored))))
