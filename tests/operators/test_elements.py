"""Against the dense finite-element solve of tests/dense.py."""

import functools

import dense
import numpy as np
import pytest
from mpi4py import MPI
from support import SOFT, STIFF, apart, random_labels, values

import rpm_hpc as rh

pytestmark = pytest.mark.mpi

MATRICES = {0: dense.isotropic(1.0, 0.3), 1: dense.isotropic(20.0, 0.1)}
GRIDS = [
    ((5, 4, 3), (1, 2, 0.5)),
    ((1, 5, 7), (1, 1, 1)),
    ((9, 2, 2), (3, 1, 1)),
    ((4, 6, 1), (1, 1, 1)),
    ((11, 6), (1, 1.5)),
    ((2, 7), (1, 1)),
]


@functools.cache
def truth(shape, spacing, element):
    matrices = {k: dense.plane_strain(c) for k, c in MATRICES.items()} if len(shape) == 2 else MATRICES
    return dense.solve(random_labels(shape), matrices, element, spacing)


@pytest.mark.parametrize("element", ["hex8r", "hex8", "hex8s"])
@pytest.mark.parametrize(("shape", "spacing"), GRIDS)
def test_stress_and_strain_field_agree_with_a_dense_solve(comm, layout, shape, spacing, element):
    stiffness, strain = truth(shape, spacing, element)
    cell = rh.Cell(random_labels(shape), {0: SOFT, 1: STIFF}, spacing=spacing, comm=comm, decomposition=layout)
    solution = rh.solve(cell, {"xy": 0.5}, discretization=element, tolerance=1e-11)
    engineering = np.where(np.arange(len(stiffness)) < len(shape), 1, 2)
    assert apart(values(solution.mean_stress), stiffness[:, -1]) < 1e-9
    assert apart(solution.field("strain", gather=True) * engineering, strain[..., -1]) < 1e-8


def test_the_tensor_agrees_with_a_dense_solve(comm, layout):
    shape, spacing = GRIDS[0]
    cell = rh.Cell(random_labels(shape), {0: SOFT, 1: STIFF}, spacing=spacing, comm=comm)
    found = rh.effective(cell, discretization="hex8", tolerance=1e-10, decomposition=layout)
    assert apart(found.stiffness, truth(shape, spacing, "hex8")[0]) < 1e-10


def test_single_precision_vectors_still_reach_a_tight_tolerance(comm, layout):
    shape, spacing = GRIDS[0]
    cell = rh.Cell(random_labels(shape), {0: SOFT, 1: STIFF}, spacing=spacing, comm=comm, decomposition=layout)
    solution = rh.solve(cell, {"xx": 1}, discretization="hex8r", tolerance=1e-12, precision="single", threads=2)
    assert apart(values(solution.mean_stress), truth(shape, spacing, "hex8r")[0][:, 0]) < 1e-10


@pytest.mark.parametrize("register", [32, 64])
def test_registers_of_either_width_give_the_answer_on_any_processor(comm, monkeypatch, register):
    monkeypatch.setattr("rpm_hpc.operators.discretizations.widest_register", lambda: register)
    shape, spacing = (35, 3), (1, 1)
    cell = rh.Cell(random_labels(shape), {0: SOFT, 1: STIFF}, comm=comm)
    solution = rh.solve(cell, {"xx": 1}, discretization="hex8", tolerance=1e-11, precision="single")
    assert apart(values(solution.mean_stress), truth(shape, spacing, "hex8")[0][:, 0]) < 1e-9


def test_a_random_triclinic_cell_under_a_mixed_load_agrees_with_a_dense_solve(comm, layout):
    roots = np.random.default_rng(3).normal(size=(3, 6, 6))
    matrices = dict(enumerate(roots @ roots.swapaxes(1, 2) + np.eye(6) / 2))
    labels = random_labels((4, 5, 3), phases=3)
    stiffness, _ = dense.solve(labels, matrices)
    cell = rh.Cell(labels, {k: rh.Anisotropic(c) for k, c in matrices.items()}, comm=comm, decomposition=layout)
    assert apart(rh.effective(cell, discretization="hex8", tolerance=1e-10).stiffness, stiffness) < 1e-9
    strain = np.array([0.01, 0.003, -0.002, 0.004, 0.0, -0.006])
    stress = stiffness @ strain
    given = {
        "strain": {"xx": strain[0], "yz": strain[3] / 2},
        "stress": dict(zip(("yy", "zz", "xz", "xy"), stress[[1, 2, 4, 5]])),
    }
    solution = rh.solve(cell, **given, discretization="hex8", tolerance=1e-11)
    assert apart(values(solution.mean_strain) * [1, 1, 1, 2, 2, 2], strain) < 1e-8
    assert apart(values(solution.mean_stress), stress) < 1e-8


@pytest.mark.parametrize("shape", [(5, 4, 6), (7, 6)])
def test_anisotropic_conduction_with_pores_agrees_with_a_dense_solve(comm, layout, shape):
    size, labels = len(shape), random_labels(shape, phases=3)
    tilted = np.array([[4, 1, 0.5], [1, 3, -1], [0.5, -1, 2]])
    phases = {0: rh.Void(), 1: rh.Conductor(1.0), 2: rh.Conductor(tilted)}
    found = rh.effective(
        rh.Cell(labels, phases, comm=comm), discretization="hex8", tolerance=1e-10, decomposition=layout
    )
    assert (
        apart(
            found.conductivity, dense.solve(labels, {0: 0 * np.eye(size), 1: np.eye(size), 2: tilted[:size, :size]})[0]
        )
        < 1e-9
    )


def test_plane_stress_agrees_with_a_dense_solve(comm):
    labels = random_labels((6, 7))
    found = rh.effective(
        rh.Cell(labels, {0: SOFT, 1: STIFF}, plane="stress", comm=comm), discretization="hex8", tolerance=1e-10
    )
    assert (
        apart(found.stiffness, dense.solve(labels, {k: dense.plane_stress(c) for k, c in MATRICES.items()})[0]) < 1e-9
    )


@pytest.mark.parametrize("element", ["fourier", "hex8r", "hex8"])
@pytest.mark.parametrize("axis", range(3))
def test_an_elastic_laminate_has_its_closed_form(comm, layout, element, axis):
    layers = np.array([0, 0, 1, 1, 1, 0, 1])
    labels = np.moveaxis(np.broadcast_to(layers, (4, 3, 7)), 2, axis)
    # Tractions across the layers and strains within them are uniform (Backus).
    across = [k for k, pair in enumerate(dense.PAIRS[3]) if axis in pair]
    stack = np.array([MATRICES[label] for label in layers])
    yielding, coupling = np.linalg.inv(stack[:, across][:, :, across]), stack[:, across]
    mixed = (yielding @ coupling).mean(axis=0)
    exact = (stack - coupling.swapaxes(1, 2) @ yielding @ coupling).mean(axis=0) + mixed.T @ np.linalg.inv(
        yielding.mean(axis=0)
    ) @ mixed
    found = rh.effective(
        rh.Cell(labels, {0: SOFT, 1: STIFF}, comm=comm), discretization=element, tolerance=1e-11, decomposition=layout
    )
    assert apart(found.stiffness, exact) < 1e-10


def test_a_block_of_several_tiles_repeats_the_small_cells_answer(comm, layout):
    shape, spacing = GRIDS[0]
    cell = rh.Cell(
        np.tile(random_labels(shape), (60, 12, 2)),
        {0: SOFT, 1: STIFF},
        spacing=spacing,
        comm=comm,
        decomposition=layout,
    )
    solution = rh.solve(cell, {"xx": 1}, discretization="hex8r", tolerance=1e-9)
    stiffness, strain = truth(shape, spacing, "hex8r")
    assert apart(values(solution.mean_stress), stiffness[:, 0]) < 1e-8
    assert apart(solution.field("strain", gather=True)[..., 0], np.tile(strain[..., 0, 0], (60, 12, 2))) < 1e-7


@pytest.mark.parametrize("shape", [(5, 4, 3), (6, 1, 5), (9, 7), (8, 2)])
def test_the_jacobi_step_changes_no_answer_and_its_weights_no_rank_count(comm, layout, shape):
    labels, reduced = random_labels(shape, 5, phases=4).clip(0, 2), dense.plane_strain if len(shape) == 2 else np.array
    stiffness, _ = dense.solve(labels, {0: 0 * reduced(MATRICES[0]), 1: reduced(MATRICES[0]), 2: reduced(MATRICES[1])})
    shared, alone = (
        rh.solve(
            rh.Cell(labels, {0: rh.Void(), 1: SOFT, 2: STIFF}, comm=ranks, decomposition=layout),
            {"yy": 1},
            discretization="hex8",
            tolerance=1e-11,
        )
        for ranks in (comm, MPI.COMM_SELF)
    )
    assert apart(values(shared.mean_stress), stiffness[:, 1]) < 1e-9
    assert alone.record.slopes[0] > 1.01 * alone.record.norms[0]
    assert shared.record.slopes[:3] == pytest.approx(alone.record.slopes[:3], rel=1e-10)
