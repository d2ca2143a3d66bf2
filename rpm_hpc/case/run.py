"""Runs a case from its file to its result."""

import math
import os
import time
from pathlib import Path
from typing import Any

from rpm_hpc.case.case import Case, placed
from rpm_hpc.case.destination import check_destination, result_bytes, result_path
from rpm_hpc.case.document import Overrides
from rpm_hpc.case.stop import StopRequest
from rpm_hpc.case.supervisor import Progress, Supervisor
from rpm_hpc.errors import Error, InputError, NotConverged
from rpm_hpc.homogenization import footprint
from rpm_hpc.homogenization.effective_tensor import Effective
from rpm_hpc.homogenization.load_driver import LoadSolver, shortfall
from rpm_hpc.homogenization.scaled_problem import Problem
from rpm_hpc.homogenization.solution import Solution
from rpm_hpc.homogenization.tensor_driver import effective_tensor
from rpm_hpc.parallel import memory
from rpm_hpc.parallel.communicator import Communicator
from rpm_hpc.report.result import Result
from rpm_hpc.results.checkpoint import Checkpoint, checkpoint_path
from rpm_hpc.results.writer import field_type, write_result
from rpm_hpc.storage import hdf5
from rpm_hpc.version import VERSION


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
        On the time limit, SIGTERM or SIGUSR1, with a checkpoint written.
    """
    with StopRequest().listening() as stop:
        job = Job(Communicator.of(comm), Progress(), stop, time.monotonic())
        job.execute(case, output, overrides, resume, time_limit)
    return Result(job.path)


class Job:
    """One run. ``summary`` is kept up to date, so that it can be shown whatever ends the run."""

    def __init__(self, comm: Communicator, progress: Progress, stop: StopRequest, started: float) -> None:
        self._comm, self._progress, self._stop, self._started = comm, progress, stop, started
        self.summary: dict[str, Any] = {}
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
        if time_limit is not None and not time_limit >= 0:
            raise InputError(f"the time limit {time_limit} is not a time; give seconds")
        deadline = self._started + (math.inf if time_limit is None else time_limit)
        case, problem = self._prepare(name, output, overrides)
        checkpoint = Checkpoint(checkpoint_path(self.path), problem)
        supervisor = Supervisor(
            problem, checkpoint, self._progress, self._stop, deadline, case.output.checkpoint_seconds
        )
        if resume:
            supervisor.resume()
        elif self._comm.on_root(checkpoint.path.exists):
            self._progress.note(f"{checkpoint.path} is ignored, and may be replaced; --resume would go on from it")
        solutions = self._solve(case, problem, supervisor)
        self._write(case, problem, solutions, supervisor)
        if not self.summary["converged"]:
            raise NotConverged(shortfall(solutions), Result(self.path))
        if supervisor.owns_checkpoint:
            self._comm.on_root(lambda: checkpoint.path.unlink(missing_ok=True))

    def _prepare(self, name: Any, output: Any, overrides: Overrides) -> tuple[Case, Problem]:
        """Everything that can be refused is refused before the image is read, where possible."""
        comm = self._comm
        with comm.together():
            case = Case.read(name, overrides)
            grid, choice, per_voxel = case.plan(comm.size)
        self.path = result_path(case, output)
        with placed(case.path):
            footprint.require(comm, case.image.shape, grid, per_voxel)
        comm.on_root(lambda: check_destination(case, self.path, choice))
        cell = case.cell(comm)
        with placed(case.path):
            problem = Problem(cell, case.settings, case.loads, case.tensor)
        self.summary = _outline(case, problem)
        self._progress.start(problem)
        for note in self.summary["notes"]:
            self._progress.note(note)
        return case, problem

    def _solve(self, case: Case, problem: Problem, supervisor: Supervisor) -> list[Solution]:
        start = time.monotonic()
        effective: Effective | None = None
        try:
            with placed(case.path):
                if case.tensor:
                    effective = effective_tensor(problem, supervisor)
                    solutions = effective.solutions
                else:
                    solutions = [LoadSolver(problem, index, supervisor).solve() for index in range(len(case.loads))]
        finally:
            self.summary["seconds"] = {"total": time.monotonic() - self._started, "solve": time.monotonic() - start}
        self.summary["loads"] = [solution.summary() for solution in solutions]
        self.summary["converged"] = all(solution.converged for solution in solutions)
        if effective:
            self.summary["effective"] = effective.summary()
        return solutions

    def _write(self, case: Case, problem: Problem, solutions: list[Solution], supervisor: Supervisor) -> None:
        supervisor.before_output(result_bytes(case, problem.choice))
        self._account(self.path)
        try:
            dtype = field_type(problem.choice.real, case.settings.tolerance)
            write_result(self.path, case.text, self.summary, solutions, case.fields, dtype)
        except Error:
            self._account(None)
            # A checkpoint is smaller than a result, and may still fit.
            if supervisor.try_to_write({}):
                self._progress.note(
                    "the solutions are in the checkpoint; --resume will write the result without solving"
                )
            raise
        self._account(self.path)

    def _account(self, written: Path | None) -> None:
        self.summary["seconds"]["total"] = time.monotonic() - self._started
        self.summary |= {"peak_bytes": memory.peak_bytes(self._comm), "result": written and str(written)}


def _outline(case: Case, problem: Problem) -> dict[str, Any]:
    """The part of the summary that is known before solving."""
    cell, settings, comm = problem.cell, problem.settings, problem.cell.comm
    notes = [*case.image.notes, *settings.unused()]
    if idle := comm.size - math.prod(cell.grid.process_grid):
        notes.append(f"only {comm.size - idle} ranks fit this grid and decomposition; the other {idle} stay idle")
    if comm.size > 1 and not hdf5.is_parallel(comm):
        notes.append(
            "HDF5 is serial here, so rank 0 writes for all ranks; `rpm-hpc doctor` says how to get parallel HDF5"
        )
    return {
        "converged": False,
        "case": case.path.stem,
        "version": VERSION,
        "physics": cell.physics.name,
        "plane": cell.plane if cell.physics.elastic and len(cell.shape) == 2 else None,
        "grid": list(cell.shape),
        "spacing": list(cell.spacing),
        "generated": case.generator is not None,
        "ranks": comm.size,
        "threads": settings.threads,
        "process_grid": list(cell.grid.process_grid),
        "method": settings.method,
        "discretization": problem.choice.discretization,
        "precision": "single" if problem.choice.real == "float32" else "double",
        "tolerance": settings.tolerance,
        "criterion": settings.criterion,
        "parallel_hdf5": bool(hdf5.is_parallel(comm)),
        "phases": [phase.summary(share) for phase, share in zip(cell.phases, cell.fractions.tolist())],
        "notes": notes,
        "loads": [],
    }
