"""How long a checkpoint or a result will take to write, from what writes have taken."""

from collections import deque

from rpm_hpc.running.checkpoint import TimedWrite

# Assumed until a write has been timed. More writers do not make one file faster without end: unless it is striped,
# one server takes all of it.
_RANK_BYTES_PER_SECOND = 50e6
_FILE_BYTES_PER_SECOND = 500e6
# A shared file system's speed changes with its other users, so the slowest of the last few writes counts.
_REMEMBERED = 3


class WriteTime:
    """The time for files that ``writers`` ranks write at once."""

    def __init__(self, writers: int) -> None:
        self._assumed_rate = min(writers * _RANK_BYTES_PER_SECOND, _FILE_BYTES_PER_SECOND)
        self._writes: deque[TimedWrite] = deque(maxlen=_REMEMBERED)

    @property
    def measured(self) -> bool:
        return bool(self._writes)

    def learn(self, write: TimedWrite) -> None:
        self._writes.append(write)

    def seconds(self, size: int) -> float:
        """The time for ``size`` bytes. A smaller file than a timed one is no quicker, as that may be all latency."""
        if not self._writes:
            return size / self._assumed_rate
        return max(write.seconds * max(size / write.size, 1.0) for write in self._writes)
