"""Messages between neighbouring blocks, for work that does not need a whole halo."""

from typing import TypeVar

from rpm_hpc.parallel.decomposition import Decomposition

T = TypeVar("T")


class Neighbours:
    """The blocks before and after this rank's along a stored ``axis``: 0 for z, 1 for y, 2 for x. Collective.

    They form a ring, as in a periodic cell, which passes over empty blocks. A block that spans the axis is its
    own neighbour. The methods are collective among the ranks whose blocks are not empty.

    Attributes
    ----------
    first, last : whether this block lies on the box's low face, or on its high face
    """

    def __init__(self, grid: Decomposition, axis: int) -> None:
        self.first = grid.block[axis].start == 0
        self.last = grid.block[axis].stop == grid.extent[axis]
        self._line = (*grid.lines, None)[axis]
        if self._line is not None:
            filled = self._line.allgather(min(grid.local_shape) > 0)
            place, size = self._line.rank, self._line.size
            ring = [other % size for other in range(place + 1, place + size) if filled[other % size]] or [place]
            self._next, self._previous = ring[0], ring[-1]

    def from_next(self, item: T) -> T:
        """The next block's ``item``."""
        if self._line is None:
            return item
        return self._line.sendrecv(item, dest=self._previous, source=self._next)

    def from_previous(self, item: T) -> T:
        """The previous block's ``item``."""
        if self._line is None:
            return item
        return self._line.sendrecv(item, dest=self._next, source=self._previous)
