"""Runs an audit, from a case to its ranges and its chart."""

import dataclasses
import functools
import os
import time
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from rpm_hpc.case.case import Case, placed
from rpm_hpc.case.document import Overrides
from rpm_hpc.cell.cell import Cell
from rpm_hpc.drivers.driver import Observer, Status
from rpm_hpc.errors import InputError, Interrupted, NotConverged
from rpm_hpc.parallel.communicator import Communicator
from rpm_hpc.problem.settings import Settings
from rpm_hpc.report.audit_result import AuditResult
from rpm_hpc.running.job import opened_for_all, seconds_allowed
from rpm_hpc.running.stop import StopRequest
from rpm_hpc.storage.visibility import reading_on_all, require_same_inputs
from rpm_hpc.studies.audit import boundary, grid, sample, solver, threshold, verdict
from rpm_hpc.studies.audit.bench import Bench
from rpm_hpc.studies.audit.destination import paths_of, require_writable
from rpm_hpc.studies.audit.ledger import Ledger, identity_of
from rpm_hpc.studies.audit.subject import Subject
from rpm_hpc.summary.audit import NOT_CONVERGED, NOT_MEASURED, SOURCES, Audit, ErrorSource
from rpm_hpc.validation import validated

#: In the order of measuring, with the share that each may spend of the work then left. The grid can use any amount.
_MEASURES: dict[str, tuple[Callable[[Bench, float], ErrorSource], float]] = {
    "solver": (solver.measure, 0.0),
    "boundary": (boundary.measure, 0.3),
    "threshold": (threshold.measure, 0.3),
    "sample": (sample.measure, 0.25),
    "grid": (grid.measure, 1.0),
}


def audit(
    case: str | os.PathLike[str] | Cell,
    output: str | os.PathLike[str] | None = None,
    *,
    overrides: Overrides = (),
    time_limit: float | None = None,
    comm: Any = None,
    **settings: Any,
) -> AuditResult:
    """How far the Young's moduli or conductivities can be trusted, as ``rpm-hpc audit`` says. Collective.

    Parameters
    ----------
    case : a case file's path, a shipped example's name, or a cell
    output : the chart, ``<case name>.audit.png`` by default. A case's finished solves are kept beside it, and taken
        up again. A cell has no chart unless this is given, and keeps no solves.
    overrides : for a case, such as ``{"solver.discretization": "hex8"}``
    time_limit : seconds from now, after which to stop
    comm : for a case, an mpi4py communicator; by default every process that was launched
    **settings
        For a cell, the keys of a case file's ``[solver]`` table.

    Raises
    ------
    NotConverged
        Its ``result`` is the audit, without the ranges that needed the failed solves.
    Interrupted
        On the time limit, Ctrl-C, SIGTERM or SIGUSR1.
    """
    with StopRequest().listening() as stop:
        deadline = time.monotonic() + seconds_allowed(time_limit)
        if not isinstance(case, Cell):
            if settings:
                key, value = next(iter(settings.items()))
                raise InputError(f"{key} is a keyword for a cell; give a case overrides={{'solver.{key}': {value!r}}}")
            return Auditor(Communicator.of(comm), stop, deadline).of_case(case, output, overrides)
        if overrides or comm is not None:
            raise InputError("overrides and comm are for a case; a cell has its ranks, and takes settings as keywords")
        return Auditor(case.comm, stop, deadline).of_cell(case, output, settings)


class Auditor(Observer):
    """One audit. It watches each iteration for a request to stop. Every method is collective."""

    def __init__(
        self, comm: Communicator, stop: StopRequest, deadline: float, say: Callable[[str], None] = lambda line: None
    ) -> None:
        self._comm, self._stop, self._deadline, self._say = comm, stop, deadline, say
        self._ledger = Ledger(comm, None, "", say)

    def of_case(
        self, name: str | os.PathLike[str], output: str | os.PathLike[str] | None, overrides: Overrides
    ) -> AuditResult:
        comm = self._comm
        opened = opened_for_all(comm, name, overrides)
        with reading_on_all(comm):
            case = Case.read(name, overrides, opened)
            case.plan(comm.size)
            chart, ledger = paths_of(output or f"{case.path.stem}.audit.png")
            with placed(case.path):
                subject = Subject.of_case(case, overrides, comm.size)
        require_same_inputs(comm, case.inputs)
        for path in (chart, ledger):
            comm.on_root(functools.partial(require_writable, path))
        with placed(case.path):
            self._ledger = Ledger(comm, ledger, comm.on_root(lambda: identity_of(case)), self._say)
            found = self._audit(subject)
        return self._result(found, chart)

    def of_cell(self, cell: Cell, output: str | os.PathLike[str] | None, settings: Mapping[str, Any]) -> AuditResult:
        with self._comm.together():
            subject = Subject.of_cell(cell, validated(Settings, settings, "solver"))
            chart = paths_of(output)[0] if output else None
        if chart:
            self._comm.on_root(lambda: require_writable(chart))
        return self._result(self._audit(subject), chart)

    def progress(self, status: Status) -> None:
        if not self._comm.max(self._stop.made or time.monotonic() > self._deadline):
            return
        count, path = len(self._ledger.solves), self._ledger.path
        kept = f"; the same command goes on from the {count} kept in {path}" if path and count else ""
        raise Interrupted(f"the audit stopped on a signal or its time limit, with {count} solves finished{kept}")

    def _audit(self, subject: Subject) -> Audit:
        subject = dataclasses.replace(subject, specimen=subject.specimen.held(self._comm))
        self._stop.setting_up = False
        try:
            bench = Bench(subject, self._comm, self._ledger, self, self._say)
        except NotConverged as error:
            return verdict.unsolved(subject, str(error))
        sources = {}
        for name, (measure, share) in _MEASURES.items():
            try:
                sources[name] = measure(bench, share * bench.left)
            except NotConverged as error:
                sources[name] = ErrorSource(status=NOT_CONVERGED, note=f"A solve failed: {error}.")
            except InputError as error:
                sources[name] = ErrorSource(status=NOT_MEASURED, note=f"A solve was refused: {error}.")
        return verdict.judged(bench, {name: sources[name] for name in SOURCES})

    def _result(self, found: Audit, chart: Path | None) -> AuditResult:
        if chart:
            self._comm.on_root(lambda: AuditResult(found).save_chart(chart))
            found = dataclasses.replace(found, chart=str(chart))
        if not found.converged:
            failed = next(source for source in found.sources.values() if source.status == NOT_CONVERGED)
            raise NotConverged(f"the audit is incomplete. {failed.note}", AuditResult(found))
        return AuditResult(found)
