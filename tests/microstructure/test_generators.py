import numpy as np
import pytest
from scipy import ndimage
from support import SOFT, apart

import rpm_hpc as rh
from rpm_hpc.microstructure.generators import generate, generator_of

KEYS = [
    {"kind": "spheres", "count": 9, "radius": 0.15, "seed": 2},
    {"kind": "fibres", "count": 5, "fraction": 0.4, "axis": "y"},
    {"kind": "inclusions", "inclusions": [{"center": [0, 0.9, 0.1], "radius": 0.2, "coating": 0.1}]},
    {"kind": "laminate", "fractions": [0.2, 0.5, 0.3], "axis": "z"},
    {"kind": "voronoi", "count": 12},
    {"kind": "gyroid", "fraction": 0.3},
]


def made(shape, spacing=None, **keys):
    return generate(generator_of(keys), shape, spacing).array()


@pytest.mark.mpi
@pytest.mark.parametrize("keys", KEYS, ids=lambda keys: keys["kind"])
def test_a_generator_does_not_depend_on_the_rank_count(comm, layout, keys):
    cell = rh.Cell(
        generate(generator_of(keys), (13, 12, 11)), dict.fromkeys(range(12), SOFT), comm=comm, decomposition=layout
    )
    np.testing.assert_array_equal(cell.row_label[cell.grid.gather(cell.rows).T], made((13, 12, 11), **keys))


@pytest.mark.parametrize(
    ("shape", "keys", "fraction"),
    [
        ((80, 80, 80), {"kind": "spheres", "count": 40, "radius": 0.11}, 40 * 4 / 3 * np.pi * 0.11**3),
        ((80, 80, 40), {"kind": "spheres", "count": 60, "fraction": 0.58}, 0.58),
        ((400, 300), {"kind": "discs", "radius": 0.03, "fraction": 0.75}, 0.75),
        ((90, 90, 90), {"kind": "spheres", "count": 4000, "fraction": 0.8, "overlap": True}, 0.8),
        ((200, 3, 200), {"kind": "fibres", "count": 20, "fraction": 0.6, "axis": "y"}, 0.6),
        ((60, 60, 60), {"kind": "gyroid", "fraction": 0.2, "sheet": True}, 0.2),
        ((10, 4), {"kind": "laminate", "fractions": [0.7, 0.3]}, 0.3),
    ],
)
def test_the_fraction_is_reached(shape, keys, fraction):
    assert made(shape, **keys).mean() == pytest.approx(fraction, abs=0.006)


def test_an_inclusion_wraps_round_the_cell_and_is_round_in_unequal_voxels():
    corner, middle = (
        made((40, 20), (1, 2), kind="inclusions", inclusions=[{"center": c, "radius": 0.21, "coating": 0.1}])
        for c in ([0, 0], [0.5, 0.5])
    )
    np.testing.assert_array_equal(np.roll(corner, (20, 10), (0, 1)), middle)
    assert ((middle[:, 10] == 1).sum(), (middle[20] == 1).sum(), (middle[:, 10] > 0).sum()) == (16, 8, 24)


def test_the_seed_decides_and_a_gap_keeps_inclusions_apart():
    first, again, other = (
        made((200, 200), kind="discs", count=20, fraction=0.5, gap=0.02, seed=seed) for seed in (1, 1, 2)
    )
    assert (first == again).all() and (first != other).any()
    assert np.bincount(ndimage.label(first, np.ones((3, 3)))[0].ravel())[1:].max() < 1.05 * first.sum() / 20


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"kind": "spheres", "count": 30, "fraction": 0.8}, "cannot be reached"),
        ({"kind": "spheres", "count": 30, "fraction": 0.7}, "cannot be reached"),
        ({"kind": "spheres", "radius": 0.4, "fraction": 0.1}, "cannot be reached"),
        ({"kind": "spheres", "count": 1, "radius": 11}, "own periodic image"),
        ({"kind": "spheres", "count": 3}, "exactly two"),
        ({"kind": "sphere"}, "did you mean 'spheres'"),
        ({"kind": "laminate", "fractions": [0.5, 0.6]}, "add up to 1.1"),
        ({"kind": "inclusions", "inclusions": [{"radus": 1}]}, "did you mean 'radius'"),
    ],
)
def test_what_cannot_be_made_is_refused(keys, words):
    with pytest.raises(rh.InputError, match=words):
        made((8, 8, 8), **keys)


@pytest.mark.long
def test_a_hundred_thousand_random_grains_are_isotropic_and_within_the_crystals_bounds(tmp_path):
    overrides = {
        "microstructure.generator.count": 100_000,
        "phase.range": [0, 99_999],
        "output.fields": [],
        "solver.tolerance": 1e-4,
    }
    found = rh.run("polycrystal", tmp_path / "a.h5", overrides=overrides).effective
    assert found["anisotropy"] < 1e-3 and apart(found["isotropic"]["bulk"], (168.4 + 2 * 121.4) / 3) < 1e-9
    assert 1 / (0.8 / 47 + 0.6 / 75.4) < found["isotropic"]["shear"] < (47 + 3 * 75.4) / 5
