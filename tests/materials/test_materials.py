import dense
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation
from support import apart

import rpm_hpc as rh
from rpm_hpc.materials.properties import Tensor
from rpm_hpc.materials.table import MaterialTable
from rpm_hpc.physics import ELASTICITY

ANGLES = st.lists(st.floats(-360, 360), min_size=3, max_size=3)
PLY = {"e1": 140, "e2": 10, "e3": 12, "g23": 3, "g13": 5, "g12": 6, "nu23": 0.4, "nu13": 0.25, "nu12": 0.3}


def uniform(material, **options):
    return rh.effective(rh.Cell(np.zeros((2, 2, 2), int), {0: material}), **options)


def voigt(material):
    return ELASTICITY.to_voigt(MaterialTable.of([material], ELASTICITY).stiffness[0])


@given(ANGLES)
def test_a_rotation_equals_turning_the_fourth_order_tensor(angles):
    index = np.array([[0, 5, 4], [5, 1, 3], [4, 3, 2]])
    turn = Rotation.from_euler("ZXZ", angles, degrees=True).as_matrix()
    turned = np.einsum("ai,bj,ck,dl,ijkl", turn, turn, turn, turn, voigt(rh.Orthotropic(**PLY))[index][..., index])
    expected = [[turned[row + column] for column in dense.PAIRS[3]] for row in dense.PAIRS[3]]
    assert apart(voigt(rh.Orthotropic(**PLY, euler_degrees=angles)), expected) < 1e-13


@given(ANGLES)
def test_quaternions_and_euler_angles_give_the_same_rotation(angles):
    quaternion = Rotation.from_euler("ZXZ", angles, degrees=True).as_quat(scalar_first=True)
    found = rh.Orientations.from_quaternions([quaternion]).matrices
    np.testing.assert_allclose(found, rh.Orientations.from_euler([angles], degrees=True).matrices, atol=1e-14)


def test_a_turned_conductor_and_a_turned_cubic_crystal_have_their_exact_values():
    found = uniform(rh.Conductor([10, 1, 1], euler_degrees=[30, 0, 0])).conductivity
    assert (found[0, 0], found[1, 1], found[0, 1]) == pytest.approx((7.75, 3.25, 3.897114))
    found = uniform(rh.Cubic(106.75, 60.41, 28.34, euler_degrees=[45, 0, 0])).stiffness
    assert (found[0, 0], found[0, 1], found[5, 5]) == pytest.approx((111.92, 55.24, 23.17))


def test_engineering_constants_come_back_from_the_tensor():
    found = uniform(rh.Orthotropic(**PLY)).properties
    assert found["young"] == pytest.approx({"x": 140, "y": 10, "z": 12})
    assert found["shear"] == pytest.approx({"yz": 3, "xz": 5, "xy": 6})
    assert [found["poisson"][pair] for pair in ("yz", "xz", "xy", "yx")] == pytest.approx(
        [0.4, 0.25, 0.3, 0.3 * 10 / 140]
    )
    np.testing.assert_allclose(np.array(found["compliance"]) @ voigt(rh.Orthotropic(**PLY)), np.eye(6), atol=1e-12)


def test_a_transversely_isotropic_material_does_not_change_when_turned_about_its_axis():
    constants = {"e1": 230, "e2": 15, "g12": 15, "nu12": 0.2, "nu23": 0.3}
    assert (
        apart(
            voigt(rh.TransverselyIsotropic(**constants, euler_degrees=[0, 37, 0])),
            voigt(rh.TransverselyIsotropic(**constants)),
        )
        < 1e-14
    )


def test_a_cubic_crystal_has_its_known_anisotropy_and_directional_modulus():
    c11, c12, c44 = 168.4, 121.4, 75.4
    tensor, zener = Tensor(ELASTICITY, rh.Cubic(c11, c12, c44).tensor()), 2 * c44 / (c11 - c12)
    assert tensor.properties()["anisotropy"] == pytest.approx(1.2 * (zener**0.5 - zener**-0.5) ** 2)
    assert tensor.along(np.full(3, 3**-0.5)) == pytest.approx(3 / (1 / (c11 + 2 * c12) + 1 / c44))


def test_hashin_shtrikman_bounds_have_their_textbook_form():
    (k1, g1), (k2, g2), share = (2.0, 1.0), (30.0, 20.0), 0.25
    cell = rh.Cell(
        np.arange(8).reshape(2, 2, 2) < 2, {0: rh.Isotropic(bulk=k1, shear=g1), 1: rh.Isotropic(bulk=k2, shear=g2)}
    )
    bounds = rh.effective(cell).properties["bounds"]
    lower = bounds["hashin_shtrikman_lower"]
    assert lower["bulk"] == pytest.approx(k1 + share / (1 / (k2 - k1) + 3 * (1 - share) / (3 * k1 + 4 * g1)))
    assert lower["shear"] == pytest.approx(
        g1 + share / (1 / (g2 - g1) + 6 * (1 - share) * (k1 + 2 * g1) / (5 * g1 * (3 * k1 + 4 * g1)))
    )
    assert bounds["hashin_shtrikman_upper"]["bulk"] == pytest.approx(
        k2 + (1 - share) / (1 / (k1 - k2) + 3 * share / (3 * k2 + 4 * g2))
    )
    assert (bounds["voigt"]["shear"], bounds["reuss"]["shear"]) == pytest.approx(
        (0.75 * g1 + share * g2, 1 / (0.75 / g1 + share / g2))
    )


def test_a_planes_matrix_is_used_as_it_is_in_2d_and_refused_in_3d():
    matrix = [[10, 3, 1], [3, 8, -1], [1, -1, 4]]
    for plane in ("strain", "stress"):
        assert (
            apart(rh.effective(rh.Cell(np.zeros((2, 2)), {0: rh.Anisotropic(matrix)}, plane=plane)).stiffness, matrix)
            < 1e-12
        )
    with pytest.raises(rh.InputError, match="2D cell"):
        uniform(rh.Anisotropic(matrix))


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: rh.Isotropic(1, 0.5), "poisson = 0.5 is impossible"),
        (lambda: rh.Isotropic(-1, 0.3), "young = -1 is impossible"),
        (lambda: rh.Isotropic(np.nan, 0.3), "not a finite number"),
        (lambda: rh.Isotropic(young=1, shear=1), "young with poisson"),
        (lambda: rh.Cubic(1, 2, 1), "positive definite"),
        (lambda: rh.Orthotropic(**PLY | {"nu12": 5}), "positive definite"),
        (lambda: rh.Anisotropic(np.triu(np.ones((6, 6)))), "not symmetric"),
        (lambda: rh.Anisotropic(np.ones((6, 6))), "positive definite"),
        (lambda: rh.Conductor([[1, 2], [2, 1]]), "positive definite"),
        (lambda: rh.Orientations.from_quaternions([[2, 0, 0, 0]]), "unit quaternions"),
    ],
)
def test_an_impossible_material_is_refused(make, words):
    with pytest.raises(rh.InputError, match=words):
        make()
