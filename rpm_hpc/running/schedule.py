"""When a run writes a checkpoint, and when it stops: on the clock, before its time limit, or on a signal."""

from dataclasses import dataclass

from rpm_hpc.parallel.communicator import Communicator
from rpm_hpc.running.checkpoint import TimedWrite
from rpm_hpc.running.write_time import WriteTime
from rpm_hpc.storage import hdf5

# Until a write has been timed, the guess at one may take no more than this share of the time limit.
_MOST_GUESS = 0.1
# The time limit leaves room for this many iterations and checkpoints.
_MARGIN = 2.0


@dataclass(frozen=True)
class Verdict:
    """``stop_on`` is "a signal" or "the time limit" if the run must checkpoint and stop."""

    stop_on: str | None
    checkpoint_due: bool


class Schedule:
    """Times are those of ``time.monotonic``. ``period`` is the seconds between checkpoints."""

    def __init__(self, comm: Communicator, *, now: float, deadline: float, period: float) -> None:
        self.deadline = deadline
        self.write_time = WriteTime(comm.size if hdf5.is_parallel(comm) else 1)
        self.iterations = 0
        self._comm, self._period = comm, period
        self._last_iteration = self._last_checkpoint = now
        self._iteration_seconds = 0.0
        self._longest_guess = _MOST_GUESS * (deadline - now)
        self._has_tried_writing = False

    def iterated(self, now: float) -> None:
        """Note the end of an iteration."""
        if self.iterations:  # the first one's time includes compiling
            self._iteration_seconds = now - self._last_iteration
        self.iterations += 1
        self._last_iteration = now

    def paused(self, now: float) -> None:
        """Note the end of work that is no part of an iteration."""
        self._last_iteration = now

    def tried_writing(self, now: float) -> None:
        """Note the end of a checkpoint, whether or not it could be written."""
        self._has_tried_writing = True
        self._last_iteration = self._last_checkpoint = now

    def learn(self, write: TimedWrite | None) -> None:
        """Learn from a checkpoint that was written or read, if its time is known."""
        if write is not None:
            self.write_time.learn(write)

    def verdict(self, now: float, size: int, signalled: bool) -> Verdict:
        """Decide on a checkpoint of ``size`` bytes. ``signalled`` says if this rank was asked to stop. Collective."""
        writing = self.write_time.seconds(size)
        due = now - self._last_checkpoint >= self._period
        if not self.write_time.measured and writing > self._longest_guess:
            # Too much time to give up on a guess, and too much to risk: time a checkpoint now.
            writing = self._longest_guess
            due = due or not self._has_tried_writing
        late = self._too_late(now, self._iteration_seconds + writing)
        signalled, late, due = self._comm.max([signalled, late, due])
        if signalled or late:
            return Verdict(stop_on="a signal" if signalled else "the time limit", checkpoint_due=True)
        return Verdict(stop_on=None, checkpoint_due=bool(due))

    def may_end_while_writing(self, now: float, size: int, signalled: bool) -> bool:
        """Whether the job may be ended before ``size`` bytes are on the disk. Collective."""
        return bool(self._comm.max(signalled or self._too_late(now, self.write_time.seconds(size))))

    def _too_late(self, now: float, seconds: float) -> bool:
        return now + _MARGIN * seconds >= self.deadline
