"""Both ways to store ghosts, against numpy's periodic padding of the whole field."""

import numpy as np
import pytest

from rpm_hpc.operators.lattice import Lattice
from rpm_hpc.parallel import halo
from rpm_hpc.parallel.communicator import Communicator
from rpm_hpc.parallel.decomposition import Decomposition

pytestmark = pytest.mark.mpi

# Uneven blocks; axes of one voxel, which is its own neighbour; and grids so small that ranks stay idle.
SHAPES = [(4, 7, 5), (5, 1, 6), (1, 6, 5), (3, 4, 1), (2, 2, 2), (1, 1, 1), (6, 7), (5, 2), (3, 1)]
SIDES = [(True, True), (True, False), (False, True)]


@pytest.fixture(params=SHAPES, ids=str)
def grid(request, comm, layout):
    return Decomposition(Communicator(comm), request.param, layout)


def numbered(grid):
    """A whole field [2, z, y, x] in which no two entries are equal."""
    return np.arange(2.0 * grid.voxels).reshape(2, *grid.extent) + 1


def wrapped(grid, whole, block, below=True, above=True):
    """A block of the whole field with its periodic neighbours. A 2D grid has none along z."""
    widths = [(len(grid.shape) == 3 and below, len(grid.shape) == 3 and above), (below, above), (below, above)]
    padded = np.pad(whole, np.array([(0, 0), *widths], int), "wrap")
    return padded[:, *(slice(run.start, run.stop + sum(width)) for run, width in zip(block, widths))]


def summed_into_owners(grid, ghosted_of, below, above):
    """The whole field of the sums of each entry's copies, where each rank holds ``ghosted_of(rank, shape)``."""
    numbers = numbered(grid).astype(int) - 1
    total = np.zeros(numbers.size)
    for rank in range(np.prod(grid.cuts)):
        copies = wrapped(grid, numbers, grid.block_of(rank), below, above)
        np.add.at(total, copies, ghosted_of(rank, copies.shape))
    return total.reshape(numbers.shape)


def whole_numbers(rank, shape):
    """Their sums are exact in any order."""
    return np.random.default_rng(rank).integers(1, 1000, shape).astype(float)


@pytest.mark.parametrize(("below", "above"), SIDES)
def test_ghosts_hold_the_periodic_neighbours_with_edges_and_corners(grid, below, above):
    whole, ghosts = numbered(grid), halo.GhostLayout(grid, below=below, above=above)
    field = ghosts.with_ghosts(whole[:, *grid.block])
    np.testing.assert_array_equal(ghosts.block(field), whole[:, *grid.block])
    if not grid.idle:
        np.testing.assert_array_equal(field, wrapped(grid, whole, grid.block, below, above))


def test_a_pitch_lengthens_the_rows_with_entries_that_stay_unused(grid):
    whole, length = numbered(grid).astype(np.uint16), grid.shape[0] + 2
    field = halo.GhostLayout(grid, pitch=16).with_ghosts(whole[0][grid.block], unused=999)
    assert field.dtype == np.uint16
    assert field.shape[-1] == 16
    if not grid.idle:
        np.testing.assert_array_equal(field[..., :length], wrapped(grid, whole, grid.block)[0])
        np.testing.assert_array_equal(field[..., length:], 999)


@pytest.mark.parametrize(("below", "above"), SIDES)
def test_each_owner_gains_what_its_ghosts_held_and_they_are_cleared(grid, below, above):
    ghosts = halo.GhostLayout(grid, below=below, above=above)
    field = whole_numbers(grid.comm.rank, (2, *ghosts.shape))
    ghosts.add_ghosts_to_owners(field)
    found = grid.gather(ghosts.block(field))
    np.testing.assert_array_equal(found, summed_into_owners(grid, whole_numbers, below, above))
    if not grid.idle:
        assert np.count_nonzero(field) == ghosts.block(field).size


def test_a_lattice_has_the_same_ghosts_in_one_flat_row(grid):
    whole, lattice = numbered(grid), Lattice(grid, wanted=32)
    nodes = lattice.zeros(2, float)
    lattice.block(nodes)[:] = whole[:, *grid.block]
    lattice.fill_ghosts(nodes)
    if not grid.idle:
        expected = wrapped(grid, whole, grid.block, below=False).reshape(2, -1)
        np.testing.assert_array_equal(nodes[:, : expected.shape[1]], expected)


def test_a_lattice_collects_the_forces_on_its_ghosts_and_is_left_clear(grid):
    lattice, out = Lattice(grid, wanted=32), np.zeros((2, *grid.local_shape))
    forces = lattice.zeros(2, float)
    if not grid.idle:
        lattice.ghosted(forces)[:] = whole_numbers(grid.comm.rank, (2, *lattice.shape))
        lattice.collect(forces, 0.5, out)
    np.testing.assert_array_equal(grid.gather(out), summed_into_owners(grid, whole_numbers, False, True) / 2)
    assert not forces.any()


def test_a_halo_holds_the_same_neighbours_beside_the_block(comm, grid):
    assert comm.allreduce(np.prod(grid.local_shape)) == grid.voxels
    if grid.idle:
        return
    whole = numbered(grid)
    expected = wrapped(grid, whole, grid.block)[..., 1:-1]
    found = halo.exchange(grid, whole[:, *grid.block].copy())
    if len(grid.shape) == 3:
        np.testing.assert_array_equal(found.layers, [expected[:, 0], expected[:, -1]])
        expected = expected[:, 1:-1]
    np.testing.assert_array_equal(found.rows, [expected[:, :, 0], expected[:, :, -1]])
