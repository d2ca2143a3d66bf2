"""A transpose against slices of the whole array."""

import numpy as np
import pytest

from rpm_hpc.parallel.communicator import Communicator
from rpm_hpc.parallel.decomposition import Decomposition
from rpm_hpc.transforms.blocks import X, Y, Z
from rpm_hpc.transforms.transpose import Storage, transposes_of

pytestmark = pytest.mark.mpi


@pytest.mark.parametrize("storage", [Storage(np.dtype("float32")), Storage(np.dtype("complex128"), (Y, 0, Z, X))])
@pytest.mark.parametrize("shape", [(7, 5, 6), (9, 7)])
def test_each_transpose_gives_a_rank_its_box_and_brings_changes_back(comm, layout, shape, storage):
    grid = Decomposition(Communicator(comm), shape, layout)
    whole, box = np.arange(2 * grid.voxels).reshape(2, *grid.extent), (slice(0, 2), *grid.block)
    for transpose in [] if grid.idle else transposes_of(grid, box, storage):
        before = storage.zeros(box)
        before[...] = whole[box]
        parts = transpose.forward(before)
        np.testing.assert_array_equal(np.concatenate(parts, transpose.axis), whole[transpose.box])
        for part in parts:
            part += 1
        transpose.backward(before)
        np.testing.assert_array_equal(before, whole[box] + 1)
        box = transpose.box


def test_the_last_transpose_leaves_a_ranks_own_share_where_it_is(comm):
    grid, storage = (
        Decomposition(Communicator(comm), (4, 2 * comm.size, 3 * comm.size), "slab"),
        Storage(np.dtype("f8")),
    )
    box = (slice(0, 1), *grid.block)
    (transpose,), before = transposes_of(grid, box, storage), storage.zeros(box)
    before[...] = 1
    (own,) = [part for part in transpose.forward(before) if np.shares_memory(part, before)]
    assert own.shape == (1, 3, 2, 4)
    own[...] = 2  # a copy that the rank had sent to itself would overwrite this on the way back
    transpose.backward(before)
    assert np.all(own == 2)
