"""Hexagonal crystals and trapped fluids, against closed forms."""

import numpy as np
import pytest
from support import SOFT, apart, random_labels, write_case

import rpm_hpc as rh

TITANIUM = {"c11": 162.4, "c12": 92.0, "c13": 69.0, "c33": 180.7, "c44": 46.7}
QUARTZ, WATER = rh.Isotropic(bulk=37.0, shear=44.0), rh.Isotropic(bulk=2.2, shear=0)


def uniform(material):
    return rh.effective(rh.Cell(np.zeros((2, 2, 2)), {0: material})).stiffness


def test_a_hexagonal_crystal_has_its_c_axis_along_z_and_is_isotropic_round_it():
    voigt = np.diag([0, 0, 0, 46.7, 46.7, 35.2])
    voigt[:3, :3] = [[162.4, 92, 69], [92, 162.4, 69], [69, 69, 180.7]]
    assert apart(uniform(rh.Hexagonal(**TITANIUM, euler_degrees=[37, 0, 0])), voigt) < 1e-12
    c_along_y = [0, 2, 1, 3, 5, 4]
    assert apart(uniform(rh.Hexagonal(**TITANIUM, euler_degrees=[0, 90, 0])), voigt[c_along_y][:, c_along_y]) < 1e-12


def test_a_case_file_states_both(tmp_path):
    crystal = "".join(f"{key} = {value}\n" for key, value in TITANIUM.items())
    phases = f"[[phase]]\nlabel = 0\n{crystal}\n[[phase]]\nlabel = 1\nbulk = 2.2\nshear = 0\n"
    layers = np.broadcast_to([0, 0, 0, 1], (2, 2, 4))
    case = write_case(tmp_path, layers, phases=phases)
    stiffness = rh.run(case, output=tmp_path / "out.h5").summary["effective"]["stiffness"]
    assert stiffness[2][2] == pytest.approx(1 / (0.75 / 180.7 + 0.25 / 2.2))
    with pytest.raises(rh.InputError, match="c33 is missing"):
        rh.run(write_case(tmp_path, layers, phases=phases.replace("c33 = 180.7\n", "")))


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: rh.Hexagonal(**TITANIUM | {"c12": 170}), "c12 = 170 is not positive definite"),
        (lambda: rh.Hexagonal(**TITANIUM | {"c13": -152}), "c13 = -152 is not positive definite"),
        (lambda: rh.Isotropic(bulk=1, shear=-1), "or 0 for a trapped fluid"),
        (lambda: rh.Isotropic(bulk=0, shear=0), "for a pore use void"),
        (lambda: rh.Isotropic(bulk=1, shear=0, plasticity={"yield_stress": 1}), "plasticity needs a solid"),
        (lambda: rh.Cell(np.eye(2), {0: SOFT, 1: WATER}, plane="stress"), "not trapped in plane stress"),
        (lambda: rh.effective(rh.Cell(np.eye(2), {0: SOFT, 1: WATER}), reference=WATER), "reference is a fluid"),
        (lambda: rh.effective(rh.Cell(np.eye(2), {(0, 1): WATER}), preconditioner="multigrid"), "needs a solid"),
    ],
)
def test_what_no_material_has_is_refused(make, message):
    with pytest.raises(rh.InputError, match=message):
        make()


@pytest.mark.parametrize("shape", [(4, 3), (4, 2, 3)])
def test_layers_of_fluid_carry_pressure_but_no_shear_across_them(shape):
    labels = np.zeros(shape, int)
    labels[0] = 1
    turned = rh.Isotropic(bulk=2.2, shear=0, euler_degrees=[20, 0, 0])
    found = rh.effective(rh.Cell(labels, {0: QUARTZ, 1: turned}), tolerance=1e-10)
    assert found.stiffness[0, 0] == pytest.approx(1 / (0.75 / (37 + 4 / 3 * 44) + 0.25 / 2.2))
    assert found.properties["no_load"][-1] == "xy"
    assert not found.summary()["error_is_bound"]
    if len(shape) == 3:
        assert found.stiffness[3, 3] == pytest.approx(0.75 * 44)
        wood = 1 / (0.75 / 37 + 0.25 / 2.2)
        for bound in ("reuss", "hashin_shtrikman_lower"):
            assert found.properties["bounds"][bound]["bulk"] == pytest.approx(wood)
            assert found.properties["bounds"][bound]["shear"] == 0


def test_two_fluids_follow_woods_formula():
    """Hill's result for equal shear moduli, where those are zero."""
    labels = random_labels((3, 5, 3))
    found = rh.effective(rh.Cell(labels, {0: WATER, 1: rh.Isotropic(bulk=1.0, shear=0)}), tolerance=1e-10)
    wood = 1 / np.mean(1 / np.array([2.2, 1.0])[labels])
    assert apart(found.stiffness, wood * np.outer(*[[1, 1, 1, 0, 0, 0]] * 2)) < 1e-8


@pytest.mark.parametrize("bulk", [1e-3, 2.2, 300.0])
def test_a_saturated_pore_follows_gassmann_within_the_error_that_is_claimed(bulk):
    """The pore is a cube of 2 x 2 x 2 voxels, whose symmetry gives them all one pressure."""
    labels = np.zeros((5, 5, 5), int)
    labels[1:3, 1:3, 1:3] = 1
    dry = rh.effective(rh.Cell(labels, {0: QUARTZ, 1: rh.Void()}), tolerance=1e-11).stiffness
    wet = rh.effective(rh.Cell(labels, {0: QUARTZ, 1: rh.Isotropic(bulk=bulk, shear=0)}))
    porosity, biot = labels.mean(), 1 - dry[:3, :3].mean() / 37
    gain = biot**2 / (porosity / bulk + (biot - porosity) / 37)
    assert apart(wet.stiffness[:3, :3], dry[:3, :3] + gain) <= 2 * wet.error + 1e-10


@pytest.mark.long
@pytest.mark.parametrize("preconditioner", ["green", "multigrid"])
@pytest.mark.parametrize("bulk", [1e-4, 2.2])
def test_the_estimated_error_holds_with_pores_of_any_shape(preconditioner, bulk):
    labels = np.kron(random_labels((6, 6), phases=3) == 0, np.ones((3, 3), int))
    cell = rh.Cell(labels, {0: QUARTZ, 1: rh.Isotropic(bulk=bulk, shear=0)})
    found, truth = rh.effective(cell, preconditioner=preconditioner), rh.effective(cell, tolerance=1e-11)
    assert apart(found.stiffness, truth.stiffness) <= 2 * found.error + 1e-10


def test_a_fluid_that_expands_with_its_solid_leaves_no_stress():
    phases = {0: rh.Isotropic(20.0, 0.1, expansion=1e-5), 1: rh.Isotropic(bulk=2.2, shear=0, expansion=1e-5)}
    labels = np.zeros((4, 4, 4), int)
    labels[:2, :2, :2] = 1
    assert rh.effective(rh.Cell(labels, phases)).expansion["xx"] == pytest.approx(1e-5, rel=1e-3)
