"""Forces down to the next coarser level, and its displacement back up.

The fine nodes of one cluster in one coarse cell have the same parents, and make a family. A family's corner values
are kept side by side, so the loops over fine nodes neither branch nor search.
"""

import functools
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from rpm_hpc.compiled.kernel import kernel
from rpm_hpc.compiled.simd import Buffer, Index, vectorised
from rpm_hpc.operators.multigrid.coarsening import Interpolation


def width_of(unknowns: int) -> int:
    """A coarse vector is [node, width], so that a node's unknowns fill a small register."""
    return 4 if unknowns == 3 else unknowns


class Transfer:
    """Unknown k of fine node n is entry ``offsets[n] + k * stride`` of a fine vector; none, if the offset is -1."""

    def __init__(self, interpolation: Interpolation, offsets: NDArray, stride: int, unknowns: int, real: str) -> None:
        parents, width = interpolation.parents, width_of(unknowns)
        moved = np.flatnonzero((offsets >= 0) & (parents[:, 0] >= 0))
        families, table = np.empty(len(moved), np.int32), np.empty((len(moved), parents.shape[1]), np.int32)
        latest, earlier = np.full(parents.max(initial=0) + 1, -1, np.int32), np.empty_like(families)
        table = table[: _find_families(parents, moved, latest, earlier, table, families)]
        # A corner whose weight is zero for the whole family may have any parent.
        family_parents = np.where(table < 0, table[:, :1], table)
        nodes = (offsets[moved], stride, families, interpolation.kinds[moved], interpolation.weights.astype(real))
        scratch = np.zeros((*table.shape, width), real), np.eye(width + 1, width, dtype=real)
        self._kernel, self._arguments = _transfer_kernel(unknowns, table.shape[1]), (nodes, family_parents, scratch)

    def restrict(self, fine: NDArray, out: NDArray) -> None:
        """``out = P^T fine``."""
        out[:] = 0
        self._kernel(*self._arguments, fine.reshape(-1), out, prolong=False)

    def add_prolonged(self, coarse: NDArray, fine: NDArray) -> None:
        """``fine += P coarse``."""
        self._kernel(*self._arguments, fine.reshape(-1), coarse, prolong=True)


@kernel
def _find_families(
    parents: NDArray, nodes: NDArray, latest: NDArray, earlier: NDArray, table: NDArray, families: NDArray
) -> int:
    """Fills in each family's parents and each node's family, and returns the count.

    The families with the same first parent are listed from ``latest[parent]`` on, through ``earlier``.
    """
    count, corners = 0, parents.shape[1]
    for n in range(len(nodes)):
        node = nodes[n]
        family = latest[parents[node, 0]]
        while family >= 0:
            differs = False
            for c in range(corners):
                differs |= parents[node, c] != table[family, c] and min(parents[node, c], table[family, c]) >= 0
            if not differs:
                break
            family = earlier[family]
        if family < 0:
            family, count = count, count + 1
            earlier[family], latest[parents[node, 0]] = latest[parents[node, 0]], family
            for c in range(corners):
                table[family, c] = -1
        for c in range(corners):
            table[family, c] = max(table[family, c], parents[node, c])
        families[n] = family
    return count


@functools.cache
def _transfer_kernel(unknowns: int, corners: int) -> Callable[..., None]:
    """``values`` is [family, corner, width]. ``units`` has the unit vectors, then a row to work in."""
    width = width_of(unknowns)

    @vectorised(width)
    def fetch(values: Buffer, family: Index, coarse: Buffer, parent: Index, corner: Index) -> None:
        values[family, corner, 0] = coarse[parent, 0]

    @vectorised(width)
    def deliver(values: Buffer, family: Index, coarse: Buffer, parent: Index, corner: Index) -> None:
        coarse[parent, 0] += values[family, corner, 0]

    @vectorised(width)
    def interpolate(values: Buffer, family: Index, weights: Buffer, kind: Index, units: Buffer) -> None:
        units[width, 0] = sum(values[family, c, 0] * weights.uniform(kind, c) for c in range(corners))

    @vectorised(width)
    def spread(
        values: Buffer, family: Index, weights: Buffer, kind: Index, units: Buffer, fine: Buffer, *at: Index
    ) -> None:
        force = sum(units[k, 0] * fine.uniform(at[k]) for k in range(unknowns))
        for c in range(corners):
            values[family, c, 0] += force * weights.uniform(kind, c)

    def transfer(nodes: tuple, parents: NDArray, scratch: tuple, fine: NDArray, coarse: NDArray, prolong: bool) -> None:
        offsets, stride, families, kinds, weights = nodes
        values, units = scratch
        for family in range(len(parents)):
            for corner in range(corners):
                fetch(values, family, coarse, parents[family, corner], corner)  # zeros, on the way down
        for n in range(len(offsets)):
            at = offsets[n]
            if prolong:
                interpolate(values, families[n], weights, kinds[n], units)
                for k in range(unknowns):
                    fine[at + k * stride] += units[width, k]
            else:
                spread(values, families[n], weights, kinds[n], units, fine, at, at + stride, at + 2 * stride)
        for family in range(0 if prolong else len(parents)):
            for corner in range(corners):
                deliver(values, family, coarse, parents[family, corner], corner)

    return kernel(transfer, repr((unknowns, corners)))
