"""Which faces of the box each voxel of a phase is connected to, found without any rank holding the image.

Each rank labels the clusters of its block, which overlaps the next blocks by one layer. Every pair of neighbouring
voxels then lies within some block, and two blocks' clusters are one if they share a voxel. A cluster knows only
the faces that it touches, as bits; ranks pass those bits on through the shared voxels until none changes.
"""

import itertools
import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from rpm_hpc.parallel.decomposition import Decomposition
from rpm_hpc.parallel.neighbours import Neighbours

# A block is labelled in slabs across x, of about this many voxels but no thinner than this.
_SLAB_VOXELS = 1 << 20
_THINNEST_SLAB = 16

_Z = 0
_Y = 1
_X = 2
# The bits of each stored axis's low and high face.
_LOW = (1, 4, 16)
_HIGH = (2, 8, 32)
_FACE_SETS = 64


@dataclass(frozen=True)
class Connectivity:
    """Shares of a phase's volume. No path wraps round the box, whatever its boundary.

    Attributes
    ----------
    connected : by axis name, the share in clusters that touch both of that axis's faces
    floating : the share in clusters that touch no face
    """

    connected: dict[str, float]
    floating: float


@dataclass(frozen=True, eq=False)
class _Clusters:
    """The clusters of a slab or a block. What is not in the phase counts as clusters of no size and no face.

    Attributes
    ----------
    voxels, faces : for each cluster, its size without the overlap, and the bits of the box's faces that it touches
    sides : the clusters' numbers on the layers that are shared, by stored axis and layer (0 or -1)
    """

    voxels: NDArray
    faces: NDArray
    sides: dict[tuple[int, int], NDArray]


def connectivity(grid: Decomposition, mask: NDArray, *, corners: bool) -> Connectivity:
    """The connectivity of a phase, from this rank's block [z, y, x] of its ``mask``. Collective.

    Voxels are neighbours across faces, and with ``corners`` across edges and corners too.
    """
    neighbours = {axis: Neighbours(grid, axis) for axis in (_Y, _Z)}
    clusters = _Clusters(voxels=np.zeros(1), faces=np.zeros(1, np.uint8), sides={})
    links = []
    if mask.size:
        clusters = _block_clusters(grid, mask, neighbours, corners)
        links = [_Link(ring, clusters.sides[axis, 0], clusters.sides[axis, -1]) for axis, ring in neighbours.items()]
    changed = True
    while changed:
        before = clusters.faces.copy()
        for link in links:
            link.share(clusters.faces)
        changed = bool(grid.comm.max(np.any(clusters.faces != before)))
    by_faces = grid.comm.sum(np.bincount(clusters.faces, clusters.voxels, _FACE_SETS))
    total = max(by_faces.sum(), 1)
    connected = {}
    for name, axis in zip("xyz"[: len(grid.shape)], (_X, _Y, _Z)):
        both = _LOW[axis] | _HIGH[axis]
        connected[name] = float(by_faces[np.arange(_FACE_SETS) & both == both].sum() / total)
    return Connectivity(connected=connected, floating=float(by_faces[0] / total))


class _Link:
    """Which clusters go on in the blocks before and after this one along an axis."""

    def __init__(self, ring: Neighbours, first_layer: NDArray, last_layer: NDArray) -> None:
        self._ring = ring
        theirs_after = ring.from_next(first_layer)
        # Each pair is one of this block's clusters and one of the next block's.
        pairs = np.empty((2, 0), int) if ring.last else _distinct_pairs(last_layer, theirs_after)
        self._upward = pairs[0]
        self._downward = ring.from_previous(pairs[1])

    def share(self, faces: NDArray) -> None:
        """Add the neighbours' ``faces`` to this block's."""
        np.bitwise_or.at(faces, self._upward, self._ring.from_next(faces[self._downward]))
        np.bitwise_or.at(faces, self._downward, self._ring.from_previous(faces[self._upward]))


def _block_clusters(grid: Decomposition, mask: NDArray, neighbours: dict[int, Neighbours], corners: bool) -> _Clusters:
    depth, height, length = mask.shape
    for axis, ring in neighbours.items():  # y first, so that the layer from the next z brings the shared edge
        following = ring.from_next(mask.take([0], axis))
        if not ring.last:
            mask = np.concatenate([mask, following], axis)
    on_box = {}
    for axis, ring in neighbours.items():
        has_faces = axis == _Y or len(grid.shape) == 3
        on_box[axis, 0] = _LOW[axis] if has_faces and ring.first else 0
        on_box[axis, -1] = _HIGH[axis] if has_faces and ring.last else 0
    width = max(_THINNEST_SLAB, math.ceil(_SLAB_VOXELS / (depth * height)))
    slabs = []
    for start in range(0, length, width):
        on_box[_X, 0] = _LOW[_X] if start == 0 else 0
        on_box[_X, -1] = _HIGH[_X] if start + width >= length else 0
        own = np.s_[:depth, :height, :width]
        slabs.append(_slab_clusters(mask[:, :, start : start + width + 1], own, on_box, corners))
    return _joined(slabs)


def _slab_clusters(
    mask: NDArray, own: tuple[slice, ...], on_box: dict[tuple[int, int], int], corners: bool
) -> _Clusters:
    """Label a slab. ``own`` leaves out the overlap, and ``on_box`` has the bit of each side on a face of the box."""
    from scipy import ndimage  # slow to load, and most runs need none of it

    labels, count = ndimage.label(mask, ndimage.generate_binary_structure(3, 3 if corners else 1))
    voxels = np.bincount(labels[own].ravel(), minlength=count + 1)
    voxels[0] = 0
    # Clusters that reach no side are all alike, so they share the number 1 and take no memory.
    sides = {(axis, layer): labels.take(layer, axis) for axis, layer in on_box}
    on_a_side = np.zeros(count + 1, bool)
    for side in sides.values():
        on_a_side[side] = True
    on_a_side[0] = False
    numbers = np.where(on_a_side, 1 + np.cumsum(on_a_side), 1)
    numbers[0] = 0
    numbers = numbers.astype(np.min_scalar_type(numbers.max()))
    sides = {place: numbers[side] for place, side in sides.items()}
    voxels = np.bincount(numbers, voxels)
    faces = np.zeros(len(voxels), np.uint8)
    for place, side in sides.items():
        faces[side[side > 0]] |= on_box[place]
    return _Clusters(voxels=voxels, faces=faces, sides=sides)


def _joined(slabs: list[_Clusters]) -> _Clusters:
    """The clusters of a block, from those of its slabs in order."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    offsets = np.cumsum([0] + [len(slab.voxels) for slab in slabs])
    edges = [np.empty((2, 0), int)]
    for index, (slab, following) in enumerate(itertools.pairwise(slabs)):
        edges.append(_distinct_pairs(slab.sides[_X, -1], following.sides[_X, 0]) + offsets[index : index + 2, None])
    ends = np.concatenate(edges, axis=1)
    graph = coo_array((np.ones(ends.shape[1], bool), tuple(ends)), shape=(offsets[-1], offsets[-1]))
    count, numbers = connected_components(graph, directed=False)
    faces = np.zeros(count, np.uint8)
    np.bitwise_or.at(faces, numbers, np.concatenate([slab.faces for slab in slabs]))
    sides = {}
    for place in ((_Z, 0), (_Z, -1), (_Y, 0), (_Y, -1)):
        parts = [numbers[offset:][slab.sides[place]] for slab, offset in zip(slabs, offsets)]
        sides[place] = np.concatenate([parts[0], *(part[:, 1:] for part in parts[1:])], axis=1)
    voxels = np.bincount(numbers, np.concatenate([slab.voxels for slab in slabs]))
    return _Clusters(voxels=voxels, faces=faces, sides=sides)


def _distinct_pairs(first: NDArray, second: NDArray) -> NDArray:
    """The pairs of numbers [2, pair] that two labellings of one layer give to the same voxel."""
    base = int(second.max()) + 1
    codes = np.unique(first.astype(np.int64) * base + second)
    return np.stack(np.divmod(codes, base))
