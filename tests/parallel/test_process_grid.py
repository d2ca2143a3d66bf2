import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from rpm_hpc import InputError
from rpm_hpc.installation import mismatches
from rpm_hpc.parallel import process_grid


@given(
    st.lists(st.integers(1, 40), min_size=2, max_size=3),
    st.integers(1, 300),
    st.sampled_from(["auto", "slab", "pencil"]),
)
def test_no_block_is_empty_in_real_or_fourier_space(shape, ranks, layout):
    along_z, along_y = process_grid.cuts(shape, process_grid.choose(shape, ranks, layout))
    nz, ny, nx = process_grid.extent_of(shape)
    assert 1 <= along_z * along_y <= ranks
    assert along_z <= min(nz, ny) and along_y <= min(ny, nx // 2 + 1)


@given(st.integers(0, 100), st.integers(1, 20))
def test_shares_tile_an_axis_evenly(length, parts):
    runs = [range(length)[process_grid.share(length, parts, part)] for part in range(parts)]
    assert [index for run in runs for index in run] == list(range(length))
    assert max(map(len, runs)) == math.ceil(length / parts)


def test_auto_takes_slabs_while_they_fit_and_pencils_beyond():
    assert process_grid.choose((128, 128, 128), 64) == (64, 1)
    assert process_grid.choose((2048, 2048, 2048), 16384) == (128, 128)


@pytest.mark.parametrize(
    ("grid", "ranks", "words"), [((1, 4), 4, "at most 8 x 2 ranks fit"), ((2, 2), 3, "takes 4 ranks")]
)
def test_a_process_grid_that_does_not_fit_is_refused(grid, ranks, words):
    with pytest.raises(InputError, match=words):
        process_grid.choose((2, 8, 8), ranks, grid)


def test_parts_from_different_mpis_are_a_fault():
    same = {
        "mpi4py": "Open MPI v4.1.4",
        "h5py": "libhdf5_openmpi.so.103 libmpi.so.40",
        "the launcher": "mpirun (Open MPI) 4.1.4",
    }
    assert not mismatches(same)
    assert "the launcher is from MPICH" in mismatches(same | {"the launcher": "HYDRA build details:"})[0].found
    assert "h5py is from MPICH" in mismatches(same | {"h5py": "libhdf5_mpich.so.103 libmpich.so.12"})[0].found
