import dataclasses

import numpy as np
import pytest
from scipy import ndimage
from support import SOFT, STIFF, long

import rpm_hpc as rh
from rpm_hpc.case.case import Case
from rpm_hpc.microstructure import faces
from rpm_hpc.microstructure.image import Image, in_slabs
from rpm_hpc.parallel.communicator import Communicator
from rpm_hpc.parallel.decomposition import Decomposition
from rpm_hpc.running.check import plan_of


def foam(shape, seed=0, width=2.0):
    """Periodic, and 30 % solid."""
    field = ndimage.gaussian_filter(np.random.default_rng(seed).normal(size=shape), width, mode="wrap")
    return (field < np.quantile(field, 0.3)).astype(np.uint8)


def unmatched(labels):
    return faces.unmatched_axes(Image.of_array(labels), lambda values: values)


def counts(mismatches):
    return [[*mismatch.inner, mismatch.faces] for mismatch in mismatches]


def rolled_counts(labels):
    """The voxels of each layer that differ from the next one's, round the period."""
    differing = [np.moveaxis(labels != np.roll(labels, -1, axis), axis, 0) for axis in range(labels.ndim)]
    return [[layer.sum() for layer in layers] for layers in differing]


def test_only_the_axes_along_which_a_periodic_image_is_cut_are_named():
    whole = foam((36, 32, 28))
    assert unmatched(whole) == []
    assert unmatched(whole[:24]) == ["x"]
    assert unmatched(whole[:, :20, :20]) == ["y", "z"]
    assert unmatched(foam((200, 150))[:, :100]) == ["y"]


def test_a_slanted_channel_that_misses_its_own_start_is_noticed():
    x, y = np.indices((24, 24))
    assert unmatched(abs(y - 6 - x / 2) < 3) == ["x"]
    assert unmatched((y - x) % 24 < 6) == []


@pytest.mark.parametrize("layers", [[0, 1], [0, 0, 1], [0] * 9 + [1], [0, 0, 0, 1, 1, 2, 2, 2, 2], [1], [0] * 8])
def test_a_laminate_whose_interface_lies_on_the_face_matches(layers):
    assert unmatched(np.broadcast_to(np.array(layers)[:, None, None], (len(layers), 20, 20))) == []


def test_a_fibre_matches_wherever_the_face_cuts_it_or_touches_it():
    x, y = np.indices((32, 32))
    for centre in np.arange(15, 16, 0.1):
        disc = (x - centre) ** 2 + (y - 16) ** 2 < 9.3**2
        inner = np.array(rolled_counts(disc)[0]) * 32  # a fibre 32 voxels long
        for face in range(32):
            assert not faces.Mismatch(faces=inner[face], inner=np.delete(inner, face)).beyond_chance


@pytest.mark.parametrize("shape", [(4, 4), (8, 8), (16, 16), (5, 4, 3), (12, 12, 12)])
def test_small_periodic_images_seldom_raise_a_false_alarm(shape):
    alarms = sum(bool(unmatched(foam(shape, seed, width=seed % 3))) for seed in range(100))
    assert alarms <= 2  # "worse than every inner pair" alone would be wrong about once in as many layers, per axis


@pytest.mark.mpi
@pytest.mark.parametrize("padding", [0, 1])  # a boundary's padding may leave the last block empty
def test_blocks_and_pieces_count_the_same_voxels_as_the_whole_image(comm, layout, padding, monkeypatch):
    for shape in [(9, 7, 6), (8, 5, 3), (8, 2, 2), (10, 3), (4, 5, 1)]:
        labels = np.random.default_rng(0).integers(0, 3, shape)
        image = Image(shape, in_slabs(labels.__getitem__, voxels=1), "layers")
        grid = Decomposition(Communicator(comm), shape, layout, (padding,) * len(shape))
        block, kinds = labels.T.reshape(grid.extent)[grid.block], np.array([0, 1, 0])
        assert counts(faces.block_mismatches(grid, block, kinds)) == rolled_counts(labels == 1)
        assert counts(faces.image_mismatches(image, kinds.take)) == rolled_counts(labels == 1)
        with monkeypatch.context() as patch:
            patch.setattr(faces, "_MOST_LINES", 4)
            assert counts(faces.block_mismatches(grid, block, kinds)) == counts(
                faces.image_mismatches(image, kinds.take)
            )


def test_of_an_image_too_large_to_read_only_some_pairs_of_layers_are_read(monkeypatch):
    monkeypatch.setattr("rpm_hpc.microstructure.image._SAMPLE_VOXELS", 10_000)
    labels, read = foam((24, 24, 240))[:, :, :200], []
    image = Image.of_array(labels)
    watched = dataclasses.replace(image, pieces=lambda box: read.append(labels[box].size) or image.pieces(box))
    assert faces.unmatched_axes(watched, lambda values: values) == ["z"]
    assert sum(read) < labels.size / 3


def test_phases_of_one_material_are_one_kind_and_grains_are_not():
    turns = rh.Orientations.from_euler([[0, 0, 0], [30, 0, 0]], degrees=True, labels=[5, 6])
    phases = {0: SOFT, 1: rh.Void(), 2: STIFF, 3: SOFT, 4: rh.Void(), (5, 6): rh.Cubic(3, 1, 2, orientations=turns)}
    cell = rh.Cell(np.arange(7).reshape(7, 1, 1), phases)
    assert faces.row_kinds(cell.table, cell.row_phase).tolist() == [0, 1, 2, 0, 1, 5, 6]


@pytest.mark.parametrize(
    ("name", "is_scan"),
    [
        ("electrode", True),
        ("sphere32", False),
        ("discs", False),
        long("samples/bone128", True),
        long("spheres128", False),
        long("fiberform", True),
        long("polycrystal", False),
    ],
)
def test_public_scans_get_the_note_and_public_periodic_cells_do_not(shared, name, is_scan):
    notes = plan_of(Case.read(shared / "cases" / f"{name}.toml"), 1).notes
    assert any(note.startswith("along x, y, z the opposite faces") for note in notes) == is_scan
    assert any("boundary" in note for note in notes) == is_scan


def test_a_coarse_scan_whose_neighbouring_layers_differ_much_too_is_noticed(shared):
    with np.load(shared / "data" / "bone32.npz") as file:
        assert unmatched(file[file.files[0]]) == ["x", "y", "z"]
