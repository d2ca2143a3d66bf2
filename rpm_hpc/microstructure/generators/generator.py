"""The base class of generators. Lengths are in units of the cell's x edge, so they do not depend on the grid."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from rpm_hpc.errors import InputError
from rpm_hpc.parallel.decomposition import Box
from rpm_hpc.validation import Table


@dataclass(frozen=True, eq=False)
class Region:
    """Some voxels of a cell with the given ``edges``: their centres along x, y(, z)."""

    edges: NDArray
    centres: list[NDArray]

    @classmethod
    def whole(cls, shape: Sequence[int], spacing: Sequence[float] | None) -> Region:
        edges = np.multiply(shape, 1.0 if spacing is None else spacing)
        edges = edges / edges[0]
        return cls(edges, [(np.arange(count) + 0.5) * edge / count for count, edge in zip(shape, edges)])

    def part(self, box: Box) -> Region:
        return Region(self.edges, [along[run] for along, run in zip(self.centres, box)])

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(map(len, self.centres))


#: A function that returns the labels [x, y(, z)] of a region.
Painter = Callable[[Region], NDArray]


class Generator(Table):
    """A generator's keys. Random choices depend on ``seed`` alone."""

    kind: str

    def painter(self, edges: NDArray) -> Painter:
        """Lay out the geometry in a cell with these edges, and return the function that labels its voxels."""
        raise NotImplementedError


def axis_number(name: str, edges: NDArray) -> int:
    if "xyz".index(name) >= len(edges):
        raise InputError(f'a 2D cell has no axis "{name}"; use "x" or "y"')
    return "xyz".index(name)
