"""How a caller follows a solve, saves it and takes it up again."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from numpy.typing import NDArray

from rpm_hpc.solvers.record import Record


@dataclass(frozen=True)
class Snapshot:
    """The state of one load: plain data, and flat vectors of one layout.

    Each vector has ``head`` entries that only rank 0 fills, then a block [component, z, y, x].
    """

    data: dict[str, Any]
    vectors: list[NDArray]
    head: int
    components: int


@dataclass(frozen=True)
class Saved:
    """A stored snapshot. ``read(index, out)`` fills a vector with this rank's part, and is collective."""

    data: dict[str, Any]
    read: Callable[[int, NDArray], None]


class Observer:
    """Does nothing. Every method is called on every rank; loads count from 0."""

    def saved(self, load: int) -> Saved | None:
        """Where to take up a load."""
        return None

    def progress(self, load: int, record: Record, snapshot: Callable[[], Snapshot] | None) -> None:
        """After each iteration. ``snapshot`` is None where the state cannot be saved."""

    def finished(self, load: int, record: Record, snapshot: Snapshot) -> None:
        """After each load, converged or not. Its vectors stay valid."""
