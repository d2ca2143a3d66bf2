"""Runs a case from its file to its result."""

import dataclasses
import math
import numbers
import os
import time
from pathlib import Path
from typing import Any

from rpm_hpc.case.case import Case, opened_image, placed
from rpm_hpc.case.document import Overrides
from rpm_hpc.cell import footprint
from rpm_hpc.drivers.driver import Driver
from rpm_hpc.drivers.linear.loads import LoadsDriver
from rpm_hpc.drivers.linear.tensor import TensorDriver
from rpm_hpc.errors import Error, InputError, Interrupted, NotConverged
from rpm_hpc.loading.tasks import Steps, UnitLoads
from rpm_hpc.microstructure.image import Image
from rpm_hpc.parallel import memory
from rpm_hpc.parallel.communicator import Communicator
from rpm_hpc.problem.problem import Problem
from rpm_hpc.report.result import Result
from rpm_hpc.results.writer import ResultWriter
from rpm_hpc.running.checkpoint import Checkpoint, checkpoint_path
from rpm_hpc.running.destination import check_destination, result_bytes, result_path
from rpm_hpc.running.outline import outline
from rpm_hpc.running.outputs import IncrementOutputs, Outputs
from rpm_hpc.running.progress import Progress
from rpm_hpc.running.stop import StopRequest
from rpm_hpc.running.supervisor import Supervisor
from rpm_hpc.storage.visibility import reading_on_all, require_same_inputs, require_shared_output
from rpm_hpc.summary.run import Ending, Seconds, Summary
from rpm_hpc.validation import python_number, shown


def run(
    case: str | os.PathLike[str],
    output: str | os.PathLike[str] | None = None,
    *,
    overrides: Overrides = (),
    resume: bool = False,
    time_limit: float | None = None,
    comm: Any = None,
) -> Result:
    """Solve a case and write its result, as ``rpm-hpc run`` does. Collective.

    Parameters
    ----------
    case : a case file's path, or a shipped example's name
    output : the result file, instead of the case's choice
    overrides : such as ``{"solver.method": "cg"}``
    resume : go on from the checkpoint, if there is one
    time_limit : seconds from now, before which to checkpoint and stop
    comm : an mpi4py communicator; by default every process that was launched

    Raises
    ------
    NotConverged
        Its ``result`` is the result file, which is marked as not converged.
    Interrupted
        On the time limit, Ctrl-C, SIGTERM or SIGUSR1, with a checkpoint written; or on SIGTERM while setting up.
    """
    with StopRequest().listening() as stop:
        job = Job(Communicator.of(comm), Progress(), stop, time.monotonic())
        job.execute(case, output, overrides, resume, time_limit)
    return Result(job.path)


class Job:
    """One run of a case, whatever its task.

    Attributes
    ----------
    summary : None until the case is accepted; then kept up to date, so that it can be shown whatever ends the run
    path : the result file
    """

    def __init__(self, comm: Communicator, progress: Progress, stop: StopRequest, started: float) -> None:
        self._comm = comm
        self._progress = progress
        self._stop = stop
        self._started = started
        self._solving_since = self._solve_seconds = 0.0
        self.summary: Summary | None = None
        self.path = Path()

    def execute(
        self,
        name: str | os.PathLike[str],
        output: str | os.PathLike[str] | None,
        overrides: Overrides,
        resume: bool,
        time_limit: float | None,
    ) -> None:
        """The arguments are those of :func:`run`. Collective."""
        deadline = self._started + seconds_allowed(time_limit)
        case, problem = self._prepare(name, output, overrides)
        self._writer = ResultWriter(self.path, problem.cell, case.text, case.fields, problem.choice.field_real)
        with placed(case.path):
            self._driver, outputs = self._driver_for(case, problem)
        self._announce(case, problem)
        checkpoint, period = Checkpoint(checkpoint_path(self.path), problem), case.output.checkpoint_seconds
        supervisor = Supervisor(
            self._driver, checkpoint, outputs, self._progress, self._stop, deadline=deadline, period=period
        )
        if resume:
            supervisor.resume(self._check_python_laws)
        elif self._comm.on_root(checkpoint.path.exists):
            self._progress.note(f"{checkpoint.path} is ignored, and may be replaced; --resume would go on from it")
        appendable = isinstance(case.task, Steps)  # its checkpoint stays, so that steps can be added
        try:
            self._solve(case, supervisor)
            if appendable:
                supervisor.try_to_save()
            else:
                supervisor.before_output(result_bytes(case, problem.choice))
            self._write_last(supervisor)
        except Interrupted:
            self._update(interrupted=True)
            if self._current.increments:
                self._write()
            raise
        if not self._current.converged:
            earlier = f"; the earlier, converged result is kept as {self._writer.kept}" if self._writer.kept else ""
            raise NotConverged(self._driver.shortfall() + earlier, Result(self.path))
        if not appendable:
            checkpoint.remove()

    def _prepare(self, name: Any, output: Any, overrides: Overrides) -> tuple[Case, Problem]:
        """Everything that can be refused is refused before the image is read, where possible."""
        comm = self._comm
        opened = opened_for_all(comm, name, overrides)
        with reading_on_all(comm):
            case = Case.read(name, overrides, opened)
            plan = case.plan(comm.size)
            self.path = result_path(case, output)
        require_same_inputs(comm, case.inputs)
        with placed(case.path):
            footprint.require(comm, case.shape, plan.grid, plan.voxel_bytes, plan.advice)
        comm.on_root(lambda: check_destination(case, self.path, plan.choice))
        require_shared_output(comm, self.path)
        with placed(case.path):
            return case, Problem(case.cell(comm), case.settings, case.task)

    def _driver_for(self, case: Case, problem: Problem) -> tuple[Driver, Outputs]:
        if not isinstance(problem.task, Steps):
            return (TensorDriver if isinstance(problem.task, UnitLoads) else LoadsDriver)(problem), Outputs()
        from rpm_hpc.drivers.path.driver import PathDriver  # linear cases start without the laws

        def write_so_far() -> None:
            self._take_findings()
            self._write()

        driver = PathDriver(problem)
        return driver, IncrementOutputs(case, driver, self._writer, write_so_far, self._progress.note)

    def _check_python_laws(self) -> None:
        from rpm_hpc.running.law_check import check_python_laws  # only a path has laws

        driver: Any = self._driver
        self._progress.note(check_python_laws(driver, self._current, self.path, checkpoint_path(self.path)))

    def _announce(self, case: Case, problem: Problem) -> None:
        self._stop.setting_up = False
        self._comm.max(0)  # once the run has announced itself, every rank answers a signal with a checkpoint
        self.summary = outline(case, problem)
        self._progress.start(problem)
        for note in self.summary.notes:
            self._progress.note(note)

    def _solve(self, case: Case, supervisor: Supervisor) -> None:
        self._solving_since = time.monotonic()
        try:
            with placed(case.path):
                self._driver.run(supervisor)
        except Error:  # every rank has it: the run was stopped, or an output could not be written
            self._take_findings()
            raise
        self._take_findings()

    def _take_findings(self) -> None:
        """Bring the summary up to date. It names the result only once that is in place, whatever may end the run."""
        self._solve_seconds = time.monotonic() - self._solving_since
        findings = self._driver.findings()
        self._update(**findings)
        self._update(seconds=self._seconds(), ending=self._ending(None) if findings else None)

    def _write(self) -> None:
        solutions = self._driver.solutions if isinstance(self._driver, LoadsDriver) else ()
        self._writer.write(dataclasses.replace(self._current, ending=self._ending(self.path)), solutions)
        self._update(seconds=self._seconds(), ending=self._ending(self.path))

    def _write_last(self, supervisor: Supervisor) -> None:
        try:
            self._write()
        except Error:
            # A checkpoint is smaller than a result, and may still fit.
            if supervisor.try_to_save():
                self._progress.note(
                    "the solutions are in the checkpoint; --resume will write the result without solving"
                )
            raise

    def _ending(self, written: Path | None) -> Ending:
        return Ending(peak_bytes=memory.peak_bytes(self._comm), result=str(written) if written else None)

    def _seconds(self) -> Seconds:
        return Seconds(total=time.monotonic() - self._started, solve=self._solve_seconds)

    def _update(self, **changes: Any) -> None:
        self.summary = dataclasses.replace(self._current, **changes)

    @property
    def _current(self) -> Summary:
        assert self.summary is not None, "the case has not been accepted yet"
        return self.summary


def opened_for_all(comm: Communicator, name: str | os.PathLike[str], overrides: Overrides) -> Image | None:
    """The case's image file as rank 0 has opened it, for ``Case.read``. Collective."""
    try:
        return comm.on_root(lambda: opened_image(name, overrides))
    except InputError:
        if comm.size == 1:
            raise
        return None  # each rank tries for itself, so that the error can say if only some fail


def seconds_allowed(time_limit: Any) -> float:
    """A caller's time limit, checked; infinite for None."""
    if time_limit is None:
        return math.inf
    seconds = python_number(time_limit)
    if not isinstance(seconds, numbers.Real) or not float(seconds) >= 0:
        raise InputError(f"the time limit {shown(time_limit)} is not a time; give seconds")
    return float(seconds)
