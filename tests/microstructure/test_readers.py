import functools
import io

import h5py
import numpy as np
import PIL.Image
import pytest
import tifffile
from formats import FORMATS, SPACING
from support import SOFT, STIFF, apart, random_labels

import rpm_hpc as rh
from rpm_hpc.microstructure.assignment import Phase
from rpm_hpc.microstructure.readers import open_image
from rpm_hpc.microstructure.readers.source import Source

LABELS = random_labels((6, 10, 14)).astype(np.uint8) * 200
PHASES = {0: SOFT, 200: STIFF}


@functools.cache
def tensor_of_the_array():
    from mpi4py import MPI

    return rh.effective(rh.Cell(LABELS, PHASES, spacing=SPACING, comm=MPI.COMM_SELF), tolerance=0.3).stiffness


def written(folder, name):
    write, _, keys = FORMATS[name]
    write(folder / name, LABELS)
    return Source(folder / name, **keys)


@pytest.mark.mpi
@pytest.mark.parametrize("name", FORMATS)
def test_every_format_gives_the_same_cell_and_tensor(comm, folder, name):
    image = open_image(comm.bcast(written(folder, name) if comm.rank == 0 else None))
    assert not FORMATS[name][1] or image.spacing == SPACING
    cropped = rh.Cell(image.cropped([[1, 5], [2, 9], [3, 14]]), PHASES, comm=comm, decomposition="pencil")
    np.testing.assert_array_equal(cropped.grid.gather(cropped.rows).T, LABELS[1:5, 2:9, 3:] > 0)
    assert (
        apart(
            rh.effective(rh.Cell(image, PHASES, spacing=SPACING, comm=comm), tolerance=0.3).stiffness,
            tensor_of_the_array(),
        )
        < 1e-10
    )


@pytest.mark.parametrize("name", [name for name in FORMATS if "." in name and not name.endswith(("hdr", "mhd"))])
def test_a_truncated_file_is_refused_unless_its_labels_are_whole(tmp_path, name):
    source = written(tmp_path, name)
    content, refusals = source.path.read_bytes(), 0
    for share in (0, 0.02, 0.3, 0.6, 0.9):
        source.path.write_bytes(content[: int(share * len(content))])
        try:
            np.testing.assert_array_equal(open_image(source).array(), LABELS)
        except rh.InputError as error:
            refusals += name in str(error)
    assert refusals >= 2


def npy_header(shape):
    content = io.BytesIO()
    np.lib.format.write_array_header_1_0(content, {"descr": "|u1", "fortran_order": False, "shape": shape})
    return content.getvalue()


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("a.npy", npy_header((10**5,) * 3)),
        ("a.nrrd", b"NRRD0004\ntype: uint8\ndimension: 3\nsizes: 99999 99999 99999\nencoding: gzip\n\n"),
        ("a.nrrd", b"NRRD0004\ntype: uint8\ndimension: 3\nsizes: 99999 99999 99999\nencoding: bzip2\n\n"),
        ("a.mha", b"NDims = 3\nDimSize = 99999 99999 99999\nElementType = MET_UCHAR\nElementDataFile = LOCAL\n"),
        (
            "a.vtk",
            b"# vtk DataFile Version 3.0\n\nASCII\nDATASET STRUCTURED_POINTS\n"
            b"DIMENSIONS 99999 99999 99999\nPOINT_DATA 1\nSCALARS a int\n1 2",
        ),
    ],
)
def test_a_header_that_claims_more_than_memory_holds_is_refused_at_once(tmp_path, name, content):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(rh.InputError, match=r"truncated|memory"):
        open_image(Source(tmp_path / name))


@pytest.mark.parametrize("save", [np.save, np.savez])
def test_pickles_are_never_loaded(tmp_path, save):
    save(tmp_path / "a", np.array([[{}, {}], [{}, {}]], object))
    with pytest.raises(rh.InputError, match="pickled"):
        open_image(Source(next(tmp_path.iterdir())))


def test_a_container_of_several_images_lists_them(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["one"], file["group/two"] = LABELS, LABELS + 1
    with pytest.raises(rh.InputError, match=r"several images.*/group/two \(6, 10, 14\)"):
        open_image(Source(tmp_path / "a.h5"))
    np.testing.assert_array_equal(open_image(Source(tmp_path / "a.h5", "two")).array(), LABELS + 1)


@pytest.mark.parametrize("ending", ["png", "tif"])
@pytest.mark.parametrize("mode", ["RGB", "RGBA", "P"])
def test_a_colour_picture_is_2d_and_its_phases_go_by_colour(tmp_path, mode, ending):
    layer = LABELS[:, :, 0] > 0
    picture = PIL.Image.fromarray(np.where(layer.T[..., None], np.uint8([0, 255, 255]), np.uint8([255, 0, 0])))
    picture.convert(mode).save(tmp_path / f"a.{ending}")
    image = open_image(Source(tmp_path / f"a.{ending}"))
    np.testing.assert_array_equal(
        rh.Cell(image, [Phase(SOFT, colour=0xFF0000), Phase(STIFF, colour=0x00FFFF)]).rows[0].T, layer
    )


@pytest.mark.parametrize("mode", ["1", "L", "LA", "RGB", "I;16"])
def test_a_grey_picture_goes_by_range_in_any_mode(tmp_path, mode):
    layer = LABELS[:, :, 0] > 0
    PIL.Image.fromarray(np.uint8(layer.T * 255)).convert(mode).save(tmp_path / "a.png")
    cell = rh.Cell(open_image(Source(tmp_path / "a.png")), [Phase(SOFT, [(0, 0)]), Phase(STIFF, [(1, 255)])])
    np.testing.assert_array_equal(cell.rows[0].T, layer)


def test_a_hyperstack_and_unlike_slices_are_refused(tmp_path):
    tifffile.imwrite(tmp_path / "a.tif", np.zeros((5, 2, 6, 7), np.uint8), imagej=True, metadata={"axes": "ZCYX"})
    with pytest.raises(rh.InputError, match="hyperstack"):
        open_image(Source(tmp_path / "a.tif"))
    source = written(tmp_path, "png_slices")
    PIL.Image.new("L", (3, 3)).save(source.path / "Slice7.png")
    with pytest.raises(rh.InputError, match=r"Slice7\.png differs"):
        open_image(Source(source.path / "*.png")).array()


@pytest.mark.parametrize(
    "names",
    [np.array([False, True]), np.array([-7, 70000]), np.array([2.0, 5.0], np.float32), np.array([3, 300], ">u2")],
)
def test_labels_come_in_any_type(names):
    cell = rh.Cell(names[LABELS // 200], {names[0].item(): SOFT, 12: rh.Void(), names[1].item(): STIFF})
    np.testing.assert_array_equal(cell.rows.T, LABELS > 0)
    assert cell.fractions == pytest.approx([np.mean(LABELS == 0), 0, np.mean(LABELS > 0)])


@pytest.mark.mpi
@pytest.mark.parametrize(
    ("stray", "words"), [(9, "no phase for label 9"), (0.5, "no phase for label 0.5"), (np.nan, "NaN")]
)
def test_one_stray_voxel_is_named_on_every_rank(comm, stray, words):
    labels = LABELS.astype(float)
    labels[-1, -1, -1] = stray
    with pytest.raises(rh.InputError, match=words):
        rh.Cell(labels, PHASES, comm=comm)
