"""Cuts an array [component, z, y, x] into blocks that fit in cache, and copies them in and out."""

import itertools
import math
from collections.abc import Callable

from numpy.typing import NDArray

from rpm_hpc.compiled.kernel import kernel
from rpm_hpc.compiled.rows import stream_row
from rpm_hpc.parallel.decomposition import Box

Z = 1
Y = 2
X = 3

#: Rows of a complex block are padded with zeros to a multiple of this many numbers.
ROW_MULTIPLE = 8

#: Changes a block [component, z, y, padded x] of a spectrum in place, given its first wave numbers z, y and x.
RealMultiplier = Callable[[NDArray, int, int, int], float]
#: The same for a complex spectrum. It is also given the block's width without the padding.
ComplexMultiplier = Callable[[NDArray, int, int, int, int], float]

_ROWS_AHEAD = 4


def blocks(shape: tuple[int, ...], axes: tuple[int, ...], entries: int, columns: int, whole_vectors: bool) -> list[Box]:
    """Blocks that are whole along ``axes``, and grow along the others to about that many ``entries``.

    Along x they grow to ``columns``. With ``whole_vectors`` each holds every component.
    """
    size = [n if axis in axes else 1 for axis, n in enumerate(shape)]
    size[0] = shape[0] if whole_vectors else 1
    if X not in axes:
        size[X] = min(shape[X], columns)
    for axis in (Y, Z):
        if axis not in axes:
            size[axis] = min(shape[axis], max(1, entries // math.prod(size)))
    return list(itertools.product(*map(_runs, shape, size)))


def _runs(length: int, size: int) -> list[slice]:
    """Cut an axis into runs of ``size``. A short remainder joins the last."""
    starts = [start for start in range(0, length, size) if start == 0 or length - start > size // 4]
    return list(map(slice, starts, [*starts[1:], length]))


def copy_block(source: NDArray, target: NDArray) -> None:
    """Copy row by row. Rows that are longer in ``target`` end in zeros; those that are longer in ``source`` are cut.

    A block's rows may lie too far apart for the processor to foresee, so they are prefetched.
    """
    components, layers, rows, _ = source.shape
    width = min(source.shape[X], target.shape[X])
    for c in range(components):
        for layer in range(layers):
            old, new = source[c, layer], target[c, layer]
            for row in range(rows):
                stream_row(old[row], new[row], width, _ROWS_AHEAD * old.strides[0], _ROWS_AHEAD * new.strides[0])
                for x in range(width, target.shape[X]):
                    new[row, x] = 0


#: :func:`copy_block` as a kernel of its own.
copy_rows = kernel(copy_block)


def by_rows(block: NDArray) -> NDArray:
    """A view with the longer of z and y next to x, which :func:`copy_rows` copies faster."""
    return block.swapaxes(Z, Y) if block.shape[Z] > block.shape[Y] else block
