import numpy as np
import pytest
from support import apart

from rpm_hpc.parallel.communicator import Communicator
from rpm_hpc.parallel.decomposition import Decomposition
from rpm_hpc.parallel.threads import Threads
from rpm_hpc.transforms.distributed import Transform
from rpm_hpc.transforms.pfft import LibraryTransform
from rpm_hpc.transforms.plans import RealRows

pytestmark = pytest.mark.mpi

SHAPES = [
    (12, 13, 7),
    (5, 1, 6),
    (1, 6, 5),
    (2, 2, 2),
    (7, 9, 1),
    (1, 1, 1),
    (3, 5, 7),
    (13, 12),
    (2, 5),
    (6, 1),
    (150, 70, 3),
    (300, 90),
]


def field_on(grid, components=2):
    return np.random.default_rng(1).normal(size=(components, *grid.extent))


@pytest.mark.parametrize("library", [False, True], ids=["own", "mpi4py-fft"])
@pytest.mark.parametrize("shape", SHAPES)
def test_a_filter_equals_numpys(comm, layout, shape, library):
    grid = Decomposition(Communicator(comm), shape, layout)
    whole = field_on(grid)
    spectrum = np.fft.rfftn(whole, axes=(1, 2, 3))
    kz, ky, kx = np.meshgrid(*map(np.fft.fftfreq, grid.extent[:2]), np.fft.rfftfreq(shape[0]), indexing="ij")
    symbol = 1 / (1 + kx**2 + 2 * ky**2 + 5 * kz**2)

    def multiply(block, z, y, x, width):
        block[..., :width] *= symbol[z : z + block.shape[1], y : y + block.shape[2], x : x + width] / grid.voxels
        return block[0, ..., :width].size

    local = np.empty((2, *grid.local_shape))
    transform = LibraryTransform(grid, float, Threads(2)) if library else Transform(grid, 2, float, Threads(2))
    count = transform.filter(whole[:, *grid.block].copy(), local, multiply)
    assert comm.allreduce(count) == symbol.size
    np.testing.assert_allclose(grid.gather(local), np.fft.irfftn(spectrum * symbol, grid.extent, (1, 2, 3)), atol=1e-12)


@pytest.mark.parametrize(("real", "digits"), [("float32", 1e-5), ("float64", 1e-13)])
def test_real_rows_of_every_length_equal_numpys(real, digits):
    random = np.random.default_rng(0)
    for length in range(1, 40):
        padded, width = np.zeros((3, 24), np.result_type(real, np.complex64)), length // 2 + 1
        rows, field = RealRows(padded, length, "FFTW_ESTIMATE"), random.normal(size=(3, length)).astype(real)
        rows.forward(field)
        assert apart(padded[:, :width], np.fft.rfft(field)) < digits
        assert not padded[:, width:].any()
        padded[:, :width] = spectrum = random.normal(size=(3, 2 * width)).view(complex)
        rows.backward(field)
        assert apart(field, length * np.fft.irfft(spectrum, length)) < digits


def test_an_error_on_one_rank_is_raised_on_all(comm):
    with pytest.raises(FileNotFoundError, match="only the last"), Communicator(comm).together():
        if comm.rank == comm.size - 1:
            raise FileNotFoundError("only the last")
