"""Composite voxels, against closed forms and against the fine grid."""

import pickle

import numpy as np
import pytest
from support import SOFT, STIFF, apart, long, random_labels, values

import rpm_hpc as rh
from rpm_hpc.microstructure.binning import layers, mixtures
from rpm_hpc.microstructure.generators import generate, generator_of
from rpm_hpc.microstructure.image import Image, in_slabs

WARM = {
    0: rh.Isotropic(1.0, 0.3, expansion=3e-5),
    1: rh.Isotropic(20.0, 0.1, expansion=1e-5),
    2: rh.Cubic(11.0, 6.0, 3.0, euler_degrees=[20, 35, 50], expansion=[1e-5, 2e-5, 0]),
}
CONDUCTORS = {0: rh.Conductor(1.0), 1: rh.Conductor(20.0), 2: rh.Conductor([5.0, 1.0, 2.0], euler_degrees=[20, 35, 0])}
GRAINS = {
    range(3): rh.Cubic(168.0, 121.0, 75.0, orientations=rh.Orientations.from_euler(np.eye(3) + 0.4, degrees=False))
}
# Layers that share a voxel in twos and threes, and one that runs through a voxel's middle.
LAYERS = [0, 1, 1, 0, 2, 0, 1, 1, 1, 1, 2]


def layered(shape, axis):
    along = np.resize(LAYERS, shape[axis]).reshape([-1 if a == axis else 1 for a in range(len(shape))])
    return np.broadcast_to(along, shape)


def tensor(labels, phases, settings=None, **cell):
    return rh.effective(rh.Cell(labels, phases, **cell), **{"tolerance": 1e-11} | (settings or {}))


def moments(solution):
    """The mean and the spread of every field in every phase."""
    found = [field[key] for phase in solution.statistics() for field in phase.values() for key in ("mean", "std")]
    return np.concatenate([values(entry) if isinstance(entry, dict) else [entry] for entry in found])


@pytest.mark.parametrize(
    ("shape", "axis", "phases", "options"),
    [
        ((12, 4, 5), 0, WARM, {}),
        ((5, 3, 11), 2, WARM, {"spacing": (1, 2, 0.5)}),
        ((6, 11, 1), 1, GRAINS, {}),
        ((11, 6), 0, WARM, {}),
        ((5, 12), 1, WARM, {"plane": "stress"}),
        ((4, 11, 5), 1, CONDUCTORS, {}),
        ((11, 5), 0, CONDUCTORS, {}),
    ],
)
def test_layers_stay_exact_wherever_the_voxels_cut_them(shape, axis, phases, options):
    fine, binned = (tensor(layered(shape, axis), phases, bin=n, **options) for n in (1, 4))
    assert binned.cell.shape == tuple(-(-n // 4) for n in shape)
    assert np.allclose(*(np.multiply(found.cell.shape, found.cell.spacing) for found in (fine, binned)), rtol=1e-14)
    assert apart(binned.stiffness, fine.stiffness) < 1e-9
    for name, bound in fine.properties["bounds"].items():
        assert bound is None or apart(binned.properties["bounds"][name]["matrix"], bound["matrix"]) < 1e-12
    if phases is WARM:
        assert apart(values(binned.expansion), values(fine.expansion)) < 1e-4


@pytest.mark.parametrize("shape", [(11, 5), long((11, 4, 3))])
def test_each_phase_keeps_its_own_strain_and_stress_inside_composite_voxels(shape):
    load = {"strain": {"xx": 1e-3, "xy": 2e-3}, "temperature_change": 50, "tolerance": 1e-11}
    fine, binned = (rh.solve(rh.Cell(layered(shape, 0), WARM, bin=n), **load) for n in (1, 4))
    assert apart(moments(binned), moments(fine)) < 1e-7
    assert binned.field("energy").mean() == pytest.approx(fine.field("energy").mean(), rel=1e-8)


def test_oblique_layers_in_oblong_voxels_get_their_normal():
    """One voxel, with layers across (1, 1) in its indices, and so across (2, 1) in space."""
    labels = (np.add.outer(np.arange(16), np.arange(16)) // 4 % 2).astype(int)
    normal, share = np.array([2, 1]) / np.sqrt(5), labels.mean()
    along, across = 1 + 19 * share, 1 / (1 - share + share / 20)
    found = tensor(labels, {0: CONDUCTORS[0], 1: CONDUCTORS[1]}, spacing=(1, 2), bin=16).conductivity
    assert apart(found, along * np.eye(2) + (across - along) * np.outer(normal, normal)) < 1e-12


def test_a_voxel_whose_interfaces_have_no_one_normal_favours_no_axis():
    labels = np.pad(np.ones((2, 2), int), 1)
    found = tensor(labels, {0: CONDUCTORS[0], 1: CONDUCTORS[1]}, bin=4).conductivity
    assert apart(found, np.eye(2) * (0.75 + 5 + 1 / (0.75 + 0.25 / 20)) / 2) < 1e-12


@pytest.mark.parametrize("pore", [rh.Void(), rh.Isotropic(bulk=0.5, shear=0)])
def test_beside_a_pore_or_a_fluid_a_voxel_takes_voigts_mean(pore):
    labels, phases = random_labels((4, 4, 4), phases=3), {0: SOFT, 1: STIFF, 2: pore}
    voigt = tensor(layered((11, 1, 1), 0), phases)  # only for the matrices of its three phases
    mean = np.einsum("r,rij", np.bincount(labels.ravel()) / 64, voigt.cell.physics.to_voigt(voigt.cell.table.stiffness))
    assert apart(tensor(labels, phases, bin=4).stiffness, mean) < 1e-12


@pytest.mark.parametrize("seed", range(12))
def test_fractions_stay_exact_for_any_shape_and_factor(seed):
    random = np.random.default_rng(seed)
    shape, factor = random.integers(1, 20, random.integers(2, 4)) + np.array([3]), int(random.integers(2, 8))
    labels = random_labels(shape, seed, phases=4)
    phases = {0: rh.Outside(), 1: rh.Void(), 2: SOFT, 3: STIFF, 4: SOFT}
    fine, binned = rh.Cell(labels, phases), rh.Cell(labels, phases, bin=factor)
    assert np.allclose(binned.fractions, fine.fractions, rtol=1e-13, atol=0)
    assert binned.sample_share == pytest.approx(fine.sample_share, rel=1e-13)


@pytest.mark.parametrize("boundary", ["mirror", ["clamped", "free", "free"]])
def test_a_bar_in_air_keeps_its_modulus_although_its_surface_cuts_voxels(boundary):
    labels = np.zeros((6, 9, 10), int)
    labels[:, 1:7, 2:7] = 1
    found = tensor(labels, {0: rh.Outside(), 1: rh.Isotropic(7.0, 0.0)}, boundary=boundary, bin=3)
    assert found.stiffness[0, 0] == pytest.approx(7.0)


@pytest.mark.parametrize("discretization", ["auto", "finite-volume"])
def test_straight_channels_keep_a_tortuosity_of_one(discretization):
    labels = np.broadcast_to(random_labels((1, 9, 7)), (6, 9, 7))
    found = tensor(labels, {0: rh.Void(), 1: rh.Conductor(3.0)}, {"discretization": discretization}, bin=2)
    assert found.properties["tortuosity"]["x"] == pytest.approx(1)


def test_finite_volumes_take_oblique_interfaces_between_solids():
    labels, phases = spheres((96, 96)), {0: CONDUCTORS[0], 1: CONDUCTORS[1]}
    found = tensor(labels, phases, {"discretization": "finite-volume"}, bin=2)
    assert apart(found.conductivity, tensor(labels, phases).conductivity) < 0.03


def test_a_mirror_is_the_periodic_solve_of_the_reflected_image():
    labels = spheres((24, 16))
    whole = np.pad(labels, [(0, n) for n in labels.shape], "symmetric")
    mirrored, periodic = (
        tensor(image, {0: SOFT, 1: STIFF}, boundary=faces, bin=4)
        for image, faces in ((labels, "mirror"), (whole, "periodic"))
    )
    assert apart(mirrored.stiffness, periodic.stiffness) < 1e-9


@pytest.mark.long
def test_multigrid_finds_the_same_tensor():
    labels = spheres((48, 40)) + (np.arange(40) < 13) * 2
    phases = {0: SOFT, 2: STIFF, (1, 3): rh.Void()}
    green, multigrid = (tensor(labels, phases, {"preconditioner": name}, bin=3) for name in ("green", "multigrid"))
    assert apart(multigrid.stiffness, green.stiffness) < 1e-9


def test_scaled_layers_stay_exact():
    """Each phase's grey level changes from one coarse voxel to the next; the last phase's scale makes a void."""
    greys = np.array([10, 110, 110, 10, 200, 200, 30, 30, 50, 50, 50, 50])
    phases = {
        range(100): rh.Conductor(1.0, scale=[[0, 0.1], [99, 1.0]]),
        range(100, 256): rh.Conductor(30.0, scale=[[100, 0.01], [255, 2.0]]),
    }
    fine, binned = (
        rh.solve(rh.Cell(np.tile(greys, (4, 1)).T, phases, bin=n), gradient={"x": 1, "y": 2}, tolerance=1e-11)
        for n in (1, 4)
    )
    assert apart(values(binned.mean_flux), values(fine.mean_flux)) < 1e-9
    assert apart(moments(binned), moments(fine)) < 1e-7


@pytest.mark.long
def test_scaled_voxels_beside_pores_take_the_mean_of_their_moduli():
    greys = np.random.default_rng(0).integers(0, 256, (1, 14))
    phases = {range(256): rh.Conductor(2.0, scale=[[80, 0], [255, 1]])}
    along = 2 * np.interp(greys, [80, 255], [0, 1]).mean()
    assert tensor(np.tile(greys, (4, 1)), phases, bin=4).conductivity[0, 0] == pytest.approx(along)


def spheres(shape):
    return generate(generator_of({"kind": "spheres", "count": 4, "fraction": 0.25, "gap": 0.08}), shape).array()


@pytest.mark.parametrize("inclusion", [rh.Isotropic(20.0, 0.3), rh.Void()], ids=["contrast 20", "pores"])
@pytest.mark.parametrize("edge", [20, long(32)])
def test_composite_voxels_have_at_most_half_the_error_of_plain_ones(inclusion, edge):
    def c11(shape, factor=1):
        cell = rh.Cell(spheres((shape,) * 3), {0: SOFT, 1: inclusion}, bin=factor)
        return rh.solve(cell, strain={"xx": 1}, tolerance=1e-3, precision="double").mean_stress["xx"]

    limit = 2 * c11(4 * edge) - c11(2 * edge)  # plain voxels converge at first order
    assert abs(c11(4 * edge, 4) - limit) <= abs(c11(edge) - limit) / 2


@pytest.mark.parametrize("most", [400, 60, 5])
def test_too_many_kinds_are_merged_without_changing_any_fraction(monkeypatch, most):
    monkeypatch.setattr(mixtures, "MOST_KINDS", most)
    labels = generate(generator_of({"kind": "voronoi", "count": 6}), (40, 40, 40)).array()
    turns = rh.Orientations.from_euler(np.random.default_rng(0).random((6, 3)), degrees=False)
    cell = rh.Cell(labels, {range(6): rh.Conductor([3.0, 1.0, 1.0], orientations=turns)}, bin=4)
    assert len(cell.composites) <= most + 6
    assert cell.volume == pytest.approx(1000) and cell.grains_merged == (most < 400)
    assert (
        apart(
            rh.effective(cell).conductivity, rh.effective(rh.Cell(labels[2::4, 2::4, 2::4], cell.phases)).conductivity
        )
        < 0.03
    )


@pytest.mark.parametrize("order", [(0, 1, 2), (2, 1, 0), (1, 2, 0)])
def test_an_image_is_merged_as_its_slices_come_whichever_axis_they_cross(monkeypatch, order):
    labels = spheres((26, 24, 22))
    whole = rh.Cell(labels, {0: SOFT, 1: STIFF}, bin=4)
    stored = labels.transpose(np.argsort(order))
    image = Image(stored.shape, in_slabs(lambda box: stored[box], voxels=1), "slices").transposed(order)
    held, take = [], layers.Layers.take

    def watched(self, part, pieces):
        take(self, part, pieces)
        held.append(sum(slab.arrays[0].size for slab in self._slabs if slab.arrays))

    monkeypatch.setattr(layers, "_TILE_VOXELS", 500)
    monkeypatch.setattr(layers.Layers, "take", watched)
    sliced = rh.Cell(image, {0: SOFT, 1: STIFF}, bin=4)
    assert np.array_equal(sliced.table.stiffness[sliced.rows], whole.table.stiffness[whole.rows])
    assert 0 < max(held) < labels.size / 4


@pytest.mark.mpi
@pytest.mark.parametrize(("shape", "boundary"), [((13, 14, 19), "periodic"), ((9, 6), "mirror")])
def test_any_number_of_ranks_gives_the_same_cell(comm, monkeypatch, shape, boundary):
    from mpi4py import MPI

    monkeypatch.setattr(mixtures, "MOST_KINDS", 60)
    labels = random_labels(shape, phases=3)
    shared, alone = (rh.Cell(labels, WARM, bin=3, boundary=boundary, comm=c) for c in (comm, MPI.COMM_SELF))
    assert np.array_equal(shared.grid.gather(shared.rows), alone.rows)
    assert np.array_equal(shared.table.stiffness, alone.table.stiffness)
    found, truth = (rh.solve(cell, strain={"xx": 1}, tolerance=1e-10) for cell in (shared, alone))
    assert apart(moments(found), moments(truth)) < 1e-7


def test_a_binned_solution_can_be_pickled():
    solution = rh.solve(rh.Cell(layered((11, 5), 0), WARM, bin=4), strain={"xx": 1})
    assert pickle.loads(pickle.dumps(solution)).statistics() == solution.statistics()


@pytest.mark.parametrize("factor", [0, -2, 2.5, True, "2", (2, 2), None, 33])
def test_a_factor_is_a_small_whole_number(factor):
    with pytest.raises(rh.InputError, match="one whole number from 1 to 32"):
        rh.Cell(np.eye(4), {0: SOFT, 1: STIFF}, bin=factor)


def test_paths_and_directions_are_refused_with_the_reason():
    with pytest.raises(rh.InputError, match="the voxel has no one history"):
        rh.follow(rh.Cell(np.eye(4), {0: SOFT, 1: STIFF}, bin=2), [{"strain": {"xx": 0.01}}])
    with pytest.raises(rh.InputError, match="directions"):
        rh.Cell(np.zeros((4, 4)), {0: rh.Conductor([2.0, 1.0, 1.0], directions=np.ones((4, 4, 2)))}, bin=2)


def test_grains_that_are_merged_while_the_image_is_read_give_the_same_cell(monkeypatch):
    monkeypatch.setattr(mixtures, "MOST_KINDS", 30)
    labels, phases = random_labels((24, 10, 10), phases=4), GRAINS | {3: SOFT}
    afterwards = rh.Cell(labels, phases, bin=2)
    monkeypatch.setattr(layers, "_TILE_VOXELS", 100)
    early = rh.Cell(labels, phases, bin=2)
    assert early.grains_merged and early.fractions[1] == pytest.approx(np.mean(labels == 3), rel=1e-14)
    assert np.array_equal(early.table.stiffness[early.rows], afterwards.table.stiffness[afterwards.rows])
