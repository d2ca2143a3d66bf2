"""The coarse matrix P^T A P, in double precision. Each rank multiplies its own part, and sends nothing."""

import functools
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from rpm_hpc.compiled.kernel import kernel
from rpm_hpc.operators.multigrid.coarsening import Interpolation
from rpm_hpc.operators.multigrid.sparse import Matrix, Pattern, StoredMatrix

# While it is summed, a coarse row is a hash table with this many chains of entries.
_CHAINS = 32
# Half of a 27-point stencil, and some room for split hats.
_EXPECTED_ENTRIES = 20
# Columns of the table of entries.
_ROW, _COLUMN, _NEXT = range(3)


def product(matrix: Matrix, interpolation: Interpolation, count: int, unknowns: int) -> StoredMatrix:
    """The matrix on ``count`` coarse nodes."""
    add_rows, size = _product_kernel(unknowns), unknowns**2
    transfer = (interpolation.parents, interpolation.kinds, interpolation.weights)
    chains = np.full((count, _CHAINS), -1, np.int32)
    entries = np.zeros((_EXPECTED_ENTRIES * count + 1, 3), np.int32)
    blocks, used = np.zeros((len(entries), size)), 0
    scratch = np.full(count, -1, np.int32), np.empty(count, np.int32), np.empty((count, size))
    for rows, fine_blocks in matrix.rows():
        fine, done = (rows.first, rows.starts, rows.columns, fine_blocks), 0
        while True:
            done, used = add_rows(fine, transfer, scratch, (chains, entries, blocks), done, used)
            if done == len(rows.starts) - 1:
                break
            entries, blocks = _doubled(entries), _doubled(blocks)
    order = np.lexsort((entries[:used, _COLUMN], entries[:used, _ROW]))
    starts = np.searchsorted(entries[order, _ROW], np.arange(count + 1))
    return StoredMatrix(Pattern(0, starts, entries[order, _COLUMN]), blocks[order])


def _doubled(table: NDArray) -> NDArray:
    larger = np.zeros((2 * len(table), table.shape[1]), table.dtype)
    larger[: len(table)] = table
    return larger


@functools.cache
def _product_kernel(unknowns: int) -> Callable[..., tuple[int, int]]:
    """Adds the fine rows from ``done`` on, until ``entries`` is full. Returns ``done`` and ``used`` anew.

    A row of U P is gathered in ``sums``; ``met`` lists its columns, and ``slots`` finds them there.
    """
    size = unknowns**2

    def add_rows(fine: tuple, transfer: tuple, scratch: tuple, coarse: tuple, done: int, used: int) -> tuple[int, int]:
        first, starts, columns, fine_blocks = fine
        parents, kinds, weights = transfer
        slots, met, sums = scratch
        chains, entries, blocks = coarse
        corners = parents.shape[1]
        for row in range(done, len(starts) - 1):
            if used + corners * corners * (starts[row + 1] - starts[row]) > len(entries):
                return row, used
            length = 0
            for entry in range(starts[row], starts[row + 1]):
                j = columns[entry]
                for corner in range(corners if j >= 0 else 0):
                    column = parents[j, corner]
                    if column < 0:
                        continue
                    if slots[column] < 0:
                        slots[column], met[length] = length, column
                        for k in range(size):
                            sums[length, k] = 0
                        length += 1
                    slot, weight = slots[column], weights[kinds[j], corner]
                    for k in range(size):
                        sums[slot, k] += weight * fine_blocks[entry, k]

            i = first + row
            for slot in range(length):
                column = met[slot]
                slots[column] = -1
                for corner in range(corners):
                    parent = parents[i, corner]
                    if parent < 0:
                        continue
                    low, high = min(parent, column), max(parent, column)
                    at = chains[low, high % _CHAINS]
                    while at >= 0 and entries[at, _COLUMN] != high:
                        at = entries[at, _NEXT]
                    if at < 0:
                        at, used = used, used + 1
                        entries[at, _ROW], entries[at, _COLUMN] = low, high
                        entries[at, _NEXT], chains[low, high % _CHAINS] = chains[low, high % _CHAINS], at
                    # What falls below the diagonal is transposed, which leaves U plus its transpose as it is.
                    down, across = (unknowns, 1) if parent == low else (1, unknowns)
                    weight = weights[kinds[i], corner]
                    for k in range(size):
                        blocks[at, k // unknowns * down + k % unknowns * across] += weight * sums[slot, k]
        return len(starts) - 1, used

    return kernel(add_rows, str(unknowns))
