"""Watches a run: shows its progress, and checkpoints it on the clock or on a signal."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass

from rpm_hpc.drivers.driver import Observer, Saved, Snapshot
from rpm_hpc.errors import Error, Interrupted
from rpm_hpc.problem.problem import Problem
from rpm_hpc.results.checkpoint import Checkpoint
from rpm_hpc.running.schedule import Schedule
from rpm_hpc.running.stop import StopRequest
from rpm_hpc.solvers.record import CAPPED, Record
from rpm_hpc.summary.path import Increment

# A result that takes less than this is written even where that passes the time limit.
_BRIEF_SECONDS = 5.0


@dataclass(frozen=True)
class PathProgress:
    """Where a path is. ``total`` is None if the program chooses the increments, and ``ended`` until one has ended."""

    step: int
    increment: int
    total: int | None
    iterations: int
    residual: float | None
    ended: Increment | None
    share: float
    seconds_left: float | None


class Progress:
    """Shows nothing. Called on every rank."""

    def start(self, problem: Problem) -> None:
        """Before the first load."""

    def update(self, load: int, record: Record) -> None:
        """After each iteration, and when a load has ended."""

    def on_path(self, state: PathProgress) -> None:
        """The same on a path: after each iteration, and when an increment has ended."""

    def note(self, message: str) -> None:
        """Something that the user should know."""

    def close(self) -> None:
        """After the run, however it ended."""


class Supervisor(Observer):
    """``deadline`` is on the clock of ``time.monotonic``; ``period`` is the seconds between checkpoints."""

    def __init__(
        self,
        problem: Problem,
        checkpoint: Checkpoint,
        progress: Progress,
        stop: StopRequest,
        deadline: float,
        period: float,
    ) -> None:
        self._comm = problem.cell.comm
        self._load_numbers = [part.number for part in problem.parts]
        self._checkpoint = checkpoint
        self._progress = progress
        self._stop = stop
        self._schedule = Schedule(self._comm, now=time.monotonic(), deadline=deadline, period=period)
        self._saved: dict[int, Saved] = {}
        self._finished: dict[int, Snapshot] = {}
        self._finished_bytes = self._current_bytes = 0
        self._most_iterations = problem.settings.max_iterations

    def resume(self) -> None:
        """Take up the checkpoint, if there is one. Collective."""
        self._saved = self._checkpoint.read()
        self._schedule.learn(self._checkpoint.timed)
        # A load that ran out of iterations gets another go under a higher limit; later loads may build on it.
        records = {load: saved.data["record"] for load, saved in self._saved.items()}
        again = [
            n for n, past in records.items() if past["status"] == CAPPED and past["iterations"] < self._most_iterations
        ]
        self._saved = {load: saved for load, saved in self._saved.items() if load < min(again, default=len(records))}
        done = sum("solution" in saved.data for saved in self._saved.values())
        resumed = f"resuming from {self._checkpoint.path}, with {done} finished {'load' if done == 1 else 'loads'}"
        self._progress.note(resumed if self._saved else "there is no checkpoint, so the run starts from the beginning")

    def saved(self, load: int) -> Saved | None:
        return self._saved.get(load)

    def progress(self, load: int, record: Record, snapshot: Callable[[], Snapshot] | None) -> None:
        self._progress.update(load, record)
        schedule, now = self._schedule, time.monotonic()
        schedule.iterated(now)
        if snapshot is None:
            return
        # A basis grows with the iterations. A snapshot copies the history, so its size is taken only as they double.
        if schedule.deadline < math.inf and (schedule.iterations == 1 or record.iterations.bit_count() == 1):
            self._current_bytes = max(self._current_bytes, self._checkpoint.size([snapshot()]))
        verdict = schedule.verdict(now, self._finished_bytes + self._current_bytes, self._stop.made)
        if verdict.stop_on:
            self._write({load: snapshot()})
            raise Interrupted(
                f"stopped on {verdict.stop_on} in load {self._load_numbers[load]}, iteration {record.iterations}; "
                f"the state is in {self._checkpoint.path}, so run again with --resume"
            )
        if verdict.checkpoint_due:
            self.try_to_write({load: snapshot()})

    def finished(self, load: int, record: Record, snapshot: Snapshot) -> None:
        self._finished[load] = snapshot
        self._finished_bytes += self._checkpoint.size([snapshot])
        self._progress.update(load, record)

    def before_output(self, size: int) -> None:
        """Checkpoint if the job may be ended while it writes ``size`` bytes, and stop if it will be. Collective."""
        schedule = self._schedule
        if not schedule.may_end_while_writing(time.monotonic(), size, self._stop.made) or not self.try_to_write({}):
            return
        writing, left = schedule.write_time.seconds(size), schedule.deadline - time.monotonic()
        # A run that was resumed only to write has all the time that a job will ever have, so it must try.
        if self._comm.max(schedule.iterations > 0 and writing > max(left, _BRIEF_SECONDS)):
            raise Interrupted(
                f"stopped on the time limit before writing the result, which would take about {writing:.0f} s; "
                f"the solutions are in {self._checkpoint.path}, so run again with --resume"
            )

    def try_to_write(self, current: dict[int, Snapshot]) -> bool:
        """Checkpoint the finished loads and the ``current`` one; a failure is only noted. Collective."""
        try:
            self._write(current)
        except Error as error:
            self._progress.note(f"no checkpoint: {error}")
            return False
        return True

    def _write(self, current: dict[int, Snapshot]) -> None:
        try:
            self._checkpoint.write(self._finished | current)
        finally:
            self._schedule.tried_writing(time.monotonic())
        self._schedule.learn(self._checkpoint.timed)
