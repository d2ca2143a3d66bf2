"""Slices of a result and of a solution: their values, colours, outlines and labels."""

import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import SOFT, STIFF, random_labels, write_case

import rpm_hpc as rh
from rpm_hpc.physics import physics_named
from rpm_hpc.plots.colours import ColourRange
from rpm_hpc.plots.sampling import Sample, spread
from rpm_hpc.plots.source import Channel, FieldSource
from rpm_hpc.report import result_source
from rpm_hpc.summary.run import PhaseSummary

LOAD = '[load]\nstrain = { xx = 0.01 }\n[solver]\ntolerance = 1e-10\n[output]\nfields = ["stress", "von_mises"]'


def given_field(phases, values, discretization="hex8r"):
    class Given(FieldSource):
        def sample(self, channel, picks):
            return (phases if channel.name == "phase" else values)[np.ix_(*picks)]

        def main_component(self, name, load):
            return None

    return Given(
        physics=physics_named("elasticity", phases.ndim),
        shape=phases.shape,
        spacing=(1,) * phases.ndim,
        discretization=discretization,
        units={},
        phases=[PhaseSummary(name="", values="", void=index == 2, fraction=0.5) for index in range(3)],
        maps=["phase"],
    )


@pytest.mark.parametrize("count", [12, 5, 3])
@pytest.mark.parametrize("alternating", [(0, 1), (0, 2), (1, 2), (0, 1, 2)])
def test_the_checkerboard_goes_and_the_jump_between_phases_stays(alternating, count):
    indices = np.indices((12, 12, 12))
    phases = indices[0] // 4
    board = (-1.0) ** indices[list(alternating)].sum(axis=0)
    picks = [spread(12, count), spread(12, count), np.array([6])]
    smooth = np.choose(phases, [3.0, 50.0, np.nan])
    drawn = Sample(given_field(phases, np.nan_to_num(smooth) + board), picks, (0, 1)).values(Channel("stress"))
    known = picks[0] != 3  # a thinned sample reads each voxel's next neighbour, which there is of another phase
    np.testing.assert_allclose(drawn[known], smooth[np.ix_(*picks)][known])


@pytest.mark.parametrize(("discretization", "name"), [("hex8s", "stress"), ("hex8r", "displacement")])
def test_other_elements_and_displacements_are_drawn_as_they_are(discretization, name):
    values = np.random.default_rng(0).normal(size=(5, 4))
    sample = Sample(given_field(np.zeros((5, 4), int), values, discretization), [np.arange(5), np.arange(4)], (0, 1))
    np.testing.assert_array_equal(sample.values(Channel(name)), values)


@given(st.lists(st.floats(width=32), max_size=6))
def test_a_scale_is_finite_and_never_empty(values):
    scale = ColourRange.of([np.array(values, float)])
    assert -np.inf < scale.low < scale.high < np.inf


def test_a_signed_field_diverges_about_zero_with_outlines_and_units(folder):
    labels = np.zeros((8, 6), int)
    labels[2:5, 1:3] = 1
    overrides = {"units": {"stress": "MPa", "length": "mm"}, "microstructure.spacing": [2, 3]}
    plot = rh.run(write_case(folder, labels, LOAD), overrides=overrides).plot
    axes, bar = plot.field("stress", component="xy").axes
    low, high = axes.images[0].get_clim()
    assert low == -high and axes.images[0].get_cmap().name == "RdBu_r"
    assert (axes.get_xlabel(), bar.get_ylabel()) == ("x (mm)", "stress xy (MPa)")
    strokes = axes.lines[0].get_xydata().reshape(-1, 3, 2)[:, :2]
    assert abs(strokes[:, 1] - strokes[:, 0]).sum() == 2 * (3 * 2 + 2 * 3)  # the rectangle's perimeter
    assert strokes.min(axis=(0, 1)).tolist() == [4, 3] and strokes.max(axis=(0, 1)).tolist() == [10, 9]
    assert plot.field("von_mises").axes[0].images[0].get_cmap().name == "viridis"
    assert plot.histograms("von_mises").axes[0].get_xlabel() == "von Mises stress (MPa)"


@pytest.mark.parametrize("shape", [(6, 5, 7), (9, 8)])
def test_any_voxels_of_a_result_are_read_in_bounded_pieces(folder, monkeypatch, shape):
    result = rh.run(write_case(folder, random_labels(shape), LOAD))
    whole, field, sizes = result.field("stress", component="xy"), type(result).field, []
    monkeypatch.setattr(type(result), "field", lambda *a, **k: sizes.append((found := field(*a, **k)).size) or found)
    monkeypatch.setattr(result_source, "PIECE_VALUES", 20)
    random = np.random.default_rng(0)
    for _ in range(12):
        picks = [np.unique(random.integers(0, length, random.integers(1, 12))) for length in shape]
        found = result_source.ResultSource.of(result).sample(Channel("stress", component="xy"), picks)
        np.testing.assert_array_equal(found, whole[np.ix_(*picks)])
    assert max(sizes) <= 20


@pytest.mark.mpi
def test_a_solution_plots_as_its_result_does(folder, comm, layout):
    result = rh.run(write_case(folder, rest=LOAD, comm=comm), comm=comm)
    cell = rh.Cell(random_labels((6, 5, 7)), {0: SOFT, 1: STIFF}, comm=comm, decomposition=layout)
    solution = rh.solve(cell, {"xx": 0.01}, tolerance=1e-10)
    for draw in (lambda plot: plot.field("stress"), lambda plot: plot.phases()):
        found, stored = draw(solution.plot).axes, draw(result.plot).axes
        assert found[-1].get_ylabel() == stored[-1].get_ylabel()
        for axes, truth in zip(found[:3], stored[:3]):
            np.testing.assert_allclose(axes.images[0].get_array(), truth.images[0].get_array(), atol=1e-8)
    assert solution.plot.convergence().axes[0].lines[0].get_ydata()[0] == solution.history[0]


def test_a_conductors_solution_plots_after_pickling_and_refuses_what_it_lacks():
    labels = random_labels((5, 4))
    solution = rh.solve(rh.Cell(labels, {0: rh.Void(), 1: rh.Conductor(2)}), gradient={"y": 1})
    plot = pickle.loads(pickle.dumps(solution)).plot
    drawn = plot.field("Flux", component="y").axes[0].images[0].get_array().T
    np.testing.assert_array_equal(drawn.mask, labels == 0)
    np.testing.assert_allclose(drawn[labels == 1], solution.field("flux", component="y")[labels == 1], atol=1e-12)
    assert plot.histograms("potential").axes[0].get_xlabel() == "potential"
    for arguments, words in ((["stress"], "no field"), (["flux", "x"], "one load"), (["energy", 0, "x"], "scalar")):
        with pytest.raises(rh.InputError, match=words):
            plot.field(*arguments)
