"""Runs a case that has steps, from its cell to its result."""

import dataclasses
from collections.abc import Callable
from pathlib import Path

from rpm_hpc.case.case import Case, placed
from rpm_hpc.cell.cell import Cell
from rpm_hpc.drivers.path.driver import PathDriver
from rpm_hpc.drivers.path.stepper import Stepper
from rpm_hpc.errors import Error, Interrupted, NotConverged
from rpm_hpc.report.result import Result
from rpm_hpc.results.checkpoint import checkpoint_path
from rpm_hpc.results.path_checkpoint import PathCheckpoint
from rpm_hpc.results.path_writer import PathWriter
from rpm_hpc.results.writer import field_type
from rpm_hpc.running.path_supervisor import PathSupervisor
from rpm_hpc.running.stop import StopRequest
from rpm_hpc.running.supervisor import Progress
from rpm_hpc.summary.run import Ending, Summary


class PathRun:
    """Every method is collective.

    ``account(written, **changes)`` changes the run's summary, notes the time and where the result is, and returns it.
    """

    def __init__(self, case: Case, cell: Cell, result: Path, account: Callable[..., Summary]) -> None:
        assert case.steps is not None
        with placed(case.path):
            stepper = Stepper(cell, case.settings)
        self.problem, self._driver = stepper.problem, PathDriver(stepper)
        self._case, self._steps, self._account = case, case.steps, account
        self._checkpoint = PathCheckpoint(checkpoint_path(result), self._driver, case.steps.legs)
        dtype = field_type(self.problem.choice.real, self.problem.settings.tolerance)
        self._writer = PathWriter(result, stepper.cell, case.text, case.fields, dtype)

    def execute(self, resume: bool, progress: Progress, stop: StopRequest, deadline: float) -> None:
        """The checkpoint stays afterwards, so that steps can be appended."""
        driver, path = self._driver, self._checkpoint.path
        driver.observer = supervisor = PathSupervisor(
            self._steps,
            driver,
            self._checkpoint,
            self._writer,
            write=self._write,
            progress=progress,
            stop=stop,
            deadline=deadline,
            period=self._case.output.checkpoint_seconds,
        )
        if resume:
            supervisor.resume()
        elif self.problem.cell.comm.on_root(path.exists):
            progress.note(f"{path} is ignored, and will be replaced; --resume would go on from it")
        try:
            driver.follow(self._steps.legs, elastic_line=True)
        except Interrupted:
            if driver.increments:
                self._write(interrupted=True)
            raise
        except Error:  # an output could not be written
            self._summary(None)
            raise
        supervisor.try_to_save()
        self._write()
        if not driver.converged:
            kept = self._writer.kept
            earlier = f"; the earlier, converged result is kept as {kept}" if kept else ""
            raise NotConverged(driver.shortfall() + earlier, Result(self._writer.path))

    def _write(self, interrupted: bool = False) -> None:
        """The summary names the result only once that is in place."""
        summary, path = self._summary(None), self._writer.path
        ending = summary.ending and Ending(peak_bytes=summary.ending.peak_bytes, result=str(path))
        self._writer.write(dataclasses.replace(summary, ending=ending, interrupted=interrupted))
        self._summary(path)

    def _summary(self, written: Path | None) -> Summary:
        driver = self._driver
        return self._account(
            written,
            converged=driver.converged and driver.cursor.leg == len(self._steps.legs),
            precision="single" if driver.stepper.sweep.real == "float32" else "double",
            increments=list(driver.increments),
            offset_yield=driver.offset_yield,
        )
