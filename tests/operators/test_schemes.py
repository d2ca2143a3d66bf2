"""The counts are the paper's Table 1 with its misprint corrected, and those of its authors' program."""

import numpy as np
import pytest
from support import SOFT, STIFF, apart, long, random_labels, values

import rpm_hpc as rh
from rpm_hpc.problem.settings import METHODS
from rpm_hpc.studies.paper.gradient_flow import energies
from rpm_hpc.studies.paper.lab import Point

PAPER = {"strain": {"xy": 0.005}, "discretization": "fourier", "criterion": "paper", "tolerance": 1e-4}


def fibre(contrast, size=64, comm=None):
    x = np.arange(size) / size - 0.5
    phases = {0: rh.Isotropic(1, 0.25), 1: rh.Isotropic(contrast, 0.25) if contrast else rh.Void()}
    return rh.Cell(np.hypot(x[:, None], x) <= 1 / 32, phases, comm=comm)


@pytest.mark.mpi
@pytest.mark.parametrize(
    ("contrast", "count"), [(500, 234), (1e3, 335), long(5e3, 795), long(1e4, 1136), long(5e4, 2741), long(1e5, 3863)]
)
def test_the_accelerated_scheme_takes_table_1s_iterations(comm, contrast, count):
    assert rh.solve(fibre(contrast, comm=comm), method="accelerated", **PAPER).iterations == count


@pytest.mark.mpi
def test_algorithm_2_gives_the_authors_count_basis_and_stress(comm):
    solution = rh.solve(fibre(1e3, comm=comm), method="rpm-classical", variant="paper", **PAPER)
    assert (solution.iterations, solution.basis_size, solution.evaluations) == (24, 3, 28)
    assert solution.mean_stress["xy"] == pytest.approx(0.00402077393, rel=1e-8)


@pytest.mark.parametrize(("contrast", "count"), [(20, 132), (100, 536), (0, 1133)])
def test_the_classical_scheme_takes_the_known_iterations(contrast, count):
    assert rh.solve(fibre(contrast), method="classical", **PAPER).iterations == count


@pytest.mark.parametrize("contrast", [500, 1e3, 5e3, 1e4, 5e4, 1e5])
def test_the_default_rpm_needs_few_evaluations_whatever_the_references_scale(contrast):
    references = [{"young": scale * contrast**0.5, "poisson": 0.25} for scale in (1e-3, 1, 1e3)]
    counts = {
        rh.solve(fibre(contrast), reference=reference, **PAPER).evaluations for reference in ["auto", *references]
    }
    assert len(counts) == 1
    assert counts.pop() <= 8


@pytest.mark.parametrize("n_max", [3, 10, 12, 15, 39, 79])
def test_guarded_rpm_halves_the_accelerated_schemes_cost_for_any_n_max(n_max):
    assert rh.solve(fibre(1e4), method="rpm-accelerated", n_max=n_max, **PAPER).evaluations <= 1136 / 2


@pytest.mark.long
def test_guarded_rpm_beats_the_accelerated_scheme_on_the_fine_grid_within_its_basis():
    solution = rh.solve(fibre(1e3, 256), method="rpm-accelerated", **PAPER)
    assert solution.evaluations <= 377
    assert solution.basis_size <= 20


@pytest.mark.mpi
@pytest.mark.parametrize("element", ["fourier", "hex8r"])
def test_all_methods_agree_on_a_3d_cell_under_a_mixed_thermal_load(comm, layout, element):
    phases = {
        0: rh.Isotropic(1, 0.3, expansion=1e-3),
        1: rh.Cubic(3, 1, 1.5, euler_degrees=[10, 20, 30], expansion=[1e-4, 2e-4, 0]),
    }
    cell = rh.Cell(random_labels((6, 5, 4)), phases, spacing=(1, 1.5, 0.8), comm=comm, decomposition=layout)
    load = {
        "strain": {"xx": 0.01, "yy": 0, "xz": 0.002},
        "stress": {"zz": 0.02, "yz": 0, "xy": -0.01},
        "temperature_change": 5,
    }
    truth, *others = (
        rh.solve(cell, **load, method=method, discretization=element, tolerance=1e-9) for method in METHODS
    )
    for other in others:
        assert apart(values(other.mean_strain), values(truth.mean_strain)) < 1e-7
        for name in ("stress", "displacement"):
            assert apart(other.field(name, gather=True), truth.field(name, gather=True)) < 1e-6


@pytest.mark.mpi
@pytest.mark.parametrize(
    ("method", "element"), [("classical", "hex8"), ("rpm-classical", "hex8"), ("polarization", "hex8r")]
)
def test_a_scheme_gives_the_tensor_with_an_honest_error(comm, method, element):
    cell = rh.Cell(random_labels((7, 6)), {0: SOFT, 1: STIFF}, comm=comm)
    found = rh.effective(cell, method=method, discretization=element, tolerance=1e-3)
    truth = rh.effective(cell, discretization=element, tolerance=1e-12)
    assert apart(found.stiffness, truth.stiffness) <= found.error <= 1e-3


def test_the_gradient_flow_descends_to_the_cells_energy():
    point = Point("gradient-flow", 3, size=16, radius=0.25)
    found = np.array(energies(point, 150))
    assert np.all(np.diff(found[:30]) < 0)
    # At the minimum E = (E : C0 : E - E : <stress>) / 2.
    # C0 is half the matrix, and the units are the fibre's C11 and the load.
    stress = (
        rh.solve(point.cell(), {"xy": 0.5**0.5}, discretization="fourier", tolerance=1e-12).mean_stress["xy"] * 2**0.5
    )
    assert found[-1] == pytest.approx((0.4 - stress) / 2 / 3.6, rel=1e-8)


@pytest.mark.parametrize(
    ("contrast", "settings"),
    [(0, {"method": "gradient-flow"}), (100, {"method": "classical", "reference": {"young": 1, "poisson": 0.25}})],
)
def test_divergence_is_reported_and_rpm_cures_it(contrast, settings):
    with pytest.raises(rh.NotConverged, match="diverged") as failure:
        rh.solve(fibre(contrast), **settings, **PAPER)
    assert not failure.value.result.converged
    cured = rh.solve(fibre(contrast), **settings | {"method": "rpm-" + settings["method"]}, **PAPER)
    assert cured.mean_stress["xy"] == pytest.approx(rh.solve(fibre(contrast), **PAPER).mean_stress["xy"], rel=1e-6)


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"method": "accelerated", "discretization": "hex8"}, "one strain per voxel"),
        ({"method": "accelerated", "alpha": 1}, "alpha = beta = 2"),
        ({"method": "polarization", "beta": 0}, "must not be 0"),
        ({"method": "gradient-flow", "reference": {"young": 1, "poisson": 0.25}}, "equals a phase's modulus"),
        ({"reference": {"conductivity": 1}}, "does not suit elasticity"),
        ({"method": "classical", "precision": "single"}, "needs method rpm or cg"),
    ],
)
def test_a_combination_that_makes_no_sense_is_refused_with_the_reason(settings, words):
    with pytest.raises(rh.InputError, match=words):
        rh.solve(fibre(10), {"xx": 1}, **settings)
