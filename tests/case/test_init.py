import gzip
import json
import tomllib

import numpy as np
import pytest
from grains import ANGLES, LAYERS, TURNS, geometry, material_yaml, ori, read_phases, tesr, with_dummy
from scipy.ndimage import gaussian_filter
from scipy.spatial import KDTree

import rpm_hpc as rh
from rpm_hpc.case.case import Case
from rpm_hpc.cli.main import main
from rpm_hpc.microstructure.image import Image
from rpm_hpc.microstructure.survey import Survey

SHAPES = [(28, 30, 26), (120, 110)]


def init(image, folder, *flags):
    """The path, the text and the phase tables of the case that init writes."""
    path = folder / "case.toml"
    path.unlink(missing_ok=True)
    assert main(["init", str(image), "-o", str(path), *map(str, flags)]) == 0
    return path, path.read_text(), tomllib.loads(path.read_text())["phase"]


def saved(folder, values):
    np.save(folder / "scan.npy", values)
    return folder / "scan.npy"


def voronoi(shape, count, seed=0):
    seeds = np.random.default_rng(seed).random((count, len(shape))) * shape
    return KDTree(seeds, boxsize=shape).query(np.moveaxis(np.indices(shape), 0, -1))[1]


def blobs(shape, width, seed=0):
    field = gaussian_filter(np.random.default_rng(seed).normal(size=shape), width, mode="wrap")
    return field / field.std()


def noise(shape, size, seed=1):
    return np.random.default_rng(seed).normal(0, size, shape)


def enlarged(values):
    return np.kron(values[tuple(slice(n // 2) for n in values.shape)], np.ones((2,) * values.ndim))


def in_order_of_appearance(labels):
    _, first, places = np.unique(labels, return_index=True, return_inverse=True)
    return np.argsort(np.argsort(first))[places]


def balls(shape, blur):
    """Equal balls on a lattice, whose blurred borders have only a few distinct greys."""
    distance = np.linalg.norm(np.indices(shape) % 12 - 5.5, axis=0)
    return np.rint(255 * np.clip((4 - distance) / blur + 0.5, 0, 1))


IMAGES = {
    "grains from 0": ("grains", lambda s: voronoi(s, 40)),
    "grains with gaps": ("grains", lambda s: 7 * voronoi(s, 60) + 1000),
    "grains as floats": ("grains", lambda s: voronoi(s, 30).astype(np.float32)),
    "grains in scan order": ("grains", lambda s: in_order_of_appearance(voronoi(s, 20))),
    "small grains": ("grains", lambda s: voronoi(s, 400)),
    "particles in a matrix": ("grains", lambda s: np.where(voronoi(s, 120) % 3, 0, voronoi(s, 120))),
    "twelve scattered labels": ("labels", lambda s: np.random.default_rng(0).integers(0, 12, s)),
    "ten layers": ("labels", lambda s: np.indices(s)[0] * 10 // s[0]),
    "noisy scan": ("greys", lambda s: np.rint(70 + 110 * (blobs(s, 3) > 0) + noise(s, 10))),
    "quiet scan": ("greys", lambda s: np.rint(70 + 110 * gaussian_filter(1.0 * (blobs(s, 3) > 0), 1) + noise(s, 0.5))),
    "enlarged scan": ("greys", lambda s: enlarged(np.rint(70 + 110 * (blobs(s, 3) > 0) + noise(s, 10)))),
    "smooth field": ("greys", lambda s: np.rint(5 * blobs(s, 6))),
    "twelve levels of a smooth field": ("greys", lambda s: np.rint(2.2 * blobs(s, 3)).clip(-6, 5)),
    "saturated blur": ("greys", lambda s: np.rint(255 * np.clip(2 * blobs(s, 3), 0, 1))),
    "floats": ("greys", lambda s: blobs(s, 2)),
    "extruded scan": ("greys", lambda s: np.broadcast_to(np.rint(noise(s[1:], 20)), s)),
}


@pytest.mark.parametrize("shape", SHAPES, ids=["3D", "2D"])
@pytest.mark.parametrize("name", IMAGES)
def test_labels_grains_and_greys_are_told_apart_by_structure(name, shape):
    kind, make = IMAGES[name]
    assert Survey.of(Image.of_array(make(shape))).guess()[0] == kind


def test_many_minerals_in_patches_are_labels():
    minerals = np.random.default_rng(0).integers(0, 20, 400)[voronoi((300, 300), 400)]
    assert Survey.of(Image.of_array(minerals)).guess()[0] == "labels"


@pytest.mark.parametrize("shape", SHAPES, ids=["3D", "2D"])
@pytest.mark.parametrize(
    ("levels", "shares", "spread", "blur"),
    [
        ([30, 120, 220], [0.3, 0.3, 0.4], 12, 0),
        ([1000, 9000, 50000], [0.05, 0.15, 0.8], 900, 0),
        ([-0.2, 0.1, 0.9], [0.6, 0.36, 0.04], 0.03, 0),
        ([40, 110, 200], [0.3, 0.3, 0.4], 6, 0.6),
        ([20, 80, 150, 230], [0.25] * 4, 7, 0),
        ([60, 180], [0.7, 0.3], 15, 0),
        ([60, 180], [0.5, 0.5], 3, 1),
    ],
)
def test_each_grey_class_becomes_a_phase(tmp_path, shape, levels, shares, spread, blur):
    field = blobs(shape, 4)
    classes = np.searchsorted(np.quantile(field, np.cumsum(shares)[:-1]), field)
    scan = gaussian_filter(np.array(levels, float)[classes], blur) + noise(shape, spread)
    scan = np.rint(scan) if spread > 1 else scan.astype(np.float32)
    scan.flat[:3] = 50 * max(levels)  # hot pixels
    image, phases, _ = read_phases(init(saved(tmp_path, scan), tmp_path)[0])
    assert rh.Cell(image, phases).fractions == pytest.approx(shares, abs=0.03)


def test_air_that_was_masked_to_zero_is_a_class_but_a_clipped_tail_is_none(tmp_path):
    shape = SHAPES[0]
    scan = np.rint(np.where(blobs(shape, 3) > 0, 190, 80) + noise(shape, 10))
    assert len(init(saved(tmp_path, np.where(np.indices(shape)[0] < 6, 0, scan)), tmp_path)[2]) == 3
    assert len(init(saved(tmp_path, scan.clip(68, 200)), tmp_path)[2]) == 2


@pytest.mark.parametrize("shape", SHAPES, ids=["3D", "2D"])
@pytest.mark.parametrize("blur", [2, 4])
def test_blurred_borders_are_no_class(tmp_path, shape, blur):
    assert len(init(saved(tmp_path, balls(shape, blur)), tmp_path, "--values", "greys")[2]) == 2


def test_the_guess_is_stated_and_a_flag_overrules_it(tmp_path, capsys):
    scan = saved(tmp_path, voronoi((40, 40), 20))
    _, text, phases = init(scan, tmp_path)
    assert "taken as numbers of grains, since" in text and "--values" in text and phases[0]["range"] == [0, 19]
    assert [phase["label"] for phase in init(scan, tmp_path, "--values", "labels")[2]] == list(range(20))
    assert init(scan, tmp_path, "--values", "greys")[2][0]["range"][0] == -np.inf
    assert len(init(scan, tmp_path, "--classes", "4")[2]) == 4
    for flags in (["--classes", "99"], ["--classes", "3", "--values", "labels"], ["--material", "m", "--classes", "2"]):
        assert main(["init", str(scan), *flags]) == 2 and flags[0] in capsys.readouterr().err


@pytest.mark.parametrize("kind", ["labels", "greys", "grains"])
def test_a_piece_of_a_sample_is_mirrored_and_a_periodic_cell_is_not(tmp_path, kind):
    shape = (48, 48, 48)
    solid = blobs(shape, 3) > 0
    cell = {"labels": solid, "greys": np.float32(100 * solid + noise(shape, 8)), "grains": voronoi(shape, 60)}[kind]
    assert "boundary" not in init(saved(tmp_path, cell), tmp_path)[1]
    path, text, _ = init(saved(tmp_path, cell[:30, :, :30]), tmp_path)
    assert "faces do not match along x, z," in text
    assert tomllib.loads(path.read_text())["microstructure"]["boundary"] == "mirror"


def test_particles_are_one_phase_and_their_matrix_another(tmp_path):
    _, _, phases = init(saved(tmp_path, IMAGES["particles in a matrix"][1](SHAPES[1])), tmp_path)
    assert [phases[0]["label"], phases[1]["range"]] == [0, [3, 117]]


@pytest.mark.parametrize("shape", [(1, 1), (1, 40), (1, 1, 40), (2, 30, 1)])
def test_a_tiny_or_thin_image_gets_a_case(tmp_path, shape):
    image, phases, _ = read_phases(init(saved(tmp_path, noise(shape, 1)), tmp_path)[0])
    assert sum(rh.Cell(image, phases).fractions) == pytest.approx(1)


def test_the_shape_of_gzipped_raw_data_is_guessed_and_said_to_be(tmp_path):
    (tmp_path / "scan.raw.gz").write_bytes(gzip.compress(bytes([0, 9, 9] * 72)))
    assert "shape = [6, 6, 6]   # x, y, z; GUESSED" in init(tmp_path / "scan.raw.gz", tmp_path)[1]


DAMASK_PHASES = """
  Iron:
    lattice: cI
    mechanical: {elastic: {type: Hooke, C_11: 232e9, C_12: 135.0e+9, C_44: 116e9}, plastic: {type: phenopowerlaw}}
    thermal: {K_11: 80}
  Zinc:
    lattice: hP
    mechanical:
      elastic: {type: Hooke, C_11: 165e9, C_12: 31e9, C_13: 50e9, C_33: 62e9, C_44: 40e9, 'C_11,T': -1e7}
      eigen: [{type: thermalexpansion, Alpha_11: 13e-6, Alpha_33: 64e-6}]
    thermal: {K_11: 120, K_33: 100}
"""


def test_damasks_phases_constants_and_orientations_are_kept(tmp_path):
    (tmp_path / "m.yaml").write_text(material_yaml(DAMASK_PHASES, ["Iron", "Zinc", "Iron"]))
    scan = saved(tmp_path, LAYERS - 1)
    path, text, (iron, zinc) = init(scan, tmp_path, "--material", tmp_path / "m.yaml")
    assert (iron["name"], iron["labels"], iron["c11"], iron["c12"], iron["c44"]) == (
        "Iron",
        [0, 2],
        232e9,
        135e9,
        116e9,
    )
    assert [zinc[key] for key in ("c11", "c12", "c13", "c33", "c44")] == [165e9, 31e9, 50e9, 62e9, 40e9]
    assert zinc["expansion"] == [13e-6, 13e-6, 64e-6]
    assert "plasticity" in text and "temperature" in text and "placeholder" not in text
    np.testing.assert_allclose(Case.read(path).phases[1].material.rotations(), TURNS.as_matrix(), atol=1e-12)
    conductors = init(scan, tmp_path, "--material", tmp_path / "m.yaml", "--physics", "conduction")[2]
    assert [phase["conductivity"] for phase in conductors] == [80, [120, 120, 100]]


def test_dream3ds_phases_keep_their_names_lattices_and_grains(tmp_path):
    ids = LAYERS.copy()
    ids[0, 0, 0] = 0
    file = geometry(
        tmp_path / "a.dream3d",
        ids=ids,
        Grains__EulerAngles=with_dummy(np.radians(ANGLES)),
        Grains__Phases=[[0], [2], [1], [2]],
        Cells__Phases=np.array([0, 2, 1, 2])[ids].T[..., None],
        Ensembles__CrystalStructures=[[999], [1], [0]],
        Ensembles__PhaseName=[b"Unknown", b"beta", b'"alpha"'],
    )
    path, _, (rest, beta, alpha) = init(file, tmp_path)
    assert (rest["label"], beta["range"], alpha["labels"], alpha["name"]) == (0, [2, 2], [1, 3], '"alpha"')
    assert "c11" in beta and "c33" not in beta and "c33" in alpha
    image, phases, notes = read_phases(path)
    assert rh.Cell(image, phases).fractions == pytest.approx([1 / 120, 1 / 3, 79 / 120])
    assert len(notes) == 2 and "Grains/EulerAngles" in notes[0] and "phases 1, 2, 3 have the placeholder" in notes[1]
    _, text, by_phase = init(file, tmp_path, "--dataset", "Phases")
    assert [phase["label"] for phase in by_phase] == [0, 1, 2] and "No orientations are taken over" in text


def test_nepers_groups_and_orientations_are_kept(tmp_path):
    cell = f"3\n *id\n 5 9 7\n {ori('euler-bunge', ANGLES)}\n *group\n 1 1 2"
    (tmp_path / "a.tesr").write_bytes(tesr(LAYERS, cell=cell))
    _, _, (first, second) = init(tmp_path / "a.tesr", tmp_path)
    assert (first["labels"], second["range"], second["orientations"]) == ([5, 9], [7, 7], "a.tesr")


@pytest.mark.parametrize(("physics", "key"), [("elasticity", "young"), ("conduction", "conductivity")])
def test_untouched_placeholders_get_a_note_and_a_users_own_values_do_not(tmp_path, physics, key):
    path, text, _ = init(saved(tmp_path, LAYERS), tmp_path, "--physics", physics)

    def notes(*overrides):
        return "".join(Case.read(path, overrides).notes)

    assert notes().startswith("phases 1, 2, 3 have the placeholder")
    assert notes(f"phase.0.{key}=3.5", f"phase.2.{key}=70").startswith("phase 2 has")
    assert not notes(*(f"phase.{n}.{key}=3.5" for n in range(3)))
    path.write_text("\n".join(line for line in text.splitlines() if not line.startswith("#")))
    assert not notes()


def test_check_and_run_show_the_orientations_used_and_the_placeholders(folder, capsys):
    file = geometry(folder / "a.dream3d", Grains__EulerAngles=with_dummy(np.radians(ANGLES)))
    path, _, _ = init(file, folder, "--physics", "conduction")
    for command in ("check", "run"):
        assert main([command, str(path), "--json"]) == 0
        notes = "\n".join(json.loads(capsys.readouterr().out)["notes"])
        assert "Volume/Grains/EulerAngles" in notes and "phase 1 has the placeholder" in notes


@pytest.mark.parametrize("name", ["init_three_greys", "init_grain_ids", "init_smooth_greys"])
def test_the_shared_inputs_get_the_expected_phases(shared, tmp_path, name):
    expected = json.loads((shared / "inputs" / "expected.json").read_text())[name]
    path, _, phases = init(shared / "inputs" / name / expected["init"], tmp_path)
    assert len(phases) in expected["phases"]
    assert not expected.get("isotropic") or all("young" in phase for phase in phases)
    assert min(rh.Cell(*read_phases(path)[:2]).fractions) > 0.1


@pytest.mark.parametrize(
    ("name", "selectors"),
    [
        ("20grains16x16x16.vti", [[0, 19]]),
        ("2phase_irregularGrid_v7.dream3d", [[1, 13], [14, 18]]),
        ("ggg40_100.raw", [87, 182]),
        pytest.param("electrode.tiff", [0, 85, 170], marks=pytest.mark.long),
        pytest.param("bone192.npz", [0, 1], marks=pytest.mark.long),
    ],
)
def test_public_labels_become_the_phases_that_their_sources_name(shared, tmp_path, name, selectors):
    assert [phase.get("label", phase.get("range")) for phase in init(shared / "data" / name, tmp_path)[2]] == selectors


# Solid fractions from SOURCES.md: 90 and up in the first; the mean grey of the second.
@pytest.mark.parametrize(("name", "solid"), [("100_fiberform.tif", 0.167), ("grosmont_calcite.raw.gz", 0.7256)])
def test_public_scans_are_split_near_their_known_solid_fraction(shared, tmp_path, name, solid):
    fractions = rh.Cell(*read_phases(init(shared / "data" / name, tmp_path)[0])[:2]).fractions
    assert fractions == pytest.approx([1 - solid, solid], abs=0.02)
