"""How long the next increment of a leg is. Lengths are shares of the leg."""

import math
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from rpm_hpc.drivers.path.stepper import Attempt

# A failed increment is halved down to this share of one that was asked for, or further where a law asks for it.
_SHORTEST, _SHORTEST_FOR_A_LAW = 2.0**-8, 1e-5
# The program's own increments: the first of a leg, as a strain and between bounds, and the longest.
_FIRST_STRAIN, _FIRST_BOUNDS, _LONGEST = 1e-4, (2.0**-12, 2.0**-5), 0.1
# Each should leave the line of the last by this share of the largest stress or strain; so many times that is too much.
_BEND, _TOO_MUCH, _MOST_GROWTH, _FINEST = 3e-3, 3.0, 2.5, 1e-7
# An increment this near to the end of what was asked for goes all the way.
_SNAP = 1e-6


@dataclass
class StepSizeControl:
    """Plain data, so that a checkpoint can hold it.

    Attributes
    ----------
    increments : how many were asked for, or None
    length : of the next try, unless less is left
    held : whether the load stays as it is, so that the first trend is none
    done, finished : the share of the leg that is behind, and the increments that it makes
    wary : whether the last try failed
    trend : the mean strain's and stress's last change, per length
    """

    increments: int | None
    length: float
    held: bool
    done: float = 0.0
    finished: int = 0
    wary: bool = False
    trend: list[list[float]] = field(default_factory=list)

    @classmethod
    def of(cls, increments: int | None, strain: float) -> "StepSizeControl":
        """For a leg whose change of the load amounts to about this ``strain``."""
        first = float(np.clip(_FIRST_STRAIN / strain, *_FIRST_BOUNDS)) if strain else _FIRST_BOUNDS[0]
        return cls(increments, 1 / increments if increments else first, held=not strain)

    @property
    def stop(self) -> float:
        """The end of the increment that was asked for."""
        return (self.finished + 1) / self.increments if self.increments else 1.0

    @property
    def end(self) -> float:
        """Where the next try is to end. It leaves no sliver."""
        left = self.stop - self.done
        return self.stop if left <= (1 + _SNAP) * self.length else self.done + min(self.length, left / 2)

    def cut(self, failed: Attempt) -> bool:
        """Shorten the increment, unless it is too short already."""
        whole = 1 / self.increments if self.increments else _LONGEST
        shortest = whole * (_SHORTEST if failed.objection is None else _SHORTEST_FOR_A_LAW)
        tried = self.end - self.done
        if tried <= (1 + _SNAP) * shortest:
            return False
        # A law that asks for just under 1 is not to take for ever.
        factor = min(failed.objection or 0.5, 0.9)
        self.length = max(tried * factor, shortest)
        self.wary = True
        return True

    def bend(self, changes: NDArray, scales: NDArray, tolerance: float) -> float:
        """How far the ``changes`` [strain or stress, component] leave the trend, over how far they should."""
        if self.increments or not (self.trend or self.held):
            return 0.0
        expected = np.multiply(self.trend, self.end - self.done) if self.trend else 0
        apart = np.linalg.norm(changes - expected, axis=1) / np.maximum(scales, 1e-300)
        return float(apart.max()) / max(_BEND, 10 * tolerance)

    def refine(self, bend: float) -> bool:
        """Shorten an increment that bends too much."""
        tried = self.end - self.done
        if bend <= _TOO_MUCH or tried <= _FINEST:
            return False
        self.length = tried / min(math.sqrt(bend), 10)
        return True

    def advance(self, changes: NDArray, bend: float) -> bool:
        """Move to :attr:`end`. True if that finishes an increment."""
        tried = self.end - self.done
        finishes = self.end == self.stop or not self.increments
        self.done = self.end
        self.trend = (changes / tried).tolist()
        if self.increments:
            growth = 1.0 if self.wary else 2.0
            self.length = min(self.length * growth, 1 / self.increments)
        else:
            most_growth = 1.0 if self.wary else _MOST_GROWTH
            self.length = min(tried / max(math.sqrt(bend), 1 / most_growth), _LONGEST)
        if finishes:
            self.finished += 1
        self.wary = False
        return finishes
