"""How scale and directions are given, read, refused and recorded. Nothing here needs a kernel of its own."""

import dataclasses
import pickle

import h5py
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import apart, write_case

import rpm_hpc as rh
from rpm_hpc.case.case import Case
from rpm_hpc.cell.maps import map_types, map_values
from rpm_hpc.materials.scaling import Scaling
from rpm_hpc.parallel.communicator import Communicator
from rpm_hpc.problem.problem import Problem
from rpm_hpc.running.check import check
from rpm_hpc.running.checkpoint import Checkpoint

SHAPE = (5, 4, 6)
GREYS = np.random.default_rng(0).integers(0, 200, SHAPE)
VECTORS = np.random.default_rng(1).normal(size=(*SHAPE, 3)).astype(np.float32)
FIBRES = "[[phase]]\nname = 'fibre'\nrange = [0, 255]\nconductivity = [9, 1, 1]\n"
CONDUCTION = {"physics": "conduction"}


def directions_of(cell):
    """[x, y, z, component]. Collective."""
    return cell.grid.gather(np.array(cell.variation.at(tuple(map(slice, cell.rows.shape))).directions)).T


def scale_of(cell):
    return cell.grid.gather(map_values(cell, "scale", tuple(map(slice, cell.rows.shape)))).T


def assert_parallel(units, vectors):
    assert abs(np.linalg.norm(units, axis=-1) - 1).max() < 1e-14
    assert abs(np.cross(units, vectors)).max() < 1e-14 * abs(vectors).max()


def write_vtk(path, vectors, binary, names=("fibres",)):
    points = " ".join(str(n + 1) for n in vectors.shape[:3])
    stored = vectors.transpose(2, 1, 0, 3)
    data = stored.astype(">f4").tobytes() if binary else " ".join(map(repr, stored.ravel().tolist())).encode()
    header = f"# vtk DataFile Version 3.0\nx\n{'BINARY' if binary else 'ASCII'}\nDATASET STRUCTURED_POINTS\n"
    header += f"DIMENSIONS {points}\nCELL_DATA {vectors[..., 0].size}\n"
    path.write_bytes(header.encode() + b"".join(f"VECTORS {name} float\n".encode() + data + b"\n" for name in names))


def write_hdf5(path, vectors, **attributes):
    with h5py.File(path, "w") as file:
        file.create_dataset("scan/fibres", data=vectors).attrs.update(attributes)


WRITERS = {
    "c.npy": lambda path: np.save(path, VECTORS),
    "fortran.npy": lambda path: np.save(path, np.asfortranarray(VECTORS)),
    "binary.vtk": lambda path: write_vtk(path, VECTORS, binary=True),
    "text.vtk": lambda path: write_vtk(path, VECTORS, binary=False),
    "plain.h5": lambda path: write_hdf5(path, VECTORS),
    "named.h5": lambda path: write_hdf5(path, VECTORS.transpose(2, 1, 0, 3), axes="zyxc"),
}


@pytest.mark.mpi
@pytest.mark.parametrize("name", WRITERS)
def test_each_format_is_cropped_with_the_image(comm, folder, layout, name):
    if comm.rank == 0:
        WRITERS[name](folder / name)
    path = write_case(folder, GREYS, phases=f"{FIBRES}directions = '{name}'\nscale = [[0, 1], [200, 3]]", comm=comm)
    crop = {"microstructure.crop": [[1, 4], [0, 3], [2, 6]], "microstructure.boundary": "mirror"}
    case = Case.read(path, CONDUCTION | crop)
    cell = case.cell(Communicator(comm), layout)
    assert folder / name in case.inputs
    assert_parallel(directions_of(cell), VECTORS[1:4, :3, 2:])
    assert apart(scale_of(cell), 1 + GREYS[1:4, :3, 2:] / 100) < 1e-15
    assert np.array_equal(directions_of(cell.cut("slab" if layout == "pencil" else "pencil")), directions_of(cell))


def test_an_array_follows_the_crops_of_an_image(folder):
    np.save("greys.npy", GREYS)
    image = rh.read_image("greys.npy", crop=[[1, 5], [0, 4], [1, 6]]).cropped([[1, 3], [2, 4], [0, 5]])
    for vectors in (VECTORS, VECTORS[1:, :, 1:], VECTORS[2:4, 2:, 1:].tolist()):
        cell = rh.Cell(image, {range(256): rh.Conductor([9, 1, 1], directions=vectors)})
        assert_parallel(directions_of(cell), VECTORS[2:4, 2:, 1:])


@pytest.mark.mpi
@pytest.mark.parametrize("bad", [0, np.nan, np.inf])
def test_a_missing_vector_inside_the_phase_is_an_error_that_says_where(comm, folder, layout, bad):
    vectors, greys = VECTORS.copy(), np.ones(SHAPE, int)
    vectors[0, 0, 0] = vectors[2, 3, 5] = vectors[3, 1, 1] = vectors[1, 1, 1] = bad
    greys[1, 1, 1] = 0  # a void by its scale needs none
    if comm.rank == 0:
        np.save("v.npy", vectors)
    path = write_case(folder, greys, phases=f"{FIBRES}directions = 'v.npy'\nscale = [[0, 0], [1, 1]]", comm=comm)
    case = Case.read(path, CONDUCTION | {"microstructure.crop": [[1, 5], [1, 4], [0, 6]]})
    message = rf"phase 1 \(fibre\).*v.npy has the vector \({bad:g}, .* at x = 2, y = 3, z = 5 .* at 1 more"
    with pytest.raises(rh.InputError, match=message):
        case.cell(Communicator(comm), layout)
    with pytest.raises(rh.InputError, match=message):
        check(case, 1)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ("directions = 'absent.npy'", "absent.npy cannot be read"),
        ("directions = 'case.toml'", "no format for vectors"),
        ("directions = 'case.npy'", r"has the shape \[5, 4, 6\], but the image needs \[5, 4, 6, 3\]"),
        ("directions = 'short.npy'", "short.npy (is truncated|cannot be read)"),
        ("directions = 'objects.npy'", "objects.npy cannot be read"),
        ("directions = 'two.vtk'", "several arrays of vectors; set the phase's dataset to one of a, b"),
        ("directions = 'none.vtk'", "no array with a vector"),
        ("directions = 'c.npy'\neuler_degrees = [0, 0, 0]", "euler_degrees and directions both turn"),
        ("scale = [[0, 1]]", "two or more pairs"),
        ("scale = [0, 1]", "scale"),
        ("scale = [[1, 0.5], [1, 1]]", "must rise"),
        ("scale = [[0, -1], [1, 1]]", "factor -1 is impossible"),
        ("scale = [[0, 0], [1, 0]]", "every factor is 0"),
        ("scale = [[0, nan], [1, 1]]", "is not allowed; give pairs"),
        ("scale = [[300, 0], [301, 1]]", "nothing to solve"),
        ("scale = [[0, 1], [1, 2]]\n[[phase]]\nlabel = 300\nvoid = true\nscale = [[0, 1], [1, 2]]", "a void has no"),
        ("directions = 'c.npy'\n[solver]\ndiscretization = 'finite-volume'", "principal axes that are not the grid's"),
    ],
)
def test_bad_keys_are_refused_with_the_cause(folder, keys, message):
    np.save("c.npy", VECTORS)
    np.save("objects.npy", VECTORS.astype(object))
    (folder / "short.npy").write_bytes((folder / "c.npy").read_bytes()[:-40])
    write_vtk(folder / "two.vtk", VECTORS, binary=True, names="ab")
    write_vtk(folder / "none.vtk", VECTORS, binary=True, names="")
    with pytest.raises(rh.InputError, match=message):
        check(Case.read(write_case(folder, GREYS, phases=FIBRES + keys), CONDUCTION), 1)


def test_a_dataset_picks_among_several_arrays(folder):
    write_vtk(folder / "two.vtk", VECTORS, binary=True, names="ab")
    case = Case.read(write_case(folder, GREYS, phases=f"{FIBRES}directions = 'two.vtk'\ndataset = 'b'"), CONDUCTION)
    assert not case.notes
    assert_parallel(directions_of(case.cell(Communicator())), VECTORS)


def test_a_direction_must_fix_the_material():
    orthotropic = rh.Orthotropic(9, 2, 3, 1, 1, 1, 0.1, 0.1, 0.1)
    for material in (orthotropic, rh.Cubic(3, 1, 2), rh.Conductor([3, 2, 1]), rh.Isotropic(1, 0, expansion=[1, 1, 2])):
        with pytest.raises(rh.InputError, match="must be alike all round that axis"):
            rh.Cell(GREYS, {range(256): dataclasses.replace(material, directions=VECTORS)})
    flat = GREYS[..., 0]
    assert rh.Cell(flat, {range(256): dataclasses.replace(orthotropic, directions=VECTORS[:, :, 0, :2])}).table.directed
    with pytest.raises(rh.InputError, match="must be orthotropic"):
        rh.Cell(flat, {range(256): rh.Conductor([[2, 1], [1, 2]], directions=VECTORS[:, :, 0, :2])})
    with pytest.raises(rh.InputError, match=r"at x = 0, y = 0 .* must lie in the x-y plane"):
        rh.Cell(flat, {range(256): rh.Conductor([2, 1], directions=VECTORS[:, :, 0])})


@given(
    st.lists(st.integers(0, 4), min_size=2, max_size=5).filter(any), st.sampled_from(["u1", "i2", ">u2", "f4", "f8"])
)
def test_a_voxel_has_the_curves_factor_and_is_void_where_that_is_zero(levels, dtype):
    greys = np.random.default_rng(len(levels)).uniform(0, 100, (20, 15)).astype(dtype)
    knots = 10 + 20 * np.arange(len(levels))
    greys.flat[: len(knots)] = knots
    cell = rh.Cell(greys, {range(101): rh.Conductor(2.0, scale=np.column_stack([knots, levels]))})
    truth = np.interp(greys, knots, levels)
    assert apart(scale_of(cell)[..., 0], truth) < 1e-15
    assert np.array_equal(cell.table.solid[cell.rows[0].T], truth > 0)
    assert cell.table.extremes[0][1] == pytest.approx(2 * truth[truth > 0].min())
    assert cell.fractions.tolist() == pytest.approx([1])
    assert list(map_types(cell)) == ["phase", "scale"]


def test_a_single_precision_grey_level_at_the_curves_zero_is_void():
    assert Scaling.of([[0.1, 0], [1, 1]]).factors(np.float32([0.1, 1])).tolist() == [0, 1]


def test_a_cell_is_pickled_without_the_open_file_of_its_directions(folder):
    write_hdf5("v.h5", VECTORS)
    with h5py.File("v.h5") as file:
        cell = rh.Cell(GREYS, {range(256): rh.Conductor([9, 1, 1], directions=file["scan/fibres"])})
        twin = pickle.loads(pickle.dumps(cell))
    assert_parallel(directions_of(twin), VECTORS)


@pytest.mark.mpi
def test_a_checkpoint_is_only_for_the_same_factors_and_directions(comm, folder):
    def checkpoint(greys, vectors, layout):
        material = rh.Conductor([9, 1, 1], directions=vectors, scale=[[0, 1], [200, 3]])
        cell = rh.Cell(greys, {range(256): material}, comm=comm, decomposition=layout)
        return Checkpoint(folder / "a.checkpoint.h5", Problem(cell, case.settings, case.task))

    case = Case.read(write_case(folder, GREYS, phases=FIBRES, comm=comm), CONDUCTION)
    checkpoint(GREYS, VECTORS, "slab").write([])
    assert checkpoint(GREYS, -2 * VECTORS, "pencil").read() == []
    turned = VECTORS.copy()
    turned[1, 2, 3, 1] += 1e-3
    for other in ((GREYS[::-1], VECTORS), (GREYS, turned)):
        with pytest.raises(rh.InputError, match="differs in materials per voxel"):
            checkpoint(*other, "slab").read()


def test_a_result_keeps_each_voxels_factor(folder):
    phases = "[[phase]]\nrange = [0, 255]\nconductivity = 2\nscale = [[20, 0], [220, 4]]"
    path = write_case(folder, GREYS, "[solver]\ndiscretization = 'finite-volume'", phases)
    result = rh.run(path, overrides=CONDUCTION)
    assert result.maps == ["phase", "scale"]
    assert apart(result.field("scale"), np.maximum(GREYS - 20, 0) / 50) < 1e-7
    shown = result.plot.field("flux").axes[0].images[0].get_array()
    assert np.array_equal(shown.mask.T, GREYS[:, :, 3] <= 20)


@pytest.mark.long
def test_the_public_scans_lie_between_their_bounds(shared):
    data = shared / "data"
    rock = rh.read_image(data / "grosmont_calcite.raw.gz", shape=[128] * 3, dtype="uint8", crop=[[0, 24]] * 3)
    cell = rh.Cell(rock, {range(256): rh.Conductor(1.0, scale=[[0, 0], [255, 1]])})
    found = rh.effective(cell, discretization="finite-volume")
    mean = np.asarray(rock).mean() / 255
    assert found.properties["bounds"]["voigt"]["conductivity"] == pytest.approx(mean)
    assert mean / 2 < found.conductivity[0, 0] < mean

    fibres = rh.read_image(data / "artifib.vtk")
    fibre = rh.Conductor([9, 1, 1], directions=data / "artifib_orient.vtk")
    found = rh.effective(
        rh.Cell(fibres, {range(128): rh.Conductor(1.0), range(128, 256): fibre}), discretization="hex8"
    )
    bounds = found.properties["bounds"]
    assert np.trace(bounds["voigt"]["matrix"]) == pytest.approx(3 + 8 * (np.asarray(fibres) > 127).mean())
    assert np.linalg.eigvalsh(bounds["voigt"]["matrix"] - found.conductivity).min() > 0
    assert np.linalg.eigvalsh(found.conductivity - bounds["reuss"]["matrix"]).min() > 0
    with pytest.raises(rh.InputError, match=r"has the vector \(0, 0, 0\) inside this phase"):
        rh.Cell(fibres, {range(90): rh.Conductor(1.0), range(90, 256): fibre})
