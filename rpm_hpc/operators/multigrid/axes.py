"""Where the points of a grid lie along one axis, and how a coarser grid's hat functions cover them."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray


class Face(NamedTuple):
    """An unknown that is fixed at zero at one ``point`` along an ``axis``, counted z, y, x. All levels have it."""

    unknown: int
    axis: int
    point: int


@dataclass(frozen=True, eq=False)
class Axis:
    """``points`` are in voxels of length ``edge``. Unless the axis is periodic, the first and last are its faces."""

    points: NDArray
    period: int
    periodic: bool
    edge: float

    def __len__(self) -> int:
        return len(self.points)

    @property
    def cells(self) -> int:
        return len(self) if self.periodic else len(self) - 1

    @property
    def width(self) -> float:
        """The approximate width of a cell."""
        return self.edge * self.period / len(self)

    def coarsened(self, factor: int) -> Axis:
        """An axis of about every ``factor``-th point. The faces stay, so that every level can be fixed on them."""
        cells = math.ceil(self.cells / factor)
        kept = np.arange(cells if self.periodic else cells + 1) * self.cells // cells
        return Axis(self.points[kept], self.period, self.periodic, self.edge)

    def hats(self, coarse: Axis) -> tuple[NDArray, NDArray]:
        """For each point, the coarse points [point, 2] below and above it, and the weight of the one above.

        A coarse point whose weight is zero is given as -1.
        """
        below = np.searchsorted(coarse.points, self.points, side="right") - 1
        widths = np.diff(coarse.points, append=self.period)
        weights = (self.points - coarse.points[below]) / widths[below]
        if len(coarse) == 1:
            weights[:] = 0
        above = np.where(weights > 0, (below + 1) % len(coarse), -1)
        return np.stack([below, above], axis=1), weights


def coarser(axes: list[Axis], factor: int) -> list[Axis]:
    """The next level's axes: the narrowest cells grow by ``factor``, and the wider ones by down to half of it.

    A smoother leaves the error smooth only along the narrow axes, where the coupling is strong.
    """
    width = factor * min(axis.width for axis in axes if axis.cells > 1)
    return [axis.coarsened(min(factor, max(factor // 2, round(width / axis.width)))) for axis in axes]
