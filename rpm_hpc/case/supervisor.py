"""Watches a run: shows its progress, and checkpoints it on the clock or on a signal."""

import time
from collections.abc import Callable

from rpm_hpc.case.stop import StopRequest
from rpm_hpc.errors import Error, Interrupted
from rpm_hpc.homogenization.observer import Observer, Saved, Snapshot
from rpm_hpc.homogenization.scaled_problem import Problem
from rpm_hpc.results.checkpoint import Checkpoint
from rpm_hpc.solvers.record import CAPPED, Record

# Assumed of one rank's share of the file system until a checkpoint has been timed.
_BYTES_PER_SECOND = 50e6
# That guess may take no more than this share of the time limit.
_MOST_GUESS = 0.1
# The time limit leaves room for this many iterations and checkpoints.
_MARGIN = 2.0


class Progress:
    """Shows nothing. Called on every rank."""

    def start(self, problem: Problem) -> None:
        """Before the first load."""

    def update(self, load: int, record: Record) -> None:
        """After each iteration, and when a load has ended."""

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
        self._deadline, self._period = deadline, period
        self._saved: dict[int, Saved] = {}
        self._finished: dict[int, Snapshot] = {}
        self._last_iteration = self._last_checkpoint = time.monotonic()
        self._vector_bytes, self._checkpoint_seconds = 8 * problem.operators.length, 0.0
        self._longest_guess = _MOST_GUESS * (deadline - time.monotonic())
        self._iterations, self._most_iterations = 0, problem.settings.max_iterations

    def resume(self) -> None:
        """Take up the checkpoint, if there is one. Collective."""
        self._saved = self._checkpoint.read()
        # A load that ran out of iterations gets another go under a higher limit; later loads may build on it.
        records = {load: saved.data["record"] for load, saved in self._saved.items()}
        again = [
            n for n, past in records.items() if past["status"] == CAPPED and past["iterations"] < self._most_iterations
        ]
        self._saved = {load: saved for load, saved in self._saved.items() if load < min(again, default=len(records))}
        done = sum("solution" in saved.data for saved in self._saved.values())
        resumed = f"resuming from {self._checkpoint.path}, with {done} finished load{'s' * (done != 1)}"
        self._progress.note(resumed if self._saved else "there is no checkpoint, so the run starts from the beginning")

    def saved(self, load: int) -> Saved | None:
        return self._saved.get(load)

    def progress(self, load: int, record: Record, snapshot: Callable[[], Snapshot] | None) -> None:
        self._progress.update(load, record)
        now, self._iterations = time.monotonic(), self._iterations + 1
        # The first iteration's time includes compiling.
        step, self._last_iteration = (now - self._last_iteration) * (self._iterations > 1), now
        if snapshot is None:
            return
        guess = min((len(self._finished) + 2) * self._vector_bytes / _BYTES_PER_SECOND, self._longest_guess)
        writing = max(self._checkpoint_seconds, guess)
        late = now + _MARGIN * (step + writing) >= self._deadline
        signalled, late, due = self._comm.max([self._stop.made, late, now - self._last_checkpoint >= self._period])
        if signalled or late:
            self._write({load: snapshot()})
            raise Interrupted(
                f"stopped on {'a signal' if signalled else 'the time limit'} in load {self._load_numbers[load]}, "
                f"iteration {record.iterations}; the state is in {self._checkpoint.path}, so run again with --resume"
            )
        if due:
            self.try_to_write({load: snapshot()})

    def finished(self, load: int, record: Record, snapshot: Snapshot) -> None:
        self._finished[load] = snapshot
        self._progress.update(load, record)

    def before_output(self, size: int) -> None:
        """Checkpoint if the job may be ended while it writes ``size`` bytes. Collective."""
        late = time.monotonic() + _MARGIN * size / self._comm.size / _BYTES_PER_SECOND >= self._deadline
        if self._comm.max(late or self._stop.made):
            self.try_to_write({})

    def try_to_write(self, current: dict[int, Snapshot]) -> bool:
        """Checkpoint the finished loads and the ``current`` one; a failure is only noted. Collective."""
        try:
            self._write(current)
        except Error as error:
            self._progress.note(f"no checkpoint: {error}")
            return False
        return True

    def _write(self, current: dict[int, Snapshot]) -> None:
        start = time.monotonic()
        try:
            self._checkpoint.write(self._finished | current)
        finally:
            self._last_iteration = self._last_checkpoint = time.monotonic()
            self._checkpoint_seconds = self._last_checkpoint - start
