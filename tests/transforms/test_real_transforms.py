"""The sine, cosine and Hartley transforms against their defining sums."""

import numpy as np
import pytest
from support import apart, long

from rpm_hpc.parallel.communicator import Communicator
from rpm_hpc.parallel.decomposition import Decomposition
from rpm_hpc.parallel.threads import Threads
from rpm_hpc.transforms.blocks import X, Y, Z
from rpm_hpc.transforms.real_sweep import RealSweep
from rpm_hpc.transforms.real_transform import RealTransform
from rpm_hpc.transforms.waves import Waves

PERIODIC = (Waves.PERIODIC_EVEN, Waves.PERIODIC_ODD)


def matrix(waves, n):
    """[k, j]"""
    if waves in PERIODIC:
        angle = 2 * np.pi * np.outer(np.arange(n), np.arange(n)) / n
        return np.sin(angle) + np.cos(angle) * (1 if waves is Waves.PERIODIC_EVEN else -1)
    centred = waves in (Waves.CENTRED_COSINE, Waves.CENTRED_SINE)
    angle = np.pi * np.outer(np.arange(n + 1), np.arange(n + 1) + 0.5 * centred) / n
    values = np.cos(angle) if waves in (Waves.COSINE, Waves.CENTRED_COSINE) else np.sin(angle)
    if centred:
        values[:, n] = 0
    return values


def largest_error(waves, n, axis, real):
    shape = [1, 3, 19, 21]
    shape[axis] = len(matrix(waves, n))
    field = np.random.default_rng(n).normal(size=shape).astype(real)
    sweep, errors = (
        RealSweep(tuple(slice(0, length) for length in shape), (axis,), (n, n, n), real, Threads(), False),
        [],
    )
    for back in (False, True):
        found = np.empty_like(field)
        sweep.transform([field], [found], ((waves,) * 3,), back)
        sums = matrix(waves, n).T if back else matrix(waves, n)
        errors.append(abs(found - np.moveaxis(np.tensordot(sums, field, (1, axis)), 0, axis)).max() / n)
    return max(errors)


@pytest.mark.parametrize("waves", Waves)
def test_lines_of_every_length_give_the_defining_sums(waves):
    for n in [*range(1, 34), 64, 100, 105, 127]:
        assert largest_error(waves, n, axis=(X, Y, Z)[n % 3], real="float64") < 1e-13, n


@pytest.mark.parametrize(("n", "real", "error"), [long(130, "float64", 1e-13), long(128, "float32", 2e-6)])
def test_a_rare_radix_and_single_precision_give_them_too(n, real, error):
    assert max(largest_error(waves, n, axis, real) for waves in Waves for axis in (X, Y, Z)) < error


@pytest.mark.mpi
@pytest.mark.parametrize("shared_memory", [False, True])
@pytest.mark.parametrize("shape", [(5, 4, 3), (140, 3, 2), (4, 6, 2), (3, 9, 7), (9, 7)])
def test_a_distributed_filter_is_the_product_of_the_sums(comm, layout, shape, shared_memory, monkeypatch):
    if shared_memory:
        monkeypatch.setattr("rpm_hpc.transforms.shared_slabs._LEAST_RUN_BYTES", 0)
    grid = Decomposition(Communicator(comm), shape, layout, padding=(1, 0, 1))
    nodes, random = grid.padded(), np.random.default_rng(0)
    basis = ((Waves.SINE, Waves.PERIODIC_EVEN, Waves.COSINE), (Waves.COSINE, Waves.PERIODIC_ODD, Waves.CENTRED_SINE))
    field, symbol = random.normal(size=(2, 2, *nodes.extent))

    def multiply(block, z, y, x):
        part = symbol[:, z : z + block.shape[Z], y : y + block.shape[Y], x : x + block.shape[X]]
        block[..., : part.shape[X]] *= part
        return part.size

    found = np.empty((2, *nodes.local_shape))
    transform = RealTransform(nodes, grid.extent, 2, float, Threads(2))
    count = transform.filter(field[:, *nodes.block].copy(), found, basis, multiply)
    assert comm.allreduce(count) >= symbol.size
    along_z, along_y = grid.lines
    spared = along_y is None and (shared_memory or along_z is None)
    assert (grid.comm.profile.messages["transpose"] == 0) == (spared or grid.idle)
    for c, waves in enumerate(basis):
        along = [matrix(kind, n) for kind, n in zip(waves, grid.extent)]
        if len(shape) == 2:
            along[0] = np.eye(1)
        spectrum = np.einsum("kz,ly,mx,zyx->klm", *along, field[c], optimize=True) * symbol[c]
        assert apart(nodes.gather(found[c]), np.einsum("kz,ly,mx,klm->zyx", *along, spectrum, optimize=True)) < 1e-12
