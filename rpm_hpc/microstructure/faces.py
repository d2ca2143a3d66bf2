"""Whether an image's opposite faces match much worse than its neighbouring layers do.

In a periodic image the last and the first layer are a pair of neighbours like any other. So along each axis the
voxels that differ are counted for every pair, and the faces' count is set against the spread of the inner ones.
Voxels are compared by *kind*: any number that is equal where the material is, such as a phase or a grain.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from rpm_hpc.materials.table import MaterialTable
from rpm_hpc.microstructure.image import Image
from rpm_hpc.parallel.decomposition import Box, Decomposition
from rpm_hpc.parallel.neighbours import Neighbours

# Evenly spaced lines of voxels stand for a larger face. Those of a periodic image are periodic too.
_MOST_LINES = 4096
# Of an image too large to read whole, this many inner pairs across its slowest axis are read.
_SAMPLED_PAIRS = 32

_MUCH_WORSE = 1.5
_STANDARD_DEVIATIONS = 4.0


@dataclass(frozen=True, eq=False)
class Mismatch:
    """Along one axis, the voxels that differ between the two ``faces``, and within each ``inner`` pair of layers."""

    faces: float
    inner: NDArray

    @property
    def is_worst(self) -> bool:
        """Whether the faces differ more than any inner pair, and much more than the usual one.

        A laminate's interface on the face does not: it has its equal inside.
        """
        return bool(self.inner.size and self.faces > max(self.inner.max(), _MUCH_WORSE * self.inner.mean()))

    @property
    def beyond_chance(self) -> bool:
        """Whether they also lie far outside the inner pairs' spread."""
        if not self.is_worst or self.inner.size < 2:
            return False
        mean, deviation = self.inner.mean(), self.inner.std(ddof=1)
        # A few layers may be alike by luck, so the spread is at least that of counting, and is widened for few.
        spread = max(deviation, math.sqrt(mean), 1.0) * (1 + 2 / self.inner.size)
        # Where a few features make the counts uneven, one of them may end on the face. A fibre's side that does
        # so changes up to sqrt(3) times as many voxels as its other side.
        unevenness = min(deviation / mean, 1.0) if mean else 1.0
        return bool(self.faces > max(mean + _STANDARD_DEVIATIONS * spread, (1 + unevenness) * self.inner.max()))


def unmatched_axes(image: Image, kind_of: Callable[[NDArray], NDArray]) -> list[str]:
    """The names of the axes whose faces do not match. ``kind_of`` turns an array of the image's values into kinds."""
    return _unmatched(image_mismatches(image, kind_of))


def unmatched_axes_of_blocks(grid: Decomposition, rows: NDArray, kinds: NDArray) -> list[str]:
    """:func:`unmatched_axes` from this rank's block of ``rows`` [z, y, x] and each row's kind. Collective."""
    return _unmatched(block_mismatches(grid, rows, kinds))


def _unmatched(mismatches: Sequence[Mismatch]) -> list[str]:
    """The unmatched axes. If one is unmatched beyond chance, weaker evidence is enough for the others."""
    if not any(mismatch.beyond_chance for mismatch in mismatches):
        return []
    return [axis for axis, mismatch in zip("xyz", mismatches) if mismatch.is_worst]


def row_kinds(table: MaterialTable, row_phase: NDArray) -> NDArray:
    """The kind of each row. Every grain has its own; other phases share one if their constants are equal."""
    kinds = np.arange(len(row_phase))
    first_with: dict[bytes, int] = {}
    for row in np.flatnonzero(np.bincount(row_phase)[row_phase] == 1):
        constants = np.append(table.stiffness[row], table.thermal[row]) + 0.0  # no negative zeros
        kinds[row] = first_with.setdefault(constants.tobytes(), int(row))
    return kinds


def image_mismatches(image: Image, kind_of: Callable[[NDArray], NDArray]) -> list[Mismatch]:
    """The mismatch along each of x, y(, z), from one pass over the image's pieces."""
    layers, boxes = _layers_to_read(image)
    dimension = len(image.shape)
    thinned = [read[:: _stride(len(read), dimension)] for read in layers]
    # For each axis, the positions along x, y(, z) of the lines that run along it.
    lattices = [[*thinned[:axis], layers[axis], *thinned[axis + 1 :]] for axis in range(dimension)]
    lines: dict[int, NDArray] = {}
    for box in boxes:
        for part, values in image.pieces(box):
            for axis, lattice in enumerate(lattices):
                within = tuple(slice(*np.searchsorted(at, [run.start, run.stop])) for at, run in zip(lattice, part))
                taken = values[np.ix_(*(at[some] - run.start for at, some, run in zip(lattice, within, part)))]
                if taken.size:
                    kinds = kind_of(taken)
                    if axis not in lines:
                        lines[axis] = np.empty([len(at) for at in lattice], kinds.dtype)
                    lines[axis][within] = kinds
    mismatches = []
    for axis, read in enumerate(layers):
        stack = np.moveaxis(lines[axis], axis, 0)
        counts = _differences(stack, following=stack[0])
        mismatches.append(Mismatch(faces=counts[-1], inner=counts[:-1][np.diff(read) == 1]))
    return mismatches


def block_mismatches(grid: Decomposition, rows: NDArray, kinds: NDArray) -> list[Mismatch]:
    """:func:`image_mismatches` of a distributed cell, on the same lines. Collective."""
    dimension = len(grid.shape)
    strides = [_stride(length, dimension) for length in grid.extent]
    thinned = [slice(-run.start % stride, None, stride) for run, stride in zip(grid.block, strides)]
    mismatches = []
    for axis in (2, 1, 0)[:dimension]:
        neighbours = Neighbours(grid, axis)
        counts = np.zeros(grid.extent[axis])
        if rows.size:
            lines = rows[(*thinned[:axis], slice(None), *thinned[axis + 1 :])]
            stack = np.moveaxis(kinds[lines], axis, 0)
            counts[grid.block[axis]] = _differences(stack, following=neighbours.from_next(stack[0]))
        counts = grid.comm.sum(counts)
        mismatches.append(Mismatch(faces=counts[-1], inner=counts[:-1]))
    return mismatches


def _stride(length: int, dimension: int) -> int:
    return math.ceil(length / round(_MOST_LINES ** (1 / (dimension - 1))))


def _differences(stack: NDArray, following: NDArray) -> NDArray:
    """How many voxels of each layer differ from the next one's; ``following`` comes after the last."""
    return np.array([np.count_nonzero(layer != after) for layer, after in zip(stack, [*stack[1:], following])])


def _layers_to_read(image: Image) -> tuple[list[NDArray], list[Box]]:
    """The layers along each axis and the boxes that hold them: all, unless that would take minutes."""
    layers = [np.arange(length) for length in image.shape]
    whole, sample = image.whole, image.sample()[0]
    if sample == whole:
        return layers, [whole]
    axis = next(axis for axis, run in enumerate(sample) if run != whole[axis])
    starts = np.linspace(0, image.shape[axis] - 2, _SAMPLED_PAIRS).astype(int)
    layers[axis] = np.union1d(starts, starts + 1)
    return layers, [(*whole[:axis], slice(n, n + 1), *whole[axis + 1 :]) for n in layers[axis].tolist()]
