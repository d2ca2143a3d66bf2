import errno
import importlib
import pickle
import sys
import zlib

import numpy as np
import pytest
from formats import FORMATS, SPACING, VOLUME, read_as, refused
from support import SOFT, STIFF, execute

import rpm_hpc as rh
from rpm_hpc.microstructure.readers import formats, read_image, refusing
from rpm_hpc.microstructure.readers.source import Source
from rpm_hpc.microstructure.readers.units import metres


def test_an_image_gives_its_array_and_keeps_its_spacing_in_a_cell(tmp_path, monkeypatch):
    FORMATS["imagej.tif"][0](tmp_path / "a.tif", VOLUME)
    monkeypatch.chdir(tmp_path)
    image = read_image("a.tif", crop=[(1, 7), (0, 4), (2, 5)])
    monkeypatch.chdir(tmp_path.parent)
    np.testing.assert_array_equal(np.asarray(image), VOLUME[1:, :4, 2:], strict=True)
    assert (image.spacing, image.unit, image.notes) == (SPACING, "um", ())
    assert repr(image).startswith("<Image 6 x 4 x 3 from ")
    cell = rh.Cell(image, {0: SOFT, (1, 2): STIFF})
    assert cell.spacing == SPACING
    np.testing.assert_array_equal(cell.rows.T, VOLUME[1:, :4, 2:] > 0)


def test_raw_data_take_numpys_types_and_shapes(tmp_path):
    (tmp_path / "a.raw").write_bytes(b"head" + VOLUME.astype(">u2").tobytes())
    keys = {"shape": np.array(VOLUME.shape), "dtype": np.dtype(">u2"), "offset": np.int64(4), "axes": "xyz"}
    assert np.asarray(read_as(tmp_path / "a.raw", VOLUME, **keys)).dtype == np.uint16


@pytest.mark.parametrize(
    "keys",
    [
        {"shape": 7},
        {"shape": (7.5, 6, 5)},
        {"dtype": 3},
        {"offset": -1},
        {"axes": (2, 1, 0)},
        {"dataset": 0},
        {"crop": 3},
        {"crop": (0, 3)},
        {"crop": [(0, 8), (0, 6), (0, 5)]},
    ],
)
def test_a_wrong_argument_is_named(tmp_path, keys):
    np.save(tmp_path / "a.npy", VOLUME)
    refused(tmp_path / "a.npy", next(iter(keys)), **keys)


def test_keys_that_a_format_has_no_use_for_get_notes(tmp_path):
    np.save(tmp_path / "a.npy", VOLUME)
    read_as(tmp_path / "a.npy", VOLUME, "dataset is not used", "dtype is not used", dataset="a", dtype="uint16")


@pytest.mark.parametrize("name", ["c.npy", "pages.tif", "png_slices", "plain.h5", "ascii.vtk", "gzip.nrrd"])
def test_an_image_pickles(tmp_path, name):
    FORMATS[name][0](tmp_path / name, VOLUME)
    image = pickle.loads(pickle.dumps(read_image(tmp_path / name, crop=[(1, 7), (0, 6), (0, 5)])))
    np.testing.assert_array_equal(image, VOLUME[1:])


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (b"", "is empty"),
        (b"version https://git-lfs.github.com/spec/v1\n", "git lfs pull"),
        (b"<!DOCTYPE html><html>", "web page"),
        (b"\x89PNG\r\n\x1a\n" + bytes(40), r"is a PNG picture; rename it to end in \.png"),
    ],
)
@pytest.mark.parametrize("name", ["a.tif", "a.h5", "a.npy", "a.nrrd", "a.vtk"])
def test_a_file_that_is_something_else_is_named_as_that(tmp_path, name, content, words):
    (tmp_path / name).write_bytes(content)
    refused(tmp_path / name, words)


@pytest.mark.parametrize(
    ("error", "words"),
    [
        (PermissionError(errno.EACCES, "no"), "Permission denied; ask for the right"),
        (MemoryError(), "does not fit in memory"),
        (EOFError("early"), "is truncated"),
        (zlib.error("incorrect data check"), "is damaged"),
        (NotImplementedError("chroma subsampling"), "chroma subsampling; if it opens in the program that wrote it"),
    ],
)
def test_a_failure_is_called_truncated_or_damaged_only_if_it_is(tmp_path, error, words):
    (tmp_path / "a.tif").write_bytes(b"II*\0")
    with pytest.raises(rh.InputError, match=words) as caught, refusing(Source(tmp_path / "a.tif")):
        raise error
    assert ("truncated" in str(caught.value).split("a.tif")[1]) == isinstance(error, EOFError)


def test_units_of_length_go_by_any_of_their_names():
    assert {metres(name) for name in ("um", "\u00b5m", "\u03bcm", "\\u00B5m", "Microns", "micrometres")} == {1e-6}
    assert {metres(name) for name in ("\u00c5", "\u212b", "Angstroms")} == {1e-10}
    assert {metres(name) for name in ("ms", "pixels", "", None)} == {None}


def test_every_listed_format_has_a_module_that_reads_it():
    modules = {name: importlib.import_module(f"{formats.__name__}.{name}") for name in formats.FORMATS}
    assert [name for name, module in modules.items() if not hasattr(module, "read")] == []


def test_no_ending_belongs_to_two_formats():
    endings = [ending for entry in formats.FORMATS.values() for ending in entry.endings]
    assert len(endings) == len(set(endings))


def test_opening_a_file_imports_only_its_own_format(tmp_path):
    np.save(tmp_path / "a.npy", np.zeros((2, 2)))
    program = (
        "import sys; from rpm_hpc.microstructure.readers import formats, read_image; read_image('a.npy'); "
        "print([name for name in formats.FORMATS if f'{formats.__name__}.{name}' in sys.modules])"
    )
    assert execute([sys.executable, "-c", program], cwd=tmp_path).stdout == "['arrays.numpy_files']\n"
