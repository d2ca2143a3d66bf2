"""Each built-in law against closed forms, and against an independent integration at one point and in a laminate."""

import numpy as np
import paths
import pytest
from paths import CERAMIC, SHEAR, WINDING, YIELD, YOUNG, laminate, metal, plastic, point, tension
from support import apart

import rpm_hpc as rh

CURVE = [[0, 0.2], [0.001, 0.23], [0.002, 0.24], [0.004, 0.24], [0.008, 0.27]]
PRONY = {"times": [0.05, 1.0], "shear": [0.5, 0.3], "bulk": [0.1, 0.0]}
LAWS = {
    "perfect": ({"plasticity": {"yield_stress": YIELD}}, paths.flowing(lambda p, dp, dt: YIELD)),
    "linear and kinematic": (
        {"plasticity": {"yield_stress": YIELD, "hardening": 2.0, "kinematic": 5.0}},
        paths.flowing(lambda p, dp, dt: YIELD + 2 * (p + dp), kinematic=5.0),
    ),
    "saturating": (
        {"plasticity": {"yield_stress": YIELD, "hardening": 0.5, "saturation": 0.3, "saturation_rate": 400}},
        paths.flowing(lambda p, dp, dt: 0.3 + 0.5 * (p + dp) - 0.1 * np.exp(-400 * (p + dp))),
    ),
    "tabulated": (
        {"plasticity": {"curve": CURVE, "kinematic": 1.0}},
        paths.flowing(lambda p, dp, dt: np.interp(p + dp, *np.transpose(CURVE)), kinematic=1.0),
    ),
    "creep": (
        {"creep": {"rate": 1e-3, "stress": 0.15, "exponent": 7.5}},
        paths.flowing(lambda p, dp, dt: 0.15 * (dp / dt / 1e-3) ** (1 / 7.5)),
    ),
    "prony": ({"viscoelasticity": PRONY}, paths.hereditary(**PRONY)),
}


@pytest.mark.parametrize("name", LAWS)
def test_a_law_matches_an_independent_integration_at_one_point_and_in_a_laminate(name):
    keys, truth = LAWS[name]
    alone = rh.follow(point(metal(**keys)), WINDING)
    assert apart(alone.stress, paths.at_one_point(truth, alone.strain, dt=0.2)) < 1e-12
    layered = rh.follow(laminate(metal(**keys), CERAMIC), WINDING, tolerance=1e-10)
    assert apart(layered.stress, paths.in_a_laminate(truth, alone.strain, dt=0.2)) < 1e-9


@pytest.mark.long
@pytest.mark.parametrize("name", ["linear and kinematic", "saturating", "tabulated", "creep", "prony"])
def test_a_law_keeps_five_digits_in_single_precision(name):
    keys, truth = LAWS[name]
    path = rh.follow(point(metal(**keys)), WINDING, precision="single")
    assert 1e-9 < apart(path.stress, paths.at_one_point(truth, path.strain, dt=0.2)) < 1e-5


@pytest.mark.parametrize("name", LAWS)
def test_a_law_that_is_called_twice_changes_nothing(name):
    """Asking for fields and for the tangent sweeps the law many times more."""
    cell = laminate(metal(**LAWS[name][0]), CERAMIC)
    plain, pestered = rh.LoadPath(cell, tolerance=1e-10), rh.LoadPath(cell, tolerance=1e-10)
    for step in WINDING:
        plain.advance(step["strain"])
        pestered.advance(step["strain"])
        first = pestered.field("stress")
        pestered.tangent()
        assert np.array_equal(pestered.field("stress"), first)
    assert apart(pestered.stress, plain.stress) < 1e-9


def test_a_tensile_test_follows_the_bilinear_curve_and_yields_early_in_reverse():
    """With kinematic hardening alone the elastic range stays twice the yield stress: Bauschinger's effect."""
    slope = YOUNG * 5 / (YOUNG + 5)
    path = rh.follow(point(plastic(kinematic=5.0)), [tension(0.01, 1), tension(-0.002, 1)], tolerance=1e-10)
    peak = YIELD + slope * (0.01 - YIELD / YOUNG)
    reverse = peak - 2 * YIELD - slope * (0.012 - 2 * YIELD / YOUNG)
    assert path.stress[:, 0] == pytest.approx([peak, reverse], rel=1e-9)
    assert path.field("plastic_strain")[0, 0, 0, 0] == pytest.approx(-0.002 - reverse / YOUNG, rel=1e-8)


def test_creep_under_a_constant_stress_has_nortons_rate_whatever_the_units():
    """In pascals, the usual coefficient lies far outside the range of single precision."""
    solid = rh.Isotropic(70e9, 0.3, creep={"rate": 1e-46, "exponent": 5})
    path = rh.follow(point(solid), [{"stress": {"xx": 1e8}, "time": 0, "increments": 1}, {"time": 500}], tolerance=1e-9)
    assert path.strain[:, 0] == pytest.approx(1e8 / 70e9 + 1e-6 * path.time, rel=1e-7)


def test_a_prony_series_relaxes_as_its_exponentials_with_increments_that_adapt():
    sudden = {"strain": {"xy": 0.01}, "time": 0, "increments": 1}
    path = rh.follow(point(metal(viscoelasticity=PRONY)), [sudden, {"time": 100}])

    def exact(time):
        return 0.02 * SHEAR * (0.2 + 0.5 * np.exp(-time / 0.05) + 0.3 * np.exp(-time))

    assert path.stress[:, 5] == pytest.approx(exact(path.time), rel=1e-12)
    assert path.offset_yield is None
    between = np.geomspace(1e-3, 100, 200)
    assert len(path.time) < 100 and apart(np.interp(between, path.time, path.stress[:, 5]), exact(between)) < 5e-3


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"plasticity": {}}, "yield_stress is missing"),
        ({"plasticity": {"yeild_stress": 1}}, "did you mean 'yield_stress'"),
        ({"plasticity": {"yield_stress": 1, "hardening": -1}}, "softening"),
        ({"plasticity": {"yield_stress": 1, "saturation": 2}}, "give both"),
        ({"plasticity": {"yield_stress": 1, "saturation": 0.5, "saturation_rate": 1}}, "above yield_stress"),
        ({"plasticity": {"yield_stress": 1, "curve": CURVE}}, "no room for yield_stress"),
        ({"plasticity": {"curve": [[0.002, 1], [0.1, 2]]}}, "start at plastic strain 0"),
        ({"plasticity": 0.2}, "must be a table"),
        ({"creep": {"rate": 1, "exponent": 0.5}}, "creep.exponent"),
        ({"viscoelasticity": {"times": [1, 2], "shear": [0.5]}}, "one per time"),
        ({"viscoelasticity": {"times": [1], "shear": [3.0]}}, "add up to 1 at most"),
    ],
)
def test_impossible_constants_are_refused_with_a_remedy(keys, message):
    with pytest.raises(rh.InputError, match=message):
        metal(**keys)


def test_radial_return_is_refused_for_a_crystal():
    with pytest.raises(rh.InputError, match="needs isotropic elasticity"):
        rh.Cubic(168, 121, 75, plasticity={"yield_stress": 1})
