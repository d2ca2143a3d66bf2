"""The nodes of the next coarser level: one for each cluster of connected solid under each hat function.

Two struts that pass under one hat without touching can then move apart on the coarse level, as they
can in the solid. A node lies under 4 or 8 hats, its corners; bits 0, 1 and 2 of a corner's number
say whether that hat's point is above the node along x, y and z.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from rpm_hpc.compiled.kernel import inlined, kernel
from rpm_hpc.operators.multigrid.axes import Axis
from rpm_hpc.operators.multigrid.sparse import Matrix, Nodes

# A coarse node's key is a fine node's key times this, plus the corner. It is odd, so overflow loses nothing.
_KEY_BASE = 9
_LARGEST = np.iinfo(np.int64).max


@dataclass(frozen=True, eq=False)
class Interpolation:
    """Fine node n takes ``weights[kinds[n], corner]`` of coarse node ``parents[n, corner]``, unless that is -1."""

    parents: NDArray
    kinds: NDArray
    weights: NDArray


def coarsen(nodes: Nodes, matrix: Matrix, axes: list[Axis], corners: int) -> tuple[Nodes, Interpolation]:
    """The coarse nodes on ``axes``, and how the fine ones follow them. Collective."""
    points, shares = zip(*(fine.hats(coarse) for fine, coarse in zip(nodes.axes, axes)))
    hats = np.zeros((3, max(map(len, points)), 2), np.int32)
    for table, along in zip(hats, points):
        table[: len(along)] = along

    parents = np.arange(len(nodes) * corners, dtype=np.int32).reshape(-1, corners)
    exits = np.zeros(parents.shape, bool)
    for links in matrix.links():
        _join(links.first, links.starts, links.columns, nodes.places, hats, parents.ravel(), exits)

    capacity = int(np.count_nonzero(parents.ravel() == np.arange(parents.size, dtype=np.int32)))
    keys, enclosed, places = np.full(capacity, _LARGEST), np.ones(capacity, np.int64), np.empty((capacity, 3), np.int32)
    count = _number(nodes.places, nodes.keys, hats, exits, parents.ravel(), keys, enclosed, places)
    keys, enclosed, places = keys[:count], enclosed[:count], places[:count]
    for values in (keys, enclosed):
        _spread_least(nodes, parents, values)

    # A body that lies wholly under one hat is small enough for the smoother, and gets no coarse nodes.
    # Dust would otherwise fill the coarse levels.
    needed = np.ones(count + 1, bool)
    needed[parents[np.append(enclosed > 0, False)[parents].any(axis=1)]] = False
    kept = np.flatnonzero(needed[:count])
    # Clusters that are joined only on another rank have one key by now.
    _, first, merged = np.unique(keys[kept], return_index=True, return_inverse=True)
    order = np.lexsort(places[kept[first]].T[::-1])
    numbers = np.full(count + 1, -1, np.int32)
    numbers[kept] = np.argsort(order)[merged]
    chosen = kept[first[order]]
    coarse = Nodes(nodes.comm, axes, places[chosen], keys[chosen])
    return coarse, Interpolation(numbers[parents], *_weights(nodes.places, shares, corners))


def _weights(places: NDArray, shares: tuple[NDArray, ...], corners: int) -> tuple[NDArray, NDArray]:
    """Each node's kind, and each kind's weights [kind, corner]: products of one share per axis."""
    kinds, weights = np.zeros(len(places), np.int32), np.ones((1, 1))
    for axis, share in enumerate(shares):
        distinct, which = np.unique(share, return_inverse=True)
        kinds = kinds * len(distinct) + which.astype(np.int32)[places[:, axis]]
        weights = np.kron(weights, np.stack([1 - distinct, distinct], axis=1))
    return kinds, np.ascontiguousarray(weights[:, :corners])


def _spread_least(nodes: Nodes, parents: NDArray, values: NDArray) -> None:
    """Give each cluster the least of the values that its parts have on all ranks. Collective."""
    clusters = parents[nodes.sharing.shared]
    present, changed = clusters >= 0, True
    while changed:
        before = np.append(values, _LARGEST)[clusters]
        after = before.copy()
        nodes.sharing.least(after)
        np.minimum.at(values, clusters[present], after[present])
        changed = bool(nodes.comm.max(np.any(after != before)))


@inlined
def _root(links: NDArray, item: int) -> int:
    while links[item] != item:
        links[item] = links[links[item]]
        item = links[item]
    return item


@inlined
def _side(hat: int, low: int, high: int) -> int:
    """0 for the hat below a node, 1 for that above it, and otherwise -8, which makes any corner's number negative."""
    if hat == low:
        return 0
    if hat == high and hat >= 0:
        return 1
    return -8


@inlined
def _sides(hats: NDArray, places: NDArray, axis: int, i: int, j: int) -> tuple[int, int]:
    """:func:`_side` of the hats below and above node i along an axis, as node j sees them."""
    below, above = hats[axis, places[i, axis], 0], hats[axis, places[i, axis], 1]
    low, high = hats[axis, places[j, axis], 0], hats[axis, places[j, axis], 1]
    return _side(below, low, high), _side(above, low, high)


@kernel
def _join(
    first: int, starts: NDArray, columns: NDArray, places: NDArray, hats: NDArray, links: NDArray, exits: NDArray
) -> None:
    """Union and find on the pairs (node, corner). ``exits`` marks those with an entry out of the cluster."""
    corners = exits.shape[1]
    for row in range(len(starts) - 1):
        i = first + row
        for entry in range(starts[row], starts[row + 1]):
            j = columns[entry]
            if j < 0 or j == i:
                continue
            z, y, x = _sides(hats, places, 0, i, j), _sides(hats, places, 1, i, j), _sides(hats, places, 2, i, j)
            matched = 0
            for corner in range(corners):
                theirs = 4 * z[corner >> 2] + 2 * y[corner >> 1 & 1] + x[corner & 1]
                if theirs < 0:
                    exits[i, corner] = True
                else:
                    matched |= 1 << theirs
                    a, b = _root(links, i * corners + corner), _root(links, j * corners + theirs)
                    links[max(a, b)] = min(a, b)
            for corner in range(corners):
                exits[j, corner] |= not matched >> corner & 1


@kernel
def _number(
    places: NDArray,
    keys: NDArray,
    hats: NDArray,
    exits: NDArray,
    links: NDArray,
    cluster_keys: NDArray,
    enclosed: NDArray,
    cluster_places: NDArray,
) -> int:
    """Replaces each link by its cluster's number, and describes the clusters. A link never points forward."""
    count, corners = 0, exits.shape[1]
    for node in range(len(places)):
        for corner in range(corners):
            item = node * corners + corner
            if links[item] == item:
                weighted = True
                for axis in range(3):
                    cluster_places[count, axis] = hats[axis, places[node, axis], corner >> (2 - axis) & 1]
                    weighted &= cluster_places[count, axis] >= 0
                cluster = count if weighted else -1
                count += weighted
            else:
                cluster = links[links[item]]
            links[item] = cluster
            if cluster >= 0:
                cluster_keys[cluster] = min(cluster_keys[cluster], keys[node] * _KEY_BASE + corner)
                enclosed[cluster] &= not exits[node, corner]
    return count
