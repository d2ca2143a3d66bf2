"""Only a symmetric tensor takes "yx" for "xy"."""

import dataclasses

import numpy as np
import pytest

import rpm_hpc as rh
from rpm_hpc.fields.catalogue import Catalogue, component_index
from rpm_hpc.loading.loads import Load
from rpm_hpc.physics import ELASTICITY, Quantity
from rpm_hpc.physics.invariants import pressure, von_mises

UNSYMMETRIC = dataclasses.replace(
    ELASTICITY, primal=Quantity.tensor("deformation", 2, 3), dual=Quantity.tensor("piola", 2, 3)
)


def test_a_load_keeps_the_nine_components_of_an_unsymmetric_tensor_apart():
    matrix = np.arange(1.0, 10).reshape(3, 3)
    by_name = {"xyz"[i] + "xyz"[j]: matrix[i, j] for i, j in np.ndindex(3, 3)}
    for given in (matrix, by_name):
        assert UNSYMMETRIC.named(Load.of(UNSYMMETRIC, {"deformation": given}, False).strain) == by_name


def test_a_symmetric_load_takes_either_name_but_not_both():
    assert ELASTICITY.named(Load.of(ELASTICITY, {"strain": {"YX": 0.5}}, False).strain)["xy"] == pytest.approx(0.5)
    with pytest.raises(rh.InputError, match="named twice"):
        Load.of(ELASTICITY, {"strain": {"xy": 0.5, "yx": 0.5}}, False)


def test_a_field_has_its_own_yx_only_if_it_is_unsymmetric():
    assert component_index("yx", Catalogue(UNSYMMETRIC)["piola"], "piola") == 3
    assert component_index("yx", Catalogue(ELASTICITY)["stress"], "stress") == 5


def test_a_numbered_component_is_never_read_backwards():
    with pytest.raises(rh.InputError, match="no component"):
        component_index("21", [str(number) for number in range(1, 13)], "statev")


def test_the_invariants_of_a_field_are_those_of_its_principal_stresses():
    matrices = np.random.default_rng(0).normal(size=(20, 3, 3))
    matrices += matrices.swapaxes(1, 2)
    field = np.array([matrices[:, i, j] for i, j in ELASTICITY.indices]) * ELASTICITY.mandel[:, None]
    principal = np.linalg.eigvalsh(matrices)
    assert von_mises(field) == pytest.approx(np.sqrt(4.5) * principal.std(axis=1))
    assert pressure(field) == pytest.approx(-principal.mean(axis=1))
