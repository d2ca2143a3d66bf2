"""What callers give and take in Python: arrays, wrong types, pickles."""

import copy
import pickle
import sys

import h5py
import numpy as np
import pytest
from support import SOFT, STIFF, execute, long, random_labels, write_case

import rpm_hpc as rh
from rpm_hpc import limits
from rpm_hpc.microstructure.generators import generate, generator_of

LABELS, PHASES = random_labels((6, 5, 7)), {0: SOFT, 1: STIFF}
STRAIN = np.array([[1.0, 6.0, 5.0], [6.0, 2.0, 4.0], [5.0, 4.0, 3.0]])
NAMED = {"xx": 1.0, "yy": 2.0, "zz": 3.0, "yz": 4.0, "xz": 5.0, "xy": 6.0}


@pytest.fixture(scope="module")
def cell():
    return rh.Cell(LABELS, PHASES)


def travelled(item):
    return pickle.loads(pickle.dumps(item))


def test_a_strain_or_a_stress_may_be_a_matrix_and_a_gradient_a_vector(cell):
    assert rh.solve(cell, STRAIN).mean_strain == pytest.approx(NAMED)
    assert rh.solve(cell, stress=STRAIN.tolist()).mean_stress == pytest.approx(NAMED, rel=1e-4)
    flat = rh.Cell(LABELS[..., 0], PHASES)
    assert rh.solve(flat, STRAIN[:2, :2]).mean_strain == pytest.approx({"xx": 1, "yy": 2, "xy": 6})
    conductor = rh.Cell(LABELS, {(0, 1): rh.Conductor(2)})
    assert rh.solve(conductor, gradient=np.arange(3)).mean_flux == pytest.approx({"x": 0, "y": 2, "z": 4})


def test_a_matrixs_zeros_along_a_free_axis_count_as_left_out():
    bar = rh.Cell(LABELS, {(0, 1): SOFT}, boundary=["periodic", "free", "free"])
    assert rh.solve(bar, np.diag([0.5, 0, 0])).mean_stress["xx"] == pytest.approx(0.5, rel=1e-5)  # Young's modulus 1
    with pytest.raises(rh.InputError, match="yy involves a free axis"):
        rh.solve(bar, np.diag([0.5, 0.1, 0]))


def test_numbers_may_be_0_d_arrays(cell, folder):
    number = np.array
    phases = {0: rh.Isotropic(number(1.0), number(0.3)), np.uint8(1): rh.Isotropic(number(20), np.float64(0.1))}
    same = rh.Cell(LABELS, phases, spacing=number(1.0), decomposition=np.ones(2, int))
    found = rh.solve(same, {"xx": number(0.01)}, tolerance=number(1e-6), max_iterations=number(99), threads=np.int8(1))
    assert found.mean_stress == rh.solve(cell, {"xx": 0.01}).mean_stress
    overrides = {"load.strain.xx": number(0.01), "phase.0.young": number(1.0)}
    result = rh.run(write_case(folder), overrides=overrides, time_limit=number(1e6))
    assert result.loads[0]["stress"] == pytest.approx(found.mean_stress)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda cell: rh.solve(LABELS, {"xx": 1}), r"must be a Cell, not an array of shape \(6, 5, 7\)"),
        (lambda cell: rh.effective("case.toml"), "must be a Cell"),
        (lambda cell: rh.solve(cell, np.triu(STRAIN)), "not symmetric"),
        (lambda cell: rh.solve(cell, np.ones(6)), "or be a 3 x 3 array"),
        (lambda cell: rh.solve(cell, STRAIN * np.nan), "not a finite number"),
        (lambda cell: rh.solve(cell, STRAIN * 1j), "not a finite number"),
        (lambda cell: rh.solve(cell, {"xx": np.ones(2)}), "not a finite number"),
        (lambda cell: rh.solve(cell, STRAIN, tolerance=np.ones(2)), "tolerance"),
        (lambda cell: rh.Cell("scan.tif", PHASES), "a file's name"),
        (lambda cell: rh.Cell([[0, 1], [0]], PHASES), "2D or 3D array"),
        (lambda cell: rh.Cell(None, PHASES), "2D or 3D array"),
        (lambda cell: rh.Cell(np.ma.masked_equal(LABELS, 1), PHASES), "masked"),
        (lambda cell: rh.Cell(PHASES, LABELS), "2D or 3D array"),
        (lambda cell: rh.Cell(LABELS, SOFT), "phases must map"),
        (lambda cell: rh.Cell(LABELS, LABELS), "phases must map"),
        (lambda cell: rh.Cell(LABELS, {0: SOFT, 1: rh.Void}), "phases must map"),
        (lambda cell: rh.Cell(LABELS, PHASES, spacing="fine"), "spacing"),
        (lambda cell: rh.Cell(LABELS, PHASES, decomposition=4), "decomposition: 4 is unknown"),
        (lambda cell: rh.Cell(LABELS, PHASES, boundary=3), "boundary"),
        (lambda cell: rh.Isotropic("1", 0.3), "young = '1' is not a finite number"),
        (lambda cell: rh.Isotropic(1, 0.3, euler_degrees="steep"), "three angles"),
        (lambda cell: rh.Isotropic(1, 0.3, name=3), "no text"),
        (lambda cell: rh.Conductor(np.array([1, 1, 1j])), "not a finite number"),
        (lambda cell: rh.run(cell), "not a file's name"),
        (lambda cell: rh.run("two_fibres", 3), "output = 3 is not a file's name"),
        (lambda cell: rh.run("two_fibres", overrides="solver.method=cg"), "no mapping"),
        (lambda cell: rh.run("two_fibres", time_limit="1:00"), "not a time"),
    ],
)
def test_a_wrong_type_gets_an_input_error(cell, call, words):
    with pytest.raises(rh.InputError, match=words):
        call(cell)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda cell: rh.solve(cell, STRAIN, threads=10**6), "solver.threads: 1,000,000 threads are over the limit"),
        (lambda cell: rh.effective(cell, max_basis=10**9, method="rpm-classical"), "basis columns"),
        (lambda cell: rh.solve(cell, {"xx": 10**400}), "outside the limits"),
        (lambda cell: rh.solve(cell, {"xx": 1e-200}), "outside the limits"),
        (lambda cell: rh.Isotropic(1e300, 0.3), "outside the limits"),
        (lambda cell: rh.Conductor(1e-300), "outside the limits"),
        (lambda cell: rh.Cell(LABELS, PHASES, spacing=[1, 1, 1e-12]), "shortest edges"),
        (lambda cell: rh.Cell(LABELS, dict.fromkeys(range(limits.PHASES.most + 1), SOFT)), "100,001 phases"),
        (lambda cell: rh.Cell(LABELS, {range(0, 10**12, 2): SOFT}), "over the limit"),
        (lambda cell: rh.Cell(np.broadcast_to(0, (10**9, 2)), PHASES), "voxels along one axis"),
    ],
)
def test_an_argument_beyond_a_limit_is_refused(cell, call, words):
    with pytest.raises(rh.InputError, match=words):
        call(cell)


@pytest.mark.parametrize(("modulus", "strain"), [(limits.LARGEST, limits.LARGEST), (limits.SMALLEST, limits.SMALLEST)])
def test_the_largest_and_smallest_numbers_give_the_right_energy(modulus, strain):
    solution = rh.solve(rh.Cell(LABELS, {(0, 1): rh.Isotropic(modulus, 0)}), {"xx": strain})
    np.testing.assert_allclose(solution.field("energy"), modulus * strain**2 / 2)


@pytest.mark.mpi
def test_a_field_can_be_had_by_component(comm):
    solution = rh.solve(rh.Cell(LABELS, PHASES, comm=comm), STRAIN)
    for gather in (False, True):
        stress, displacement = (solution.field(name, gather) for name in ("stress", "displacement"))
        np.testing.assert_array_equal(solution.field("stress", gather, component="ZX"), stress[..., 4])
        np.testing.assert_array_equal(solution.field("displacement", gather, component="y"), displacement[..., 1])
    for name, words in [("stress", "use one of xx, yy"), ("energy", "is a scalar")]:
        with pytest.raises(rh.InputError, match=words):
            solution.field(name, component="x")


def test_a_cell_pickles_whatever_its_source(tmp_path):
    with h5py.File(tmp_path / "scan.h5", "w") as file:
        from_file = rh.Cell(file.create_dataset("labels", data=LABELS), PHASES, spacing=[1, 2, 3])
    generated = rh.Cell(generate(generator_of({"kind": "laminate"}), (6, 5, 7)), PHASES)
    for cell in (from_file, generated):
        assert rh.solve(travelled(cell), STRAIN, decomposition="slab").mean_stress == rh.solve(cell, STRAIN).mean_stress


@pytest.mark.parametrize(
    ("boundary", "method"), [("periodic", "rpm"), ("periodic", "accelerated"), long("mirror", "rpm")]
)
def test_a_solution_pickles_with_its_fields_again_and_again(boundary, method):
    solution = rh.solve(rh.Cell(LABELS, PHASES, boundary=boundary), STRAIN, method=method)
    twin = solution
    for _ in range(2):
        twin = travelled(twin)
        assert repr(twin) == repr(solution) and twin.summary() == solution.summary()
        np.testing.assert_allclose(twin.field("displacement"), solution.field("displacement"), atol=1e-12)


def test_a_tensor_pickles_and_its_loads_share_their_operators(cell):
    tensor = rh.effective(cell)
    twin = travelled(tensor)
    assert twin.summary() == tensor.summary()
    np.testing.assert_array_equal(twin.solutions[5].field("stress"), tensor.solutions[5].field("stress"))
    assert twin.solutions[0].state.system.operators is twin.solutions[5].state.system.operators


def test_errors_pickle_with_their_partial_results(cell, folder):
    for fail in (
        lambda: rh.solve(cell, STRAIN, max_iterations=2),
        lambda: rh.effective(cell, max_iterations=2),
        lambda: rh.run(write_case(folder), overrides={"solver.max_iterations": 2}),
    ):
        with pytest.raises(rh.NotConverged) as failure:
            fail()
        twin = travelled(failure.value)
        assert str(twin) == str(failure.value) and repr(twin.result) == repr(failure.value.result)


@pytest.mark.mpi(min_size=2)
def test_a_shared_cell_can_be_copied_but_says_why_it_cannot_be_pickled(comm):
    cell = rh.Cell(LABELS, PHASES, comm=comm)
    assert copy.copy(cell).comm is cell.comm
    with pytest.raises(rh.InputError, match="ranks share cannot be pickled"):
        pickle.dumps(cell)


POOL = """
import functools, multiprocessing, os, time
import numpy as np
import rpm_hpc as rh
from rpm_hpc.running.supervisor import Supervisor

cell = rh.Cell(np.load("case.npy"), {0: rh.Isotropic(1.0, 0.3), 1: rh.Isotropic(20.0, 0.1)})
solve = functools.partial(rh.solve, strain={"xx": 1}, threads=2)
here = solve(cell)
with multiprocessing.get_context("fork").Pool(1) as pool:
    there = pool.apply(solve, [cell])
assert np.allclose(there.field("stress"), here.field("stress"))

def until_stopped(self, *arguments, progress=Supervisor.progress):
    open("solving", "w").close()
    while not self._stop.made:
        time.sleep(0.01)
    progress(self, *arguments)

Supervisor.progress = until_stopped
with multiprocessing.get_context("fork").Pool(1) as pool:  # leaving the block sends the worker SIGTERM
    pool.apply_async(rh.run, ["case.toml"])
    while not os.path.exists("solving"):
        time.sleep(0.01)
assert os.path.exists("case.checkpoint.h5")
"""


def test_a_forked_pool_solves_after_a_threaded_solve_and_can_be_ended_during_a_run(tmp_path):
    write_case(tmp_path)
    done = execute([sys.executable, "-c", POOL], cwd=tmp_path)
    assert done.returncode == 0, done.stderr
