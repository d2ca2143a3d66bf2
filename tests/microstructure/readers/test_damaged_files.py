"""Damaged copies of valid files give the right image or an InputError, in bounded time and memory."""

import re
import tracemalloc

import numpy as np
import pytest
import tifffile
from formats import FORMATS, LAYER, VOLUME
from hypothesis import given, settings
from hypothesis import strategies as st

import rpm_hpc as rh
from rpm_hpc.microstructure.readers import read_image

# Far above the 210 voxels and any buffer, and far below what a header's wrong size would ask for.
MOST_BYTES = 32 << 20
LEVELS = LAYER * 100


def text(content):
    return lambda path, _: path.write_bytes(content if isinstance(content, bytes) else content.encode())


def lines(rows):
    return "".join(",".join(map(str, row)) + "\n" for row in rows)


def packed_tiff(path, labels):
    tifffile.imwrite(path, labels.T, compression="zlib", metadata=None)


OWN_PARSERS = [
    *("c.npy", "a.npz", "imagej.tif", "one_header.tif", "a.ome.tif", "pages.tif", "binary.vtk", "ascii.vtk"),
    *("gzip.nrrd", "bzip2.nrrd", "packed.mha"),
]
META = b"NDims = 3\nDimSize = 7 6 5\nElementSpacing = 1 2 4\nElementType = MET_UCHAR\nElementDataFile = LOCAL\n"
NRRD = b"NRRD0005\ntype: uint8\ndimension: 3\nsizes: 7 6 5\nspacings: 1 2 4\nencoding: text\n\n"
STRINGS = (
    b"# vtk DataFile Version 5.1\n\nBINARY\nDATASET STRUCTURED_POINTS\nFIELD FieldData 1\n"
    b"s 1 2 string\n\xc1a\x80\x01b\nEXTENT 0 7 0 6 0 5\nCELL_DATA 210\nSCALARS solid bit\nLOOKUP_TABLE default\n"
)
#: File name: how to write it, and its labels.
FILES = {name: (FORMATS[name][0], VOLUME) for name in OWN_PARSERS} | {
    "packed.tif": (packed_tiff, VOLUME),
    "plain.mha": (text(META + VOLUME.T.tobytes()), VOLUME),
    "text.nrrd": (text(NRRD + " ".join(map(str, VOLUME.T.flat)).encode() + b"\n"), VOLUME),
    "bits.vtk": (text(STRINGS + np.packbits(VOLUME.T > 0).tobytes()), VOLUME > 0),
    "binary.pgm": (text(b"P5 7 6 200\n" + LEVELS.T.tobytes()), LEVELS),
    "text.pgm": (text("P2 7 6 200\n" + lines(LEVELS.T).replace(",", " ")), LEVELS),
    "a.pbm": (text(b"P4 7 6\n" + np.packbits(LAYER.T > 0, axis=1).tobytes()), LAYER > 0),
    "matrix.csv": (text("a,b,c,d,e,f\n" + lines(LAYER)), LAYER),
    "points.csv": (text("x,y,phase\n" + lines((*at, label) for at, label in np.ndenumerate(LAYER))), LAYER),
}
# Their voxels have a checksum.
CHECKED = ("a.npz", "gzip.nrrd", "bzip2.nrrd", "packed.mha", "packed.tif")
EFFORTS = [12, pytest.param(60, marks=pytest.mark.long)]


def valid(folder, name):
    write, labels = FILES[name]
    write(folder / name, labels)
    np.testing.assert_array_equal(read_image(folder / name), labels)
    # Without OME's random identifier, every run does the same damage.
    return re.sub(rb"(?<=uuid:)[-\w]{36}", b"a" * 36, (folder / name).read_bytes()), labels


def outcome(path, content):
    """The array and the notes, or None if the file is refused."""
    path.write_bytes(content)
    tracemalloc.start()
    try:
        image = read_image(path)
        return np.asarray(image), image.notes
    except rh.InputError as error:
        assert path.name in str(error) and ";" in str(error)
        assert not isinstance(error.__cause__, MemoryError | RuntimeWarning)
        return None
    finally:
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert peak < MOST_BYTES


@pytest.mark.parametrize("examples", EFFORTS)
@pytest.mark.parametrize("name", [name for name in FILES if not name.endswith(".csv")])  # a table states no size
def test_a_file_that_is_cut_anywhere_is_whole_or_refused(tmp_path, name, examples):
    content, labels = valid(tmp_path, name)

    @settings(max_examples=examples // 2)
    @given(st.integers(1, len(content)))
    def check(lost):
        if found := outcome(tmp_path / name, content[:-lost]):
            # A text that ends within its last number looks like one without a line end.
            assert np.array_equal(found[0], labels) or any("cut short" in note for note in found[1])

    check()


@pytest.mark.parametrize("examples", EFFORTS)
@pytest.mark.parametrize("name", FILES)
def test_changed_bytes_raise_nothing_but_an_input_error(tmp_path, name, examples):
    content, labels = valid(tmp_path, name)
    edit = st.tuples(st.integers(0, len(content) - 1), st.integers(0, 4), st.binary(max_size=4))

    @settings(max_examples=examples)
    @given(st.lists(edit, min_size=1, max_size=3))
    def check(edits):
        damaged = bytearray(content)
        for start, length, replacement in edits:
            damaged[start : start + length] = replacement
        found = outcome(tmp_path / name, damaged)
        # Without a checksum, a changed voxel is just another image.
        if found and name in CHECKED and found[0].shape == labels.shape and found[0].dtype == labels.dtype:
            np.testing.assert_array_equal(found[0], labels)

    check()


@pytest.mark.parametrize("examples", EFFORTS)
@pytest.mark.parametrize("name", [name for name in FILES if not name.endswith((".csv", ".npz", "packed.tif"))])
def test_a_wrong_number_in_a_header_never_gives_another_shape_in_silence(tmp_path, name, examples):
    content, labels = valid(tmp_path, name)
    is_binary = name.endswith((".tif", ".npy"))  # offsets must stay as they are
    numbers = [match.span() for match in re.finditer(rb"\d+", content)][:60]
    wrong = st.sampled_from([b"0", b"1", b"3", b"9", b"-1", b"99999", b"4294967296", b"9" * 30, b"1e999", b"nan"])

    @settings(max_examples=examples)
    @given(st.sampled_from(numbers), wrong)
    def check(span, number):
        start, stop = span
        replacement = number[: stop - start].ljust(stop - start, b"9") if is_binary else number
        if found := outcome(tmp_path / name, content[:start] + replacement + content[stop:]):
            assert found[0].shape == labels.shape or found[1]

    check()
