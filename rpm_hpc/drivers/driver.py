"""What every driver offers: it runs a task, and it can be saved and taken up again."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Protocol

from rpm_hpc.drivers.snapshot import Saved, Snapshot
from rpm_hpc.problem.problem import Problem


@dataclass(frozen=True, kw_only=True)
class Status:
    """Where a run is, in one of its stages: a load, or an increment of a path.

    Attributes
    ----------
    stage : "load" or "increment"
    number : the stage's number as the user counts it: loads from 0, and increments from 1
    error : the latest stopping measure, if there is one
    converged : None until the stage has ended
    can_save : whether a snapshot can be taken now
    step, total, cuts : a path's step, its increments in all if that is known, and the cutbacks of this one
    ends_step : whether the increment has ended its step
    share : the part of a path that is behind
    """

    stage: str
    number: int
    iterations: int
    error: float | None
    converged: bool | None = None
    can_save: bool = True
    step: int | None = None
    total: int | None = None
    cuts: int = 0
    ends_step: bool = False
    share: float | None = None


class Observer:
    """Follows a driver. This one does nothing. Both methods are called on every rank."""

    def progress(self, status: Status) -> None:
        """Called after each iteration."""

    def finished(self, status: Status) -> None:
        """Called after each load or increment, whether or not it has converged."""


class Driver(Protocol):
    """Advances an equation through the task of its ``problem``. Every method is collective.

    A checkpoint, the undoing of an increment and a pickle are all a :meth:`snapshot` and a :meth:`restore`.
    """

    problem: Problem

    def run(self, observer: Observer) -> None:
        """Go on to the end of the task, or as far as it converges."""

    def snapshot(self) -> list[Snapshot]:
        """All that is needed to go on. Its vectors are views, which hold until the driver goes on."""

    def snapshot_bytes(self) -> int:
        """About how many bytes a snapshot has for each voxel. It is cheap enough for every iteration."""

    def restore(self, saved: Sequence[Saved]) -> str:
        """Take up a snapshot. Returns in words how far the task had come."""

    def findings(self) -> dict[str, Any]:
        """The fields of a run's summary that are known by now. There are none until there is an answer to show."""

    def shortfall(self) -> str:
        """The message for a run that has not converged."""
