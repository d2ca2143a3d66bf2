"""NIfTI, DICOM, MRC, Zarr, Amira and Neper: files from their own libraries, or written from their specifications."""

import gzip
import itertools
import json
import pickle
import sys
import zlib
from pathlib import Path

import mrcfile
import nibabel
import numpy as np
import pydicom
import pytest
import zarr
from grains import ANGLES, ori, tesr
from hypothesis import given, settings
from hypothesis import strategies as st
from support import SOFT, STIFF, random_labels

import rpm_hpc as rh
from rpm_hpc.microstructure.orientation_files import read_grains
from rpm_hpc.microstructure.readers import ascii_voxels, byte_streams, open_image
from rpm_hpc.microstructure.readers.source import Source

LABELS = random_labels((5, 6, 7), phases=4).astype(np.uint8)
SPACING = (0.5, 0.25, 2.0)
AFFINE = np.diag([*SPACING, 1])


def opened(path, dataset=None):
    return open_image(Source(path, dataset))


def assert_image(image, values=LABELS, spacing=SPACING, note=None):
    np.testing.assert_array_equal(image.array(), values)
    assert image.spacing == pytest.approx(spacing)
    assert any(note in text for text in image.notes) if note else not image.notes


def refused(path, words, dataset=None):
    with pytest.raises(rh.InputError, match=words):
        opened(path, dataset).array()


def nifti(path, values=LABELS, kind=nibabel.Nifti1Image, affine=AFFINE, header=None):
    nibabel.save(kind(values, affine, header), path)
    return path


def mrc(path, values=LABELS.T, **fields):
    with mrcfile.new(path, values, compression="gzip" if path.suffix == ".gz" else None) as file:
        file.set_extended_header(np.zeros(24, "V1"))
        file.voxel_size = SPACING
        for name, value in fields.items():
            file.header[name] = value
    return path


def dicom_file(path, pixels, **tags):
    data = pydicom.Dataset()
    data.SOPClassUID, data.SeriesInstanceUID, data.SeriesNumber = pydicom.uid.CTImageStorage, "1.2.3", 3
    data.set_pixel_data(np.ascontiguousarray(pixels, np.uint16), "MONOCHROME2", 16)
    data.update(tags)
    data.save_as(path, enforce_file_format=True)
    return path


def dicom(path, layers=range(7), place=lambda z: {"ImagePositionPatient": [3, 4, 2 * z - 5]}, prefix="IM", **tags):
    """Neither the files' names nor, unless ``place`` sets them, their numbers are in the order of z."""
    path.mkdir(exist_ok=True)
    tags = {"PixelSpacing": [0.25, 0.5], "ImageOrientationPatient": [1, 0, 0, 0, 1, 0], "SliceThickness": 2.2} | tags
    for z in layers:
        dicom_file(path / f"{prefix}{z * 3 % 7}", LABELS.T[z], **{"InstanceNumber": 9 - z} | tags | place(z))
    return path


def enhanced_dicom(path):
    def item(**tags):
        data = pydicom.Dataset()
        data.update(tags)
        return [data]

    frames = [item(PlanePositionSequence=item(ImagePositionPatient=[0, 0, -2 * z]))[0] for z in range(7)]
    shared = item(PixelMeasuresSequence=item(PixelSpacing=[0.25, 0.5]))
    return dicom_file(
        path, LABELS.T[::-1], PerFrameFunctionalGroupsSequence=frames, SharedFunctionalGroupsSequence=shared
    )


def ome_zarr(path, version=3, values=LABELS.T[None, None], **options):
    """A pyramid of two levels, with z in another unit and a factor of 2 on the whole pyramid's x."""
    units = {"z": "millimeter", "y": "micrometer", "x": "micrometer"}
    levels = [
        {"path": f"s{n}", "coordinateTransformations": [{"type": "scale", "scale": [1, 1, 0.002, 0.25, 0.25 * 2**n]}]}
        for n in range(2)
    ]
    pyramid = {
        "axes": [{"name": name} | ({"unit": units[name]} if name in units else {}) for name in "tczyx"],
        "datasets": levels,
        "coordinateTransformations": [{"type": "scale", "scale": [1, 1, 1, 1, 2]}],
    }
    attributes = {"multiscales": [pyramid]}
    group = zarr.create_group(path, zarr_format=version, attributes={"ome": attributes} if version == 3 else attributes)
    for n in range(2):
        data = np.ascontiguousarray(values[..., :: 2**n])
        group.create_array(f"s{n}", data=data, chunks=(1, 1, 4, 3, 3), config={"write_empty_chunks": True}, **options)
    return path


def run_lengths(content):
    packed = b""
    for value, run in itertools.groupby(content):
        count = len(list(run))
        packed += bytes([count, value] if count > 1 else [128 + 1, value])
    return packed


def amira(path, encoding="BINARY-LITTLE-ENDIAN", codec=None, kind="byte", dtype="u1", parameters="", before=False):
    content = LABELS.T.astype(dtype).tobytes()
    if encoding == "ASCII":
        content = "\n".join(map(str, LABELS.T.ravel())).encode()
    content = {None: bytes, "HxZip": zlib.compress, "HxByteRLE": run_lengths}[codec](content)
    packing = f"({codec},{len(content)})" if codec else ""
    other = ("Lattice { byte Data } @2\n", b"@2\n" + b"\n@1\n!" * 42 + b"\n") if before else ("", b"")
    header = (
        f"# AmiraMesh {encoding} 2.1\n\ndefine Lattice 5 6 7\n\nParameters {{\n{parameters}\n"
        f'  BoundingBox 1 3 0 1.25 -2 10,\n  CoordType "uniform"\n}}\n\n{other[0]}'
        f"Lattice {{ {kind} Labels }} @1{packing}\n\n# Data section follows\n"
    )
    path.write_bytes(header.encode() + other[1] + b"@1\n" + content + b"\n")
    return path


def raster(path, *arguments, **options):
    path.write_bytes(tesr(LABELS, *arguments, **options))
    return path


def raster_beside(path):
    path.with_suffix(".raw").write_bytes(LABELS.T.astype("<u2").tobytes())
    return raster(path, "binary16", data=f"  *file {path.stem}.raw".encode())


CELLS = f"3\n *id\n 1 2 3\n {ori('euler-bunge', ANGLES)}"
WRITERS = {
    "a.nii": nifti,
    "a.nii.gz": nifti,
    "two.nii": lambda p: nifti(p, LABELS[..., None].astype(np.float32), nibabel.Nifti2Image),
    "big.nii": lambda p: nifti(p, header=nibabel.Nifti1Header(endianness=">")),
    "pair.hdr": lambda p: nifti(p, kind=nibabel.Nifti1Pair),
    "analyze.img": lambda p: nifti(p, kind=nibabel.AnalyzeImage),
    "a.mrc": mrc,
    "a.map.gz": mrc,
    "big.rec": lambda p: mrc(p, LABELS.T.astype(">f4")),
    "series": dicom,
    "enhanced.dcm": enhanced_dicom,
    "v2.zarr": lambda p: ome_zarr(p, 2),
    "v3.ome.zarr": ome_zarr,
    "sharded.zarr": lambda p: ome_zarr(p, shards=(1, 1, 8, 6, 3)),
    "a.am": amira,
    "big.am": lambda p: amira(p, "BINARY", kind="ushort", dtype=">u2"),
    "text.am": lambda p: amira(p, "ASCII"),
    "zip.am": lambda p: amira(p, codec="HxZip", kind="float", dtype="<f4"),
    "rle.am": lambda p: amira(p, codec="HxByteRLE"),
    "text.tesr": lambda p: raster(p, cell=CELLS),
    "old.tesr": lambda p: raster(p, "binary8", version="2.0"),
    "16.tesr": lambda p: raster(p, "binary16", cell=CELLS),
    "32.tesr": lambda p: raster(p, "binary32_big"),
    "beside.tesr": raster_beside,
}


@pytest.mark.parametrize("name", WRITERS)
def test_a_format_gives_its_voxels_and_spacing_without_a_note(tmp_path, name):
    image = opened(WRITERS[name](tmp_path / name))
    assert_image(image)
    assert_image(pickle.loads(pickle.dumps(image)))
    np.testing.assert_array_equal(image.cropped([[1, 5], [2, 5], [3, 6]]).array(), LABELS[1:, 2:5, 3:6])


@pytest.mark.parametrize(("name", "unit"), [("series", "mm"), ("a.mrc", "Å"), ("v2.zarr", "micrometer"), ("a.nii", "")])
def test_the_unit_of_the_spacing_is_the_formats_own(tmp_path, name, unit):
    assert opened(WRITERS[name](tmp_path / name)).unit == unit


@pytest.mark.mpi
@pytest.mark.parametrize("name", ["series", "v3.ome.zarr", "rle.am"])
def test_every_rank_gets_its_block(comm, folder, name):
    image = opened(comm.bcast(WRITERS[name](folder / name) if comm.rank == 0 else None))
    cell = rh.Cell(image, {range(2): SOFT, range(2, 4): STIFF}, comm=comm, decomposition="pencil")
    np.testing.assert_array_equal(cell.grid.gather(cell.rows).T, LABELS > 1)


@pytest.mark.parametrize("name", ["a.nii", "a.mrc", "16.tesr"])
def test_a_dataset_is_noted_where_the_format_holds_one_image(tmp_path, name):
    assert_image(opened(WRITERS[name](tmp_path / name), "labels"), note="dataset is not used")


def test_nifti_applies_its_scaling_and_notes_what_it_does_not_apply(tmp_path):
    volume = nibabel.Nifti1Image(LABELS, AFFINE)
    volume.header.set_slope_inter(0.5, -10)
    nibabel.save(volume, tmp_path / "a.nii")
    assert_image(opened(tmp_path / "a.nii"), LABELS / 2 - 10, note="0.5 x stored")
    assert_image(opened(nifti(tmp_path / "a.nii", affine=AFFINE * [-1, 1, 1, 1])), note="flips x")
    assert_image(opened(nifti(tmp_path / "a.nii", LABELS[..., 0])), LABELS[..., 0], SPACING[:2])
    volume = nibabel.Nifti1Image(LABELS, AFFINE)
    volume.header["pixdim"][3] = 0
    nibabel.save(volume, tmp_path / "a.nii")
    assert_image(opened(tmp_path / "a.nii"), spacing=(0.5, 0.25, 0.5), note="no spacing along z")
    refused(nifti(tmp_path / "a.nii", affine=AFFINE + 0.1 * np.eye(4, k=1)), "sheared")
    refused(nifti(tmp_path / "a.nii", np.stack([LABELS, LABELS], -1)), "times")


def test_mrc_follows_its_axis_order_and_the_sign_of_its_bytes(tmp_path):
    assert_image(opened(mrc(tmp_path / "a.mrc", LABELS, mapc=3, maps=1, cella=(2.5, 1.5, 14), mx=5, mz=7)))
    assert_image(opened(mrc(tmp_path / "b.mrc", -LABELS.T.astype(np.int8))), -LABELS.astype(int))
    assert_image(opened(mrc(tmp_path / "c.mrc", (80 * LABELS.T).view(np.int8), dmin=0, dmax=240)), 80 * LABELS)
    content = bytearray(mrc(tmp_path / "d.mrc", (80 * LABELS.T).view(np.int8)).read_bytes())
    content[152:160] = b"IMOD\0\0\0\0"
    (tmp_path / "d.mrc").write_bytes(content)
    assert_image(opened(tmp_path / "d.mrc"), 80 * LABELS)
    assert_image(opened(mrc(tmp_path / "e.mrc", ispg=0)), note="stack of images")
    assert_image(opened(mrc(tmp_path / "f.mrc", map=b"")), note="not standard")
    refused(mrc(tmp_path / "g.mrc", np.stack([LABELS.T] * 2)), "stack of volumes")
    refused(mrc(tmp_path / "h.mrc", cellb=(90, 94, 90)), "oblique")


def test_a_stated_layout_still_reads_any_file_as_raw_data(tmp_path):
    image = open_image(Source(mrc(tmp_path / "a.mrc"), shape=LABELS.shape, dtype="uint16", offset=1024 + 24))
    np.testing.assert_array_equal(image.array(), LABELS)


def test_dicom_rescales_each_slice_and_falls_back_on_numbers(tmp_path):
    series = dicom(
        tmp_path / "a",
        place=lambda z: {"ImagePositionPatient": [0, 0, 2 * z], "RescaleSlope": z + 1},
        RescaleIntercept=-9,
    )
    (series / "preview.png").touch()
    assert_image(opened(series), LABELS * np.arange(1, 8) - 9, note="rescaled")
    series = dicom(tmp_path / "b", place=lambda z: {"InstanceNumber": z})
    assert_image(opened(series), spacing=(0.5, 0.25, 2.2), note="no positions")
    assert_image(opened(series / "IM0"), LABELS[..., 0], SPACING[:2], note="name its folder")
    series = dicom(
        tmp_path / "c", place=lambda z: {"ImagePositionPatient": [0, 0, 2 * z], "SeriesInstanceUID": f"1.{z}"}
    )
    assert_image(opened(series / "IM*"))


def test_dicom_series_are_told_apart_by_dataset(tmp_path):
    dicom(dicom(tmp_path), range(2), prefix="S", SeriesInstanceUID="1.2.4", SeriesNumber=8, SeriesDescription="scout")
    refused(tmp_path, r"3 1.2.3 \(7 slices\), 8 scout.*dataset")
    assert_image(opened(tmp_path, "3"))
    assert_image(opened(tmp_path, "scout"), LABELS[..., :2])


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"layers": [0, 1, 2, 4, 5]}, "4 mm apart.*missing"),
        ({"layers": [0, 1, 3]}, "4 mm apart.*missing"),
        ({"layers": [0, 1, 3], "place": lambda z: {}}, "do not follow"),
        ({"place": lambda z: {"ImagePositionPatient": [0, 0, z // 2]}}, "same place"),
        ({"place": lambda z: {"ImagePositionPatient": [0, z / 2, 2 * z]}}, "tilted"),
        ({"place": lambda z: {"PixelSpacing": [1, 1 + z // 6]}}, "differs"),
    ],
    ids=range(6),
)
def test_dicom_slices_that_make_no_regular_grid_are_refused(tmp_path, options, words):
    refused(dicom(tmp_path, **options), words)


def test_ome_zarr_offers_its_levels_and_labels(tmp_path):
    path = ome_zarr(tmp_path / "a.zarr")
    for level in (opened(path, "s1"), opened(path / "s1")):
        assert_image(level, LABELS[::2], (1, 0.25, 2))
    zarr.create_group(path / "labels")
    ome_zarr(path / "labels" / "pores", values=LABELS.T[None, None] // 2)
    assert_image(opened(path), note='"labels/pores"')
    assert_image(opened(path, "labels/pores"), LABELS // 2)
    refused(ome_zarr(tmp_path / "b.zarr", values=np.stack([LABELS.T] * 2)[None]), "2 along c")


def test_plain_zarr_follows_the_names_of_its_axes_or_says_that_it_has_none(tmp_path):
    zarr.create_array(tmp_path / "a.zarr", data=LABELS.T.copy(), dimension_names=["z", "y", "x"])
    assert_image(opened(tmp_path / "a.zarr"), spacing=None)
    zarr.create_array(tmp_path / "c.zarr", data=LABELS.T.copy(), attributes={"element_size_um": SPACING[::-1]})
    assert_image(opened(tmp_path / "c.zarr"), note="element_size_um")
    group = zarr.create_group(tmp_path / "b.zarr", zarr_format=2)
    group.create_array("one", data=LABELS)
    assert_image(opened(tmp_path / "b.zarr"), spacing=None, note="axis 0 is x")
    group.create_array("two", data=LABELS.T.copy(), attributes={"_ARRAY_DIMENSIONS": ["z", "y", "x"]})
    refused(tmp_path / "b.zarr", "several images.*one.*two")
    assert_image(opened(tmp_path / "b.zarr", "two"), spacing=None)


def test_a_block_of_zarr_needs_only_its_own_chunks_and_absent_ones_are_noted(tmp_path):
    path = ome_zarr(tmp_path / "a.zarr")
    chunk = path / "s0/c/0/0/1/1/1"
    chunk.write_bytes(b"damaged")
    np.testing.assert_array_equal(opened(path).cropped([[0, 5], [0, 3], [0, 7]]).array(), LABELS[:, :3])
    refused(path, "a.zarr")
    chunk.unlink()
    assert "1 of the 8 chunk files are absent" in opened(path).notes[0]


def test_zarr_never_unpickles(tmp_path):
    zarr.create_array(tmp_path / "a.zarr", data=LABELS, zarr_format=2)
    description = tmp_path / "a.zarr" / ".zarray"
    description.write_text(json.dumps(json.loads(description.read_text()) | {"compressor": {"id": "pickle"}}))
    refused(tmp_path / "a.zarr", "pickled")


def test_amira_finds_its_labels_among_fields_and_names_its_materials(tmp_path):
    assert_image(opened(amira(tmp_path / "a.am", before=True)), note="Labels is read")
    assert opened(tmp_path / "a.am", "Data").array()[1, 0, 0] == ord("@")
    materials = "Materials {\n Exterior {\n }\n Bone {\n Color 1 0 0\n }\n }\n Other {\n }"
    assert_image(opened(amira(tmp_path / "a.am", parameters=materials)), note="Exterior, Bone")
    refused(amira(tmp_path / "a.am", parameters='CoordType "stacked"'), "stacked")
    refused(amira(tmp_path / "a.am", kind="byte[2]", dtype="u2"), "2 components")


def test_nepers_cells_are_labelled_by_their_ids(tmp_path):
    image = opened(raster(tmp_path / "a.tesr", "binary8", cell="3\n *id\n 70000 4 9"))
    assert_image(image, np.array([0, 70000, 4, 9])[LABELS], note="*id")
    refused(raster(tmp_path / "a.tesr", cell="2\n *id\n 1 2"), "outside its 2 cells")
    like_text = np.frombuffer(b"\n *\n**", np.uint8).reshape(2, 3).T
    (tmp_path / "a.tesr").write_bytes(tesr(like_text, "binary8"))
    assert_image(opened(tmp_path / "a.tesr"), like_text, SPACING[:2])


@pytest.mark.parametrize("name", ["text.am", "zip.am", "rle.am", "text.tesr", "a.nii.gz"])
def test_values_may_straddle_the_chunks_in_which_they_are_decoded(tmp_path, monkeypatch, name):
    monkeypatch.setattr(byte_streams, "_CHUNK", 7)
    monkeypatch.setattr(ascii_voxels, "_TEXT_BYTES", 7)
    assert_image(opened(WRITERS[name](tmp_path / name)))


@pytest.mark.parametrize("size", [1, 2, 5, 1000])
def test_streams_in_a_row_are_inflated_wherever_the_chunks_end(size):
    packed = gzip.compress(b"first " * 9) + gzip.compress(b"") + gzip.compress(b"second") + b"\n"
    chunks = (packed[start : start + size] for start in range(0, len(packed), size))
    assert b"".join(byte_streams.inflated(chunks)) == b"first " * 9 + b"second"


OWN_PARSERS = [name for name in WRITERS if name.endswith((".am", ".tesr")) and name != "beside.tesr"]


@pytest.mark.parametrize("name", [*OWN_PARSERS, "a.nii", "a.nii.gz", "a.mrc", "a.map.gz", "enhanced.dcm"])
def test_a_truncated_file_is_refused_unless_it_is_complete(tmp_path, name):
    path = WRITERS[name](tmp_path / name)
    content = path.read_bytes()
    for length in [*range(0, len(content) - 2, len(content) // 12), len(content) - 2]:
        path.write_bytes(content[:length])
        refused(path, name)


@pytest.mark.long
@pytest.mark.parametrize("name", [*OWN_PARSERS, "a.nii", "a.mrc"])
def test_a_damaged_file_gives_an_image_of_the_right_size_or_an_input_error(tmp_path, name):
    path = WRITERS[name](tmp_path / name)
    content = path.read_bytes()
    junk = st.binary(max_size=3) | st.sampled_from([b"9" * 12, b"-1", b"0", b"*", b"@1\n", b"}", b" nan ", b"1e999"])

    @settings(max_examples=100)
    @given(st.integers(0, min(len(content), 400)), st.integers(0, 4), junk)
    def check(place, lost, inserted):
        path.write_bytes(content[:place] + inserted + content[place + lost :])
        try:
            image = opened(path)
            assert image.array().size == LABELS.size or image.notes
            if name.endswith(".tesr"):
                turns = read_grains(path).orientations.matrices
                np.testing.assert_allclose(np.linalg.det(turns), 1)
        except rh.InputError:
            pass

    check()


@pytest.mark.parametrize(
    ("name", "package"), [("a.nii", "nibabel"), ("a.mrc", "mrcfile"), ("series", "pydicom"), ("v2.zarr", "zarr")]
)
def test_a_missing_library_is_named_with_its_extra(tmp_path, monkeypatch, name, package):
    path = WRITERS[name](tmp_path / name)
    monkeypatch.setitem(sys.modules, package, None)
    refused(path, rf"{package}.*\[formats\]")


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("a.ANG", "EBSD.*DREAM.3D"),
        ("a.ctf", "EBSD"),
        ("a.czi", "Fiji"),
        ("a.txm", "Xradia"),
        ("a.isq", "Scanco"),
        ("a.stl", "voxels"),
    ],
)
def test_a_known_format_that_is_not_read_is_named_with_its_conversion(tmp_path, name, words):
    (tmp_path / name).write_text("1 2\n3 4\n")
    refused(tmp_path / name, words)


@pytest.mark.parametrize("name", ["anatomical.nii", "standard.nii.gz", "reoriented_anat_moved.nii"])
def test_nibabels_own_samples_read_as_nibabel_reads_them(name):
    path = Path(nibabel.__file__).parent / "tests" / "data" / name
    image, volume = opened(path), nibabel.load(path)
    np.testing.assert_array_equal(image.array(), volume.get_fdata())
    assert image.spacing == pytest.approx(volume.header.get_zooms())


def test_pydicoms_own_samples_read_as_pydicom_reads_them():
    samples = Path(pydicom.__file__).parent / "data" / "test_files"
    folder = samples / "dicomdirtests" / "98892001" / "CT5N"
    slices = sorted(map(pydicom.dcmread, folder.iterdir()), key=lambda data: data.ImagePositionPatient[2])
    values = np.array([pydicom.pixels.apply_modality_lut(data.pixel_array, data) for data in slices]).T
    assert_image(opened(folder), values, (0.488281, 0.488281, 2.5), note="rescaled")
    for name in ("MR_small_RLE.dcm", "MR_small_bigendian.dcm"):
        np.testing.assert_array_equal(
            opened(samples / name).array().T, pydicom.dcmread(samples / "MR_small.dcm").pixel_array
        )
    refused(samples / "MR_truncated.dcm", "damaged")
    refused(samples / "dicomdirtests" / "77654033" / "CT2", "missing slices")
