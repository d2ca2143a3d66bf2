"""The grid's range holds the exact moduli of the voxel geometry, and is under 30 % wide."""

import functools
import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.ndimage import gaussian_filter
from support import SOFT, STIFF, long, random_labels, values

import rpm_hpc as rh
from rpm_hpc.studies.audit import bench, grid, work

POOR, GOOD = rh.Conductor(1.0), rh.Conductor(10.0)


def blobs(shape, share, seed=0):
    """Label 1 fills this ``share``, in patches a few voxels across."""
    noise = gaussian_filter(np.random.default_rng(seed).normal(size=shape), 1.3, mode="wrap")
    return (noise < np.quantile(noise, share)).astype(int)


def squares(edge):
    """A square of label 1 with a quarter of the area."""
    return np.kron([[1, 0], [0, 0]], np.ones((edge // 2,) * 2, int))


def by_cutting(labels, phases, cuts, **keys):
    """Aitken's limit of the moduli on three ever finer cuts of the voxels."""
    cells = [rh.Cell(np.kron(labels, np.ones((n,) * labels.ndim, int)), phases, **keys) for n in cuts]
    tensors = [rh.effective(cell, discretization="hex8", precision="double", preconditioner="green") for cell in cells]
    coarse, middle, fine = (
        values(tensor.properties["young"]) if cells[0].physics.elastic else tensor.conductivity.diagonal()
        for tensor in tensors
    )
    return rh.Cell(labels, phases, **keys), fine - (middle - fine) ** 2 / (coarse - 2 * middle + fine)


def checkerboard():
    """Keller and Dykhne: the geometric mean."""
    return rh.Cell(np.kron([[0, 1], [1, 0]], np.ones((8, 8), int)), {0: POOR, 1: GOOD}), math.sqrt(10)


def square_array():
    """Obnosov."""
    return rh.Cell(squares(8), {0: POOR, 1: GOOD}), math.sqrt((1 + 3 * 10) / (3 + 10))


def square_pores():
    """Obnosov's, with insulating squares, on voxels twice as high as they are wide."""
    return rh.Cell(squares(8).repeat(2, axis=0), {0: POOR, 1: rh.Void()}, spacing=(1, 2)), math.sqrt(1 / 3)


def laminate():
    """Layers without Poisson's effect: in series along x, and in parallel along y."""
    labels = np.repeat([[0], [0], [0], [1]], 4, axis=1)
    return rh.Cell(labels, {0: rh.Isotropic(1.0, 0.0), 1: rh.Isotropic(20.0, 0.0)}), [1 / (0.75 + 0.25 / 20), 5.75]


def equal_shear_moduli():
    """Hill: whatever the geometry, the cell is isotropic, and the mean of 1 / (bulk + 4 shear / 3) is its own."""
    labels, bulks = blobs((6, 6, 6), 0.5), np.array([0.3, 10.0])
    bulk = 1 / np.mean(1 / (bulks[labels] + 4 / 3)) - 4 / 3
    return rh.Cell(labels, dict(enumerate(rh.Isotropic(bulk=k, shear=1.0) for k in bulks))), 9 * bulk / (3 * bulk + 1)


def dense_blobs():
    return by_cutting(blobs((12, 12), 0.5), {0: SOFT, 1: STIFF}, (4, 8, 16))


def perforated_plate():
    return by_cutting(squares(6), {0: SOFT, 1: rh.Void()}, (4, 8, 16), plane="stress")


def foam():
    return by_cutting(blobs((8, 8, 8), 0.65), {0: rh.Void(), 1: SOFT}, (1, 2, 4), boundary="mirror")


@functools.cache
def built(example):
    return example()


@pytest.mark.parametrize("cutting", [True, False], ids=["cut", "as a large cell, uncut"])
@pytest.mark.parametrize(
    "example",
    [
        checkerboard,
        square_array,
        square_pores,
        laminate,
        long(equal_shear_moduli),
        dense_blobs,
        perforated_plate,
        long(foam),
    ],
)
def test_the_range_holds_a_known_limit(example, cutting, monkeypatch):
    if not cutting:
        monkeypatch.setattr(grid, "_MOST_PARTS", 1)
    cell, limit = built(example)
    found = rh.audit(cell).summary["sources"]["grid"]
    for ends in (found, found["limit"]):
        low, high = values(ends["low"]), values(ends["high"])
        assert np.all(low <= limit) and np.all(limit <= high)
        assert np.all(high - low < 0.3 * np.asarray(limit))
    assert found["guaranteed"] == {"low": not cell.physics.elastic, "high": True}
    assert any("cut in 2" in name for name in found["points"]) == cutting


@pytest.mark.long
@settings(max_examples=4)
@given(st.integers(0, 1000), st.sampled_from([0.01, 0.3, 30.0]))
def test_the_bounds_obey_kellers_duality_on_any_cell(seed, contrast):
    """Between mirrors, k along x times k along y of the cell with its phases swapped is the product of the phases'."""
    labels, phases = random_labels((5, 4), seed), {0: POOR, 1: rh.Conductor(contrast)}
    own, dual = (rh.audit(rh.Cell(image, phases, boundary="mirror")).summary for image in (labels, 1 - labels))
    own, dual = own["sources"]["grid"]["limit"], dual["sources"]["grid"]["limit"]
    assert own["low"]["x"] * dual["low"]["y"] <= contrast <= own["high"]["x"] * dual["high"]["y"]


def test_a_cut_shows_what_symmetry_hides_from_every_element():
    """With one voxel to a square, no node moves, and each element gives Voigt's mean."""
    cell, limit = by_cutting(np.array([[0, 1], [1, 0]]), {0: SOFT, 1: rh.Isotropic(5.0, 0.3)}, (16, 32, 64))
    found = rh.audit(cell).summary
    assert found["value"]["x"] > 1.3 * limit[0]
    assert found["sources"]["grid"]["low"]["x"] <= limit[0] <= found["sources"]["grid"]["limit"]["high"]["x"]


@pytest.mark.parametrize(("solid", "strut"), [(SOFT, 3), (GOOD, 2)])
@pytest.mark.long
def test_a_cell_too_large_to_cut_is_narrowed_by_cutting_a_crop(solid, strut, monkeypatch):
    """Many tiles of a lattice, whose slanting struts are thin staircases."""
    monkeypatch.setattr(grid, "_MOST_PARTS", 1)
    monkeypatch.setattr(bench, "START_UP", 1e6)
    x, y = np.indices((8, 8))
    tile = ((x + y + 2) % 8 < strut) | ((x - y + 1) % 8 < strut)
    phases = {0: rh.Void(), 1: solid}
    found = rh.audit(rh.Cell(np.tile(tile, (8, 8)), phases)).summary["sources"]["grid"]
    limit = by_cutting(tile, phases, (4, 8, 16))[1]
    low, high = values(found["limit"]["low"]), values(found["limit"]["high"])
    assert "central" in found["note"] and found["guaranteed"] == {"low": False, "high": False}
    assert np.all(low <= limit) and np.all(limit <= high) and np.all(high < values(found["points"]["hex8"]))


@pytest.mark.parametrize("start_up", [bench.START_UP, 0.0], ids=["whole", "on a crop"])
def test_a_binned_cell_is_held_against_the_voxels_of_its_image(start_up, monkeypatch):
    monkeypatch.setattr(bench, "START_UP", start_up)
    for overhead in ("_ITERATION", "_SOLVE"):
        monkeypatch.setattr(work, overhead, 0.0)
    labels, phases = np.tile(np.roll(squares(8), 1, axis=(0, 1)).repeat(2, axis=0), (4, 8)), {0: POOR, 1: GOOD}
    cells = [rh.Cell(labels, phases, spacing=(1, 2), bin=factor) for factor in (4, 8)]
    own, coarser = (rh.effective(cell).conductivity.diagonal() for cell in cells)
    found = rh.audit(cells[0]).summary
    source, limit = found["sources"]["grid"], square_array()[1]
    assert found["grid"] == [16, 16] and values(found["value"]) == pytest.approx(own)
    assert values(source["coarsened"]["2"]) == pytest.approx(coarser, rel=5e-3) and "Lower" in source["advice"]
    assert np.all(values(source["low"]) <= limit) and np.all(limit <= values(source["high"]))
    assert source["guaranteed"] == dict.fromkeys(["low", "high"], bool(start_up))


def test_what_would_not_fit_in_memory_is_not_tried(monkeypatch):
    monkeypatch.setattr(bench.footprint, "fits", lambda comm, shape, *_: math.prod(shape) <= 32**2)
    source = rh.audit(checkerboard()[0]).summary["sources"]["grid"]
    assert "each voxel cut in 2 " in source["note"] and "failed" not in source["note"]


@pytest.mark.long
def test_a_turned_conductor_has_no_guaranteed_lower_end():
    phases = {0: POOR, 1: rh.Conductor([[10.0, 3.0], [3.0, 4.0]])}
    found = rh.audit(rh.Cell(squares(8), phases)).summary["sources"]["grid"]
    fine = rh.effective(rh.Cell(squares(128), phases), discretization="hex8").conductivity
    assert found["guaranteed"] == {"low": False, "high": True}
    assert found["low"]["x"] < fine[0, 0] < found["high"]["x"]
