"""Watches a load path: shows its progress, writes its outputs, and checkpoints it on the clock or on a signal."""

import time
from collections.abc import Callable

import numpy as np

from rpm_hpc.case.path_case import Steps
from rpm_hpc.drivers.path.driver import PathDriver, PathObserver
from rpm_hpc.errors import Error, Interrupted
from rpm_hpc.results.path_checkpoint import PathCheckpoint
from rpm_hpc.results.path_writer import PathWriter
from rpm_hpc.running.schedule import Schedule
from rpm_hpc.running.stop import StopRequest
from rpm_hpc.running.supervisor import PathProgress, Progress
from rpm_hpc.solvers.record import Record
from rpm_hpc.summary.path import Increment

# Between outputs the curve is written after so many seconds, but takes no more than this share of the time.
_CURVE_SECONDS, _CURVE_SHARE = 10.0, 0.02
# For the time left, a leg whose increments the program chooses counts as so many.
_TYPICAL_INCREMENTS = 30


class PathSupervisor(PathObserver):
    """``deadline`` is on the clock of ``time.monotonic``. ``period`` is the seconds between checkpoints.

    ``write()`` writes the result so far, and is collective.
    """

    def __init__(
        self,
        steps: Steps,
        driver: PathDriver,
        checkpoint: PathCheckpoint,
        writer: PathWriter,
        *,
        write: Callable[[], None],
        progress: Progress,
        stop: StopRequest,
        deadline: float,
        period: float,
    ) -> None:
        self._steps, self._driver, self._checkpoint, self._writer = steps, driver, checkpoint, writer
        self._write, self._progress, self._stop = write, progress, stop
        self._comm = driver.stepper.cell.comm
        now = time.monotonic()
        self._schedule = Schedule(self._comm, now=now, deadline=deadline, period=period)
        self._curve_due = now + _CURVE_SECONDS
        # The increments before each leg, and in all.
        self._before = np.cumsum([0] + [leg.increments or _TYPICAL_INCREMENTS for leg in steps.legs])
        self._total = steps.increments
        # When the first iteration had ended, which includes compiling, and the share of the path then.
        self._first: tuple[float, float] | None = None

    def resume(self) -> None:
        """Take up the checkpoint, if there is one. Collective."""
        outputs = self._checkpoint.restore()
        if outputs is None:
            self._progress.note("there is no checkpoint, so the run starts from the beginning")
            return
        self._schedule.learn(self._checkpoint.timed)
        self._progress.note(f"resuming from {self._checkpoint.path}, after increment {len(self._driver.increments)}")
        self._take_up(outputs)

    def _take_up(self, outputs: dict[str, str]) -> None:
        """An output that is gone, or lacks a field, can be written again only where the path still stands."""
        driver, lost = self._driver, self._writer.take_up(outputs)
        last = len(driver.increments)
        at_its_end = driver.cursor.pace is None and not driver.stepper.trying
        if self._steps.fields and at_its_end and str(last) in lost + self._writer.incomplete():
            self._writer.write_fields(last, driver.increments[-1].time, driver.stepper.fields())
        if lost := [number for number in lost if number not in self._writer.outputs]:
            self._progress.note(f"the fields of increment {', '.join(lost)} are no longer there")
        if incomplete := self._writer.incomplete():
            self._progress.note(f"increment {', '.join(incomplete)} has only the fields that the earlier run asked for")

    def iterating(self, record: Record) -> None:
        now = time.monotonic()
        self._schedule.iterated(now)
        self._first = self._first or (now, self._share())
        number = len(self._driver.increments) + 1
        self._show(number, record.iterations, record.errors[-1], None)
        verdict = self._schedule.verdict(now, self._checkpoint.size(), self._stop.made)
        if verdict.stop_on:
            self._driver.count(record)
            self._save()
            raise Interrupted(
                f"stopped on {verdict.stop_on} in increment {number}, iteration {self._driver.cursor.iterations}; "
                f"the state is in {self._checkpoint.path}, so run again with --resume"
            )
        if verdict.checkpoint_due:
            self.try_to_save()

    def finished(self, increment: Increment, ends_step: bool) -> None:
        number, steps = len(self._driver.increments), self._steps
        self._show(number, increment.iterations, increment.residual, increment)
        goes_on = increment.converged and self._driver.cursor.leg < len(steps.legs)
        wanted = steps.wants_output(number, ends_step) or not increment.converged
        if increment.converged and not goes_on and steps.wants_output_after(number):
            self._progress.note(f"output.increments goes beyond the last increment, {number}, whose fields stand in")
            wanted = True
        output = wanted and bool(steps.fields)
        if output:
            self._writer.write_fields(number, increment.time, self._driver.stepper.fields())
        if goes_on and (output or self._comm.max(time.monotonic() >= self._curve_due)):
            start = time.monotonic()
            self._write()
            self._curve_due = start + max(_CURVE_SECONDS, (time.monotonic() - start) / _CURVE_SHARE)
        self._schedule.paused(time.monotonic())

    def try_to_save(self) -> None:
        """Write the checkpoint; a failure is only noted. Collective."""
        try:
            self._save()
        except Error as error:
            self._progress.note(f"no checkpoint: {error}")

    def _save(self) -> None:
        try:
            self._checkpoint.save(self._writer.outputs)
        finally:
            self._schedule.tried_writing(time.monotonic())
        self._schedule.learn(self._checkpoint.timed)

    def _share(self) -> float:
        cursor = self._driver.cursor
        place = cursor.leg + (cursor.pace.done if cursor.pace else 0)
        return float(np.interp(place, np.arange(len(self._before)), self._before) / self._before[-1])

    def _show(self, number: int, iterations: int, residual: float | None, ended: Increment | None) -> None:
        share, left = self._share(), None
        if self._first and share > self._first[1]:
            left = (time.monotonic() - self._first[0]) * (1 - share) / (share - self._first[1])
        step = max(self._driver.cursor.step, 1)
        state = PathProgress(
            step=step,
            increment=number,
            total=self._total,
            iterations=iterations,
            residual=residual,
            ended=ended,
            share=share,
            seconds_left=left,
        )
        self._progress.on_path(state)
