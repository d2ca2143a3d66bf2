"""Conditions that differ from voxel to voxel: code is run once for each way through them, and the outcomes are merged.

The code that is run again is a region. Regions nest, and a condition forks only the innermost one, so the ways of
successive regions add up and do not multiply. Outcomes that cannot be merged fork the region around theirs.
"""

import functools
import operator
from collections.abc import Callable, Generator, Iterator, Sequence
from typing import Any

import numpy as np

from rpm_hpc.compiled.real import Condition, Real, Untraceable, real_of, select
from rpm_hpc.compiled.trace import CURRENT, Trace, Vector

MOST_WAYS = 128

# Outcomes, each with the condition under which it holds.
_Outcomes = list[tuple[Any, Any]]


class Unmergeable(Exception):
    """Two outcomes differ in more than their numbers."""


class Region:
    """Use as ``with region: for _ in region: region.outcome = ...``; afterwards ``outcome`` is the merged one.

    ``merge(condition, first, second)`` gives the outcome that is ``first`` where the condition holds.

    Attributes
    ----------
    taken : by a mask's id, the mask and its answer, for the conditions that this way has met so far
    """

    def __init__(self, trace: Trace, merge: Callable[[Condition, Any, Any], Any]) -> None:
        self.trace, self._merge = trace, merge
        self.taken: dict[int, tuple[Vector, bool]] = {}
        self.outcome: Any = None
        self.forks = 0
        self._answers: list[bool] = []
        self._outcomes: _Outcomes = []

    def __enter__(self) -> "Region":
        self.trace.regions.append(self)
        return self

    def __exit__(self, kind: Any, error: BaseException | None, traceback: Any) -> None:
        self.trace.regions.pop()
        if error is None:
            self.outcome = next((one for holds, one in self._outcomes[:-1] if holds), self._outcomes[-1][1])
        elif self.forks:
            self.trace.interrupted = error

    def __iter__(self) -> Iterator[None]:
        self._outcomes = yield from self._follow([])

    def fork(self, mask: Vector) -> bool:
        """Answer a condition that is new on this way: as the earlier way did up to the fork, and after it with yes."""
        is_new = len(self.taken) >= len(self._answers)
        self.forks += is_new
        if self.forks >= MOST_WAYS:
            raise Untraceable(
                f"there are more than {MOST_WAYS} ways through conditions that differ from voxel to voxel; replace a "
                "while loop with newton() or a for loop with break, and a mask as an index with np.where, and let both "
                "sides of an if give values of the same kind and shape"
            )
        self.taken[id(mask)] = mask, is_new or self._answers[len(self.taken)]
        return self.taken[id(mask)][1]

    def _follow(self, answers: list[bool]) -> Generator[None, None, _Outcomes]:
        """Run every way that begins with these answers."""
        self.taken, self._answers = {}, answers
        yield
        outcomes, met = [(np.True_, self.outcome)], list(self.taken.values())
        for depth in reversed(range(len(answers), len(met))):
            others = yield from self._follow([*(answer for _, answer in met[:depth]), False])
            outcomes = self._joined(Condition(self.trace, met[depth][0]), outcomes, others)
        return outcomes

    def _joined(self, condition: Condition, firsts: _Outcomes, seconds: _Outcomes) -> _Outcomes:
        joined = []
        for holds, first in firsts:
            for index, (also, second) in enumerate(seconds):
                try:
                    joined.append((select(condition, holds, also), self._merge(condition, first, second)))
                except Unmergeable:
                    continue
                del seconds[index]
                break
            else:
                joined.append((condition & holds, first))
        return joined + [(~condition & also, second) for also, second in seconds]


def active_lanes(trace: Trace) -> Any:
    """The condition under which the running code counts."""
    met = [(Condition(trace, mask), answer) for region in trace.regions for mask, answer in region.taken.values()]
    return functools.reduce(operator.and_, (condition if answer else ~condition for condition, answer in met), True)


def all_branches(trace: Trace, formula: Callable[[], Sequence[Any]]) -> list[Real]:
    """Run ``formula`` once for each way through its ``if`` statements, and give each lane the numbers of its own."""
    region = Region(trace, lambda condition, *both: [select(condition, a, b) for a, b in zip(*both)])
    token = CURRENT.set(trace)
    try:
        # A way that no voxel takes may divide by zero.
        with np.errstate(all="ignore"), region:
            for _ in region:
                region.outcome = [real_of(trace, number) for number in formula()]
    finally:
        CURRENT.reset(token)
    return region.outcome
