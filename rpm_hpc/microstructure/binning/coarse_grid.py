"""Where the coarse voxels lie on the fine ones. Shapes and boxes are along x, y(, z)."""

from __future__ import annotations

import math
import numbers
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rpm_hpc.errors import InputError
from rpm_hpc.parallel.decomposition import Box
from rpm_hpc.validation import python_number, shown

#: A rank holds this many layers of its block of the fine image, and one more, while it reads.
MOST_BIN = 32


@dataclass(frozen=True)
class CoarseGrid:
    """Equal voxels that fill the same box as those of the ``fine`` grid, and are at most ``bin`` of them across.

    Along an edge that ``bin`` does not divide, neighbours share a fine voxel between them.
    """

    fine: tuple[int, ...]
    bin: int

    @classmethod
    def of(cls, fine: Sequence[int], factor: Any, place: str = "bin") -> CoarseGrid:
        """The grid for a user's ``factor``, which is checked."""
        factor = python_number(factor)
        if isinstance(factor, bool) or not isinstance(factor, numbers.Integral) or not 1 <= int(factor) <= MOST_BIN:
            raise InputError(
                f"{place} = {shown(factor)} is not allowed; give one whole number from 1 to {MOST_BIN}, "
                "the voxels to merge along each axis"
            )
        return cls(tuple(fine), int(factor))

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(math.ceil(length / self.bin) for length in self.fine)

    def spacing(self, fine: Sequence[float]) -> tuple[float, ...]:
        """The edges of a coarse voxel, from those of a fine one."""
        return tuple(edge * (length / count) for edge, length, count in zip(fine, self.fine, self.shape))

    def under(self, box: Box) -> Box:
        """The fine voxels that some coarse ones cover, wholly or in part."""
        return tuple(
            slice(run.start * length // count, -(-run.stop * length // count))
            for run, length, count in zip(box, self.fine, self.shape)
        )

    @property
    def volume(self) -> int:
        """The volume of a coarse voxel, in the units of the product of the overlaps of :meth:`window`."""
        return math.prod(length // math.gcd(length, count) for length, count in zip(self.fine, self.shape))

    def window(self, axis: int, run: slice) -> tuple[NDArray, NDArray]:
        """The fine places under each coarse one of ``run``, and their overlaps, both [place in the window, coarse].

        Overlaps are whole numbers, so that their sums are exact. A shorter window repeats its last place with 0.
        """
        common = math.gcd(self.fine[axis], self.shape[axis])
        coarse_edge, fine_edge = self.fine[axis] // common, self.shape[axis] // common
        starts = np.arange(self.shape[axis]) * coarse_edge
        stops = starts + coarse_edge
        first, last = starts // fine_edge, (stops - 1) // fine_edge
        places = first + np.arange(np.max(last - first) + 1)[:, None]
        overlaps = np.minimum(stops, (places + 1) * fine_edge) - np.maximum(starts, places * fine_edge)
        return np.minimum(places, last)[:, run], np.maximum(overlaps, 0)[:, run].astype(float)
