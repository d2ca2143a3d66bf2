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
from rpm_hpc.cell.cell import Cell
from rpm_hpc.drivers.linear.effective import Effective
from rpm_hpc.drivers.linear.loads import shortfall, solve_loads
from rpm_hpc.drivers.linear.solution import Solution
from rpm_hpc.drivers.linear.tensor import effective_tensor
from rpm_hpc.errors import Error, InputError, Interrupted, NotConverged
from rpm_hpc.microstructure.image import Image
from rpm_hpc.parallel import memory
from rpm_hpc.parallel.communicator import Communicator
from rpm_hpc.problem.problem import Problem
from rpm_hpc.report.result import Result
from rpm_hpc.results.checkpoint import Checkpoint, checkpoint_path
from rpm_hpc.results.writer import field_type, write_result
from rpm_hpc.running.destination import check_destination, result_bytes, result_path
from rpm_hpc.running.outline import outline, with_solutions
from rpm_hpc.running.stop import StopRequest
from rpm_hpc.running.supervisor import Progress, Supervisor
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
    """One run.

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
        self._solve_seconds = 0.0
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
        case, cell = self._prepare(name, output, overrides)
        if case.steps:
            self._follow(case, cell, resume, deadline)
            return
        with placed(case.path):
            problem = Problem(cell, case.settings, case.loads, case.tensor)
        self._announce(case, problem)
        checkpoint = Checkpoint(checkpoint_path(self.path), problem)
        supervisor = Supervisor(
            problem, checkpoint, self._progress, self._stop, deadline, case.output.checkpoint_seconds
        )
        try:
            if resume:
                supervisor.resume()
            elif self._comm.on_root(checkpoint.path.exists):
                self._progress.note(f"{checkpoint.path} is ignored, and may be replaced; --resume would go on from it")
            solutions = self._solve(case, problem, supervisor)
            kept = self._write(case, problem, solutions, supervisor)
        except Interrupted:
            self._update(interrupted=True)
            raise
        if not self._current.converged:
            earlier = f"; the earlier, converged result is kept as {kept}" if kept else ""
            raise NotConverged(shortfall(solutions) + earlier, Result(self.path))
        checkpoint.remove()

    def _prepare(self, name: Any, output: Any, overrides: Overrides) -> tuple[Case, Cell]:
        """Everything that can be refused is refused before the image is read, where possible."""
        comm = self._comm
        opened = opened_for_all(comm, name, overrides)
        with reading_on_all(comm):
            case = Case.read(name, overrides, opened)
            grid, choice, per_voxel = case.plan(comm.size)
            self.path = result_path(case, output)
        require_same_inputs(comm, case.inputs)
        with placed(case.path):
            footprint.require(comm, case.shape, grid, per_voxel, case.memory_advice(per_voxel))
        comm.on_root(lambda: check_destination(case, self.path, choice))
        require_shared_output(comm, self.path)
        return case, case.cell(comm)

    def _follow(self, case: Case, cell: Cell, resume: bool, deadline: float) -> None:
        from rpm_hpc.running.path_run import PathRun  # linear cases start without the laws

        def account(written: Path | None, **changes: Any) -> Summary:
            self._solve_seconds = time.monotonic() - start
            self._update(**changes)
            self._account(written)
            return self._current

        run = PathRun(case, cell, self.path, account)
        self._announce(case, run.problem)
        self._update(increments=[])
        start = time.monotonic()
        try:
            run.execute(resume, self._progress, self._stop, deadline)
        except Interrupted:
            self._update(interrupted=True)
            raise

    def _announce(self, case: Case, problem: Problem) -> None:
        self._stop.setting_up = False
        self._comm.max(0)  # once the run has announced itself, every rank answers a signal with a checkpoint
        self.summary = outline(case, problem)
        self._progress.start(problem)
        for note in self.summary.notes:
            self._progress.note(note)

    def _solve(self, case: Case, problem: Problem, supervisor: Supervisor) -> list[Solution]:
        start = time.monotonic()
        effective: Effective | None = None
        try:
            with placed(case.path):
                if case.tensor:
                    effective = effective_tensor(problem, supervisor)
                    solutions = effective.solutions
                else:
                    solutions = solve_loads(problem, supervisor)
        finally:
            self._solve_seconds = time.monotonic() - start
            self._update(seconds=self._seconds())
        self.summary = with_solutions(self._current, solutions, effective)
        return solutions

    def _write(self, case: Case, problem: Problem, solutions: list[Solution], supervisor: Supervisor) -> Path | None:
        """Returns the new name of a converged result that was moved aside, if any."""
        # The summary names the result only once that is in place, whatever may end the run before.
        self._account(None)
        supervisor.before_output(result_bytes(case, problem.choice))
        stored = dataclasses.replace(self._current, ending=self._ending(self.path))
        try:
            dtype = field_type(problem.choice.real, case.settings.tolerance)
            kept = write_result(self.path, case.text, stored, solutions, case.fields, dtype)
        except Error:
            # A checkpoint is smaller than a result, and may still fit.
            if supervisor.try_to_write({}):
                self._progress.note(
                    "the solutions are in the checkpoint; --resume will write the result without solving"
                )
            raise
        self._account(self.path)
        return kept

    def _account(self, written: Path | None) -> None:
        """Note the time and memory so far, and where the result is. Collective."""
        self._update(seconds=self._seconds(), ending=self._ending(written))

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
