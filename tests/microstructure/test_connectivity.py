import numpy as np
import pytest
from scipy import ndimage

from rpm_hpc.microstructure import connectivity as module
from rpm_hpc.microstructure.connectivity import connectivity
from rpm_hpc.parallel.communicator import Communicator
from rpm_hpc.parallel.decomposition import Decomposition


def in_blocks(comm, mask, layout="auto", corners=False, padding=0):
    grid = Decomposition(Communicator(comm), mask.shape, layout, (padding,) * mask.ndim)
    found = connectivity(grid, mask.T.reshape(grid.extent)[grid.block], corners=corners)
    return [*found.connected.values(), found.floating]


def labelled_whole(mask, corners):
    labels, _ = ndimage.label(mask, np.ones((3,) * mask.ndim) if corners else None)
    ends = [(labels.take(0, axis), labels.take(-1, axis)) for axis in range(mask.ndim)]
    connected = [np.isin(labels[mask], np.intersect1d(low, high)).mean() for low, high in ends]
    on_a_face = np.concatenate([face.ravel() for pair in ends for face in pair])
    return [*connected, 1 - np.isin(labels[mask], on_a_face).mean()]


@pytest.mark.mpi
@pytest.mark.parametrize("padding", [0, 1])  # a boundary's padding may leave the last block empty
@pytest.mark.parametrize("corners", [False, True])
def test_the_shares_are_those_of_a_labelling_of_the_whole_image(comm, layout, corners, padding, monkeypatch):
    monkeypatch.setattr(module, "_SLAB_VOXELS", 1)
    # The site percolation thresholds of square and cubic lattices, where clusters are most tangled.
    critical = {2: 0.41, 3: 0.1} if corners else {2: 0.59, 3: 0.31}
    random = np.random.default_rng(0)
    for index, shape in enumerate(
        [(13, 11, 9), (9, 10, 12), (7, 5, 3), (7, 2, 2), (6, 1, 4), (8, 7, 1), (25, 22), (9, 3), (1, 7)]
    ):
        monkeypatch.setattr(module, "_THINNEST_SLAB", (3, 1, 16)[index % 3])
        mask = random.random(shape) < 1.15 * critical[len(shape)]
        mask.flat[0] = True
        assert in_blocks(comm, mask, layout, corners, padding) == pytest.approx(labelled_whole(mask, corners)), shape


@pytest.mark.mpi
def test_a_diagonal_through_the_blocks_corners_connects_only_where_corners_count(comm, layout):
    mask = np.zeros((8, 8, 8), bool)
    mask[range(8), range(8), range(8)] = True
    assert in_blocks(comm, mask, layout, corners=True) == [1, 1, 1, 0]
    assert in_blocks(comm, mask, layout, corners=False) == [0, 0, 0, 6 / 8]  # only its two ends touch a face


@pytest.mark.mpi
def test_a_channel_that_winds_through_every_block_many_times_is_followed_to_its_end(comm):
    mask = np.zeros((21, 10), bool)
    mask[::2, 1:-1] = mask[1::4, 1] = mask[3::4, -2] = True
    assert in_blocks(comm, mask) == [1, 0, 0]
    mask[11] = False
    assert in_blocks(comm, mask) == [0, 0, 0]
