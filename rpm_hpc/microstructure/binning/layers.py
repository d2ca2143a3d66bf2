"""Assembles the pieces of an image into whole layers of coarse voxels, a few at a time."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from rpm_hpc.microstructure.binning.coarse_grid import CoarseGrid
from rpm_hpc.parallel.decomposition import PIECE_VOXELS, Box, box_shape, overlap, shifted

# The fine voxels that are merged at a time, unless a single line of coarse voxels has more.
_TILE_VOXELS = 2 * PIECE_VOXELS


@dataclass
class _Slab:
    """Some ``coarse`` layers, the ``fine`` voxels under them, and as much of their values as has come."""

    coarse: Box
    fine: Box
    missing: int
    arrays: Sequence[NDArray] = ()


class Layers:
    """Calls ``merge(tile, arrays)`` for tiles of the coarse ``block``, with the fine values under each.

    ``slowest`` is the axis along which the pieces follow each other. Without it, the first piece's shape tells.
    """

    def __init__(
        self, grid: CoarseGrid, block: Box, slowest: int | None, merge: Callable[[Box, list[NDArray]], None]
    ) -> None:
        self._grid, self._block, self._axis, self._merge = grid, block, slowest, merge
        self._slabs: list[_Slab] | None = None

    def take(self, part: Box, pieces: Sequence[NDArray]) -> None:
        """Take one piece of each array, on the fine voxels of ``part``, and merge the layers that are then complete."""
        if self._slabs is None:
            self._slabs = self._laid_out(part)
        for slab in self._slabs:
            if (shared := overlap(part, slab.fine)) is None:
                continue
            slab.arrays = slab.arrays or [np.empty_like(piece, shape=box_shape(slab.fine)) for piece in pieces]
            for array, piece in zip(slab.arrays, pieces):
                array[shifted(shared, slab.fine, -1)] = piece[shifted(shared, part, -1)]
            slab.missing -= math.prod(box_shape(shared))
            if not slab.missing:
                self._finish(slab)
        self._slabs = [slab for slab in self._slabs if slab.missing]

    def _laid_out(self, first: Box) -> list[_Slab]:
        axis = self._axis
        if axis is None:
            axis = int(np.argmin(np.divide(box_shape(first), box_shape(self._grid.under(self._block)))))
        boxes = [(coarse, self._grid.under(coarse)) for coarse in self._cut(self._block, axis)]
        return [_Slab(coarse, fine, missing=math.prod(box_shape(fine))) for coarse, fine in boxes]

    def _finish(self, slab: _Slab) -> None:
        for tile in self._cut(slab.coarse, int(np.argmax(box_shape(slab.coarse)))):
            within = shifted(self._grid.under(tile), slab.fine, -1)
            self._merge(tile, [array[within] for array in slab.arrays])
        slab.arrays = ()

    def _cut(self, box: Box, axis: int) -> Iterator[Box]:
        run = box[axis]
        step = max(1, _TILE_VOXELS * (run.stop - run.start) // math.prod(box_shape(self._grid.under(box))))
        for start in range(run.start, run.stop, step):
            yield (*box[:axis], slice(start, min(start + step, run.stop)), *box[axis + 1 :])
