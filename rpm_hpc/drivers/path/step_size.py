"""The length of a segment's next increment, and its cutback where it fails. Lengths are shares of the segment."""

from __future__ import annotations

import math
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

#: An adaptive increment should leave the line of the last one by this share of the largest stress or strain.
ERROR_TARGET = 3e-3
#: One that leaves it by so many times as much is tried again.
REJECT_FACTOR = 3.0
#: An adaptive increment is at most so many times as long as the last one.
MAX_GROWTH = 2.5
#: These bound the length of an adaptive increment.
MIN_STEP = 1e-7
MAX_STEP = 0.1
#: A failed increment is cut back down to this share of one that was asked for.
MIN_CUTBACK = 2.0**-8
#: Where a law asks for the cutback, it may go down to this share.
MIN_CUTBACK_FOR_A_LAW = 1e-5

# The first adaptive increment of a segment has about this strain, within the bounds below.
_FIRST_STRAIN = 1e-4
_FIRST_BOUNDS = (2.0**-12, 2.0**-5)
# An increment that comes this near to the end of what was asked for goes all the way.
_SNAP = 1e-6


@dataclass
class StepSizeControl:
    """The progress along one segment, as plain data that a checkpoint can hold.

    Attributes
    ----------
    increments : how many were asked for, or None where they adapt
    length : that of the next try, unless less is left
    held : whether the load stays as it is, so that the first increment is expected to change nothing
    done, finished : the share of the segment that is behind, and the number of increments in it
    after_cutback : whether the last try failed
    trend : the last change of the mean strain and of the mean stress, per unit of length
    """

    increments: int | None
    length: float
    held: bool
    done: float = 0.0
    finished: int = 0
    after_cutback: bool = False
    trend: list[list[float]] = field(default_factory=list)

    @classmethod
    def of(cls, increments: int | None, strain: float) -> StepSizeControl:
        """Begin a segment whose change of the load amounts to about this ``strain``."""
        first = float(np.clip(_FIRST_STRAIN / strain, *_FIRST_BOUNDS)) if strain else _FIRST_BOUNDS[0]
        return cls(increments, 1 / increments if increments else first, held=not strain)

    @property
    def stop(self) -> float:
        """The end of the increment that was asked for."""
        return (self.finished + 1) / self.increments if self.increments else 1.0

    @property
    def end(self) -> float:
        """Where the next try is to end. It leaves no sliver before :attr:`stop`."""
        left = self.stop - self.done
        return self.stop if left <= (1 + _SNAP) * self.length else self.done + min(self.length, left / 2)

    def cut_back(self, requested: float | None) -> bool:
        """Halve a failed increment, or shorten it as a law has ``requested``. False if it is too short already."""
        whole = 1 / self.increments if self.increments else MAX_STEP
        shortest = whole * (MIN_CUTBACK if requested is None else MIN_CUTBACK_FOR_A_LAW)
        tried = self.end - self.done
        if tried <= (1 + _SNAP) * shortest:
            return False
        # A law that asks for just under 1 is not to take for ever.
        self.length = max(tried * min(requested or 0.5, 0.9), shortest)
        self.after_cutback = True
        return True

    def error(self, changes: NDArray, scales: NDArray, tolerance: float) -> float:
        """How far the ``changes`` [strain or stress, component] leave the trend, over how far they should.

        ``scales`` are the largest strain and stress so far. ``tolerance`` is the solver's, whose noise is no error.
        """
        if self.increments or not (self.trend or self.held):
            return 0.0
        expected = np.multiply(self.trend, self.end - self.done) if self.trend else 0
        apart = np.linalg.norm(changes - expected, axis=1) / np.maximum(scales, 1e-300)
        return float(apart.max()) / max(ERROR_TARGET, 10 * tolerance)

    def rejects(self, error: float) -> bool:
        """Whether an increment with this ``error`` must be tried again. If so, it is shortened."""
        tried = self.end - self.done
        if error <= REJECT_FACTOR or tried <= MIN_STEP:
            return False
        self.length = tried / min(math.sqrt(error), 10)
        return True

    def advance(self, changes: NDArray, error: float) -> bool:
        """Move to :attr:`end`, and choose the next length. Returns whether that finishes an increment."""
        tried = self.end - self.done
        finishes = self.end == self.stop or not self.increments
        self.done = self.end
        self.trend = (changes / tried).tolist()
        if self.increments:
            growth = 1.0 if self.after_cutback else 2.0
            self.length = min(self.length * growth, 1 / self.increments)
        else:
            most_growth = 1.0 if self.after_cutback else MAX_GROWTH
            self.length = min(tried / max(math.sqrt(error), 1 / most_growth), MAX_STEP)
        if finishes:
            self.finished += 1
        self.after_cutback = False
        return finishes
