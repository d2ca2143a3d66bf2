"""The nodes and the matrix of a level, in the form in which the next level is made from them.

A rank holds the part of the matrix that its own voxels bring, so the whole is the sum over ranks and
a node near a cut has a copy on each side. Only half is stored: the matrix is U plus its transpose.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from rpm_hpc.operators.multigrid.axes import Axis, Face
from rpm_hpc.parallel.communicator import Communicator
from rpm_hpc.parallel.sharing import Sharing

_MIN_DIAGONAL = 1e-12


class Nodes:
    """This rank's nodes of a level. Several may lie at one point, one for each cluster of solid. Collective.

    Attributes
    ----------
    axes : along z, y and x
    places : [node, 3]; its point on each axis
    keys : a name for each node that every rank agrees on
    """

    def __init__(self, comm: Communicator, axes: list[Axis], places: NDArray, keys: NDArray) -> None:
        self.comm, self.axes, self.places, self.keys = comm, axes, places, keys
        self.sharing = Sharing(comm, keys, places[:, :2])

    def __len__(self) -> int:
        return len(self.keys)

    def total(self) -> int:
        """The number of nodes on all ranks, without copies. Collective."""
        copies = np.ones((len(self), 1))
        self.sharing.add(copies)
        return round(float(self.comm.sum(np.sum(1 / copies))))

    def fixed(self, faces: Sequence[Face], unknowns: int) -> NDArray:
        """[node, unknown]: which unknowns the ``faces`` fix at zero."""
        fixed = np.zeros((len(self), unknowns), bool)
        for face in faces:
            fixed[:, face.unknown] |= self.axes[face.axis].points[self.places[:, face.axis]] == face.point
        return fixed


@dataclass(frozen=True, eq=False)
class Pattern:
    """Where the rows from ``first`` on have entries.

    Attributes
    ----------
    starts : where each row's entries begin, and where the last row's end
    columns : each entry's column, or -1 for an entry to be skipped
    """

    first: int
    starts: NDArray
    columns: NDArray


class Matrix(Protocol):
    """This rank's part of U, a few rows at a time."""

    def links(self) -> Iterator[Pattern]:
        """Enough entries to tell which nodes are connected within any box."""

    def rows(self) -> Iterator[tuple[Pattern, NDArray]]:
        """All entries, and their blocks [entry, unknown * unknown]."""


@dataclass(frozen=True, eq=False)
class StoredMatrix:
    """The upper triangle of a coarse matrix with half of its diagonal, in double precision."""

    pattern: Pattern
    blocks: NDArray

    def links(self) -> Iterator[Pattern]:
        yield self.pattern

    def rows(self) -> Iterator[tuple[Pattern, NDArray]]:
        yield self.pattern, self.blocks

    @property
    def entry_rows(self) -> NDArray:
        lengths = np.diff(self.pattern.starts)
        return np.repeat(np.arange(len(lengths), dtype=np.int32), lengths)


def inverse_diagonal(diagonal: NDArray, largest: float) -> NDArray:
    """1 / diagonal, or zero where that is mere rounding, as under a hat function that is constant along a wire."""
    return np.divide(1, diagonal, out=np.zeros_like(diagonal), where=diagonal > _MIN_DIAGONAL * largest)
