"""Closed forms and series solutions. Where the value is a limit, the rate of convergence is checked too."""

import numpy as np
import pytest
from support import apart, random_labels

import rpm_hpc as rh


def centres(size, dimension=2):
    return np.meshgrid(*[(np.arange(size) + 0.5) / size - 0.5] * dimension, indexing="ij")


def conductivity(labels, k, **settings):
    return rh.effective(rh.Cell(labels, {0: rh.Conductor(1), 1: rh.Conductor(k) if k else rh.Void()}), **settings)


def rate(sizes, errors):
    return -np.polyfit(np.log(sizes), np.log(np.abs(errors)), 1)[0]


def test_a_laminate_conducts_by_its_harmonic_and_arithmetic_means():
    assert apart(conductivity(centres(4)[0] > 0, 10).conductivity, np.diag([20 / 11, 5.5])) < 1e-12


def test_one_phase_has_its_own_constants():
    cell = rh.Cell(np.zeros((3, 4, 5), int), {0: rh.Isotropic(1, 0.3)})
    assert rh.effective(cell).stiffness[3, 3] == pytest.approx(0.384615, abs=1e-6)
    assert rh.solve(cell, stress={"xx": 1}).mean_strain == pytest.approx(
        {"xx": 1, "yy": -0.3, "zz": -0.3, "yz": 0, "xz": 0, "xy": 0}
    )


@pytest.mark.parametrize(
    ("shape", "k", "exact", "least_rate", "most_error"),
    [
        (lambda x, y: np.maximum(abs(x), abs(y)) < 0.25, 10, (31 / 13) ** 0.5, 1.3, 2e-4),
        (lambda x, y: x * y > 0, 4, 2.0, 1.1, 1e-3),
        (lambda x, y: np.pi * (x * x + y * y) < 0.5, 0, 0.32465447, 0.7, 6e-3),
        (lambda x, y: np.pi * (x * x + y * y) < 0.5, 10, 2.41546738, 0.7, 4e-3),
        (lambda x, y: np.pi * (x * x + y * y) < 0.5, 50, 2.91459398, 0.7, 6e-3),
    ],
    ids=["Obnosov", "checkerboard", "insulating discs", "discs of 10", "discs of 50"],
)
def test_conductivity_tends_to_its_limit(shape, k, exact, least_rate, most_error):
    sizes = [32, 64, 128, 256, 512]
    errors = [
        conductivity(shape(*centres(n)), k, discretization="hex8", tolerance=1e-8).conductivity[0, 0] / exact - 1
        for n in sizes
    ]
    print(f"error {errors[-1]:.1e}, rate {rate(sizes, errors):.2f}")
    assert abs(errors[-1]) < most_error and rate(sizes, errors) > least_rate


@pytest.mark.parametrize("element", ["fourier", "hex8r"])
def test_hills_bulk_modulus_for_equal_shear_moduli(element):
    labels, bulks, shear = random_labels((7, 5, 9), phases=3), np.array([1.0, 6.0, 40.0]), 2.0
    cell = rh.Cell(labels, {n: rh.Isotropic(bulk=bulk, shear=shear) for n, bulk in enumerate(bulks)})
    found = rh.effective(cell, discretization=element, tolerance=1e-11).stiffness[:3, :3].mean()
    assert 1 / (found + 4 * shear / 3) == pytest.approx(np.mean(1 / (bulks[labels] + 4 * shear / 3)), rel=1e-10)


def test_hashins_coated_sphere_is_neutral_in_the_limit():
    phases = {
        n: rh.Isotropic(bulk=lame + 2 * shear / 3, shear=shear)
        for n, (lame, shear) in enumerate([(4, 5), (2, 3), (3.63867684478, 1)])
    }
    sizes, errors = [12, 24, 48, 96], []
    for size in sizes:
        cell = rh.Cell(np.digitize(np.linalg.norm(centres(size, 3), axis=0), [0.2, 0.4]), phases)
        errors.append(rh.solve(cell, {"xx": 1, "yy": 1, "zz": 1}).mean_stress["xx"] / 3 / 4.30534351 - 1)
    print(f"error {errors[-1]:.1e}, rate {rate(sizes, errors):.2f}")
    assert abs(errors[-1]) < 1e-4 and rate(sizes, errors) > 1


def test_levins_expansion_and_the_free_cells_strain_under_cooling():
    (k1, a1), (k2, a2) = (5.0, 60e-6), (40.0, 5e-6)
    phases = {0: rh.Isotropic(bulk=k1, shear=1.5, expansion=a1), 1: rh.Isotropic(bulk=k2, shear=30, expansion=a2)}
    cell = rh.Cell(np.linalg.norm(centres(10, 3), axis=0) < 0.35, phases)
    found = rh.effective(cell, tolerance=1e-10)
    levin = a1 + (a2 - a1) * (1 / found.stiffness[:3, :3].mean() - 1 / k1) / (1 / k2 - 1 / k1)
    assert found.expansion == pytest.approx(
        {"xx": levin, "yy": levin, "zz": levin, "yz": 0, "xz": 0, "xy": 0}, rel=1e-8, abs=1e-13
    )
    cooled = rh.solve(cell, temperature_change=-100, tolerance=1e-10)
    assert cooled.mean_strain["xx"] == pytest.approx(-100 * levin, rel=1e-8)
    matrix, particle = (phase["stress"]["mean"]["xx"] for phase in cooled.statistics())
    assert particle < 0 < matrix and cell.fractions @ (matrix, particle) == pytest.approx(0, abs=1e-11)


def test_a_void_slab_carries_nothing_across_and_says_so():
    found = conductivity(centres(8)[0] > 0.25, 0)
    np.testing.assert_allclose(found.conductivity, np.diag([0, 0.75]), atol=1e-12)
    assert found.properties["no_load"] == ["x"] and found.properties["principal"] == pytest.approx([0.75, 0])
