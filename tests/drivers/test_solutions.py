import dense
import numpy as np
import pytest
from support import SOFT, STIFF, apart, random_labels, values

import rpm_hpc as rh
from rpm_hpc.results.format import to_json


def two_phases(comm=None, shape=(6, 5, 7), **options):
    return rh.Cell(random_labels(shape), {0: SOFT, 1: STIFF}, comm=comm, **options)


def cut_cell(comm=None):
    """Random solid, cut across x by a slab of pores in which one grain floats."""
    labels = random_labels((9, 5, 6))
    labels[5:] = 2
    labels[7, 2, 2] = 1
    return rh.Cell(labels, {0: SOFT, 1: STIFF, 2: rh.Void()}, comm=comm)


@pytest.mark.mpi
def test_fields_and_statistics_are_consistent(comm, layout):
    cell = two_phases(comm, spacing=(1, 2, 0.5), decomposition=layout)
    solution = rh.solve(cell, {"xx": 0.01, "zy": 0.004}, discretization="hex8", tolerance=1e-11)
    strain, stress, u = (solution.field(name, gather=True) for name in ("strain", "stress", "displacement"))
    labels, engineering = random_labels(cell.shape), np.array([1, 1, 1, 2, 2, 2])
    np.testing.assert_array_equal(solution.field("stress"), stress[cell.block])
    hooke = np.array([dense.isotropic(1, 0.3), dense.isotropic(20, 0.1)])[labels]
    assert apart(np.einsum("...ij,...j", hooke, strain * engineering), stress) < 1e-12
    # Hill and Mandel's lemma, with the hourglass energy included.
    work = values(solution.mean_stress) @ (values(solution.mean_strain) * engineering)
    assert solution.field("energy", gather=True).mean() == pytest.approx(work / 2, rel=1e-9)
    assert (u[1, :2, :2, 0] - u[0, :2, :2, 0]).mean() == pytest.approx(strain[0, 0, 0, 0])
    assert (u[:2, :2, 1, 2] - u[:2, :2, 0, 2]).mean() / 0.5 == pytest.approx(strain[0, 0, 0, 2])
    deviator = stress - stress[..., :3].mean(axis=-1, keepdims=True) * (engineering == 1)
    von_mises = np.sqrt(1.5 * (deviator**2 * engineering).sum(axis=-1))
    for label, found in enumerate(solution.statistics()):
        for kind in ("mean", "std", "min", "max"):
            assert apart(values(found["stress"][kind]), getattr(np, kind)(stress[labels == label], axis=0)) < 1e-12
            assert found["von_mises"][kind] == pytest.approx(getattr(np, kind)(von_mises[labels == label]))


def test_plane_strain_gives_the_fields_of_a_3d_cell_one_voxel_thick():
    phases = {0: rh.Isotropic(1, 0.3, expansion=1e-3), 1: rh.Isotropic(9, 0.2, expansion=[1e-4, 2e-4, 3e-4])}
    labels = random_labels((6, 7))
    flat, thick = (
        rh.solve(rh.Cell(image, phases), {"xx": 0.01}, temperature_change=20, tolerance=1e-11)
        for image in (labels, labels[..., None])
    )
    for name in ("von_mises", "pressure", "energy"):
        assert apart(flat.field(name), thick.field(name)[..., 0]) < 1e-9
    elastic = (
        thick.field("strain") - 20 * np.array([[1e-3] * 3 + [0] * 3, [1e-4, 2e-4, 3e-4, 0, 0, 0]])[labels[..., None]]
    )
    assert apart(thick.field("energy"), (elastic * thick.field("stress")) @ [0.5, 0.5, 0.5, 1, 1, 1]) < 1e-10


@pytest.mark.parametrize("method", ["rpm", "classical", "rpm-accelerated"])
@pytest.mark.parametrize("load", [{"strain": {}}, {"stress": {"xx": 0}}])
def test_zero_load_gives_zero_fields(load, method):
    solution = rh.solve(two_phases(), **load, method=method)
    assert solution.converged and solution.residual == 0 and not solution.field("stress").any()


def test_a_load_whose_solution_is_uniform_up_to_rounding_converges():
    turns = rh.Orientations.from_euler(np.random.default_rng(0).uniform(0, 360, (300, 3)), degrees=True)
    cell = rh.Cell(random_labels((8, 8, 8), phases=300), {range(300): rh.Cubic(170, 120, 75, orientations=turns)})
    solution = rh.solve(cell, {"xx": 1, "yy": 1, "zz": 1}, tolerance=1e-10)
    assert solution.mean_stress["xx"] == pytest.approx(170 + 2 * 120)


@pytest.mark.mpi
def test_a_cut_cell_reports_its_unloaded_directions(comm):
    found = rh.effective(cut_cell(comm)).properties
    assert found["no_load"] == ["xx", "xz", "xy"]
    assert (
        found["young"]["x"] == 0 < found["young"]["y"]
        and found["poisson"]["xy"] is None
        and found["anisotropy"] is None
    )
    assert "NaN" not in to_json(found)


@pytest.mark.mpi
def test_a_stress_that_the_cell_cannot_carry_is_reported_and_one_that_it_can_is_solved(comm):
    with pytest.raises(rh.NotConverged, match="cannot carry") as failure:
        rh.solve(cut_cell(comm), stress={"xx": 1, "yy": 1})
    assert failure.value.result.iterations < 500
    along = rh.solve(cut_cell(comm), stress={"yy": 1}, tolerance=1e-9)
    assert 1 / along.mean_strain["yy"] == pytest.approx(
        rh.effective(cut_cell(comm), tolerance=1e-9).properties["young"]["y"], rel=1e-6
    )


def test_a_cell_of_floating_grains_carries_nothing():
    labels = np.zeros((8, 8, 8), int)
    labels[1:4, 2:5, 1:3] = labels[6, 6, 6] = 1
    found = rh.effective(rh.Cell(labels, {0: rh.Void(), 1: STIFF}))
    assert abs(found.stiffness).max() < 1e-9 and len(found.properties["no_load"]) == 6


def test_nearly_rigid_inclusions_tend_to_one_limit():
    labels = np.zeros((8, 8, 8), int)
    labels[1:5, 2:5, 1:6] = 1
    stiff, rigid = (
        rh.effective(rh.Cell(labels, {0: SOFT, 1: rh.Isotropic(young, 0.2)})).stiffness for young in (1e7, 1e11)
    )
    assert apart(rigid, stiff) < 1e-5


@pytest.mark.mpi
def test_not_converging_raises_with_the_partial_result(comm):
    with pytest.raises(rh.NotConverged, match="after 3 iterations: max_iterations") as failure:
        rh.solve(two_phases(comm), {"xx": 1}, max_iterations=3)
    assert not failure.value.result.converged and len(failure.value.result.history) == 4
    with pytest.raises(rh.NotConverged) as failure:
        rh.effective(two_phases(comm), max_iterations=3)
    assert failure.value.result.error > 1e-6 and "NOT CONVERGED" in repr(failure.value.result)


@pytest.mark.parametrize("precision", ["single", "double"])
@pytest.mark.parametrize("cell", [two_phases, cut_cell])
def test_a_tolerance_below_rounding_stalls_with_the_answer_intact(cell, precision):
    with pytest.raises(rh.NotConverged, match="stalled") as failure:
        rh.solve(cell(), {"yy": 1}, tolerance=1e-20, precision=precision)
    assert failure.value.result.iterations < 3000 and failure.value.result.residual < 1e-11


@pytest.mark.mpi
def test_independent_cells_live_on_sub_communicators(comm):
    from mpi4py import MPI

    half = comm.Split(comm.rank % 2)
    shape = (6, 5, 7) if comm.rank % 2 else (4, 9, 5)
    found, alone = (rh.solve(two_phases(group, shape), {"xx": 1}, tolerance=1e-10) for group in (half, MPI.COMM_SELF))
    half.Free()
    assert apart(values(found.mean_stress), values(alone.mean_stress)) < 1e-9


@pytest.mark.parametrize(
    ("load", "words"),
    [
        ({"strain": {"xx": 1}, "stress": {"xx": 0}}, "xx is named in both"),
        ({"strain": {"xx": 1}, "stress": {"yy": 0}}, "zz is named in neither"),
        ({"strain": {"xw": 1}}, "no such component"),
        ({"strain": {"xy": 1, "yx": 1}}, "named twice"),
        ({"strain": {"xx": np.inf}}, "not a finite number"),
        ({"flux": {"x": 1}}, "unknown key for elasticity"),
        ({"temperature_change": 1}, "give the phases an expansion"),
        ({}, "is empty"),
        ({"strain": {"xx": 1}, "tolerence": 1e-3}, "did you mean 'tolerance'"),
    ],
)
def test_a_bad_load_or_setting_is_refused(load, words):
    with pytest.raises(rh.InputError, match=words):
        rh.solve(two_phases(), **load)
