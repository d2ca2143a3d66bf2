"""NRRD, MetaImage and VTK, whose headers state their geometry."""

import base64
import bz2
import gzip

import numpy as np
import pytest
from formats import VOLUME, read_as, refused

BYTES = VOLUME.T.tobytes()
TEXT = " ".join(map(str, VOLUME.T.flat)).encode() + b"\n"


def nrrd(folder, *fields, data=BYTES, **replaced):
    keys = {"type": "uint8", "dimension": 3, "sizes": "7 6 5", "encoding": "raw"} | replaced
    lines = ["NRRD0005", *(f"{key}: {value}" for key, value in keys.items()), *fields, "", ""]
    (folder / "a.nrrd").write_bytes("\n".join(lines).encode() + data)
    return folder / "a.nrrd"


def metaimage(folder, data=BYTES, **keys):
    keys = {"NDims": 3, "DimSize": "7 6 5", "ElementType": "MET_UCHAR", **keys, "ElementDataFile": "LOCAL"}
    (folder / "a.mha").write_bytes("".join(f"{key} = {value}\n" for key, value in keys.items()).encode() + data)
    return folder / "a.mha"


def vti(folder, attributes='Spacing="1 2 4"', extent="0 7 0 6 0 5", data=BYTES, end="\n</AppendedData></VTKFile>"):
    head = (
        '<VTKFile type="ImageData" version="1.0" byte_order="LittleEndian" header_type="UInt32">'
        f'<ImageData WholeExtent="0 7 0 6 0 5" Origin="0 0 0" {attributes}><Piece Extent="{extent}"><CellData>'
        '<DataArray type="UInt8" Name="phase" format="appended" offset="0"/></CellData></Piece></ImageData>'
        '<AppendedData encoding="raw">_'
    )
    (folder / "a.vti").write_bytes(head.encode() + len(BYTES).to_bytes(4, "little") + data + end.encode())
    return folder / "a.vti"


def legacy_vtk(folder, geometry="DIMENSIONS 8 7 6", data=TEXT):
    head = f"# vtk DataFile Version 3.0\n\nASCII\nDATASET STRUCTURED_POINTS\n{geometry}\n"
    (folder / "a.vtk").write_bytes(f"{head}CELL_DATA 210\nSCALARS phase int\nLOOKUP_TABLE default\n".encode() + data)
    return folder / "a.vtk"


@pytest.mark.parametrize(
    "fields",
    [
        ["spacings: 1 2000 0.004", 'units: "µm" "nm" "mm"'],
        ["space dimension: 3", "space directions: (1,0,0) (0,2000,0) (0,0,0.004)", 'space units: "um" "nm" "mm"'],
        ["axis mins: 0 0 0", "axis maxs: 7 12 16", "centerings: cell cell node"],
    ],
)
def test_nrrd_states_its_spacing_in_three_ways(tmp_path, fields):
    assert read_as(nrrd(tmp_path, *fields), VOLUME).spacing == (1, 2, 4)


def test_nrrds_unknown_steps_axis_labels_and_axes_of_components(tmp_path):
    assert read_as(nrrd(tmp_path, "spacings: 2 3 nan"), VOLUME, "no spacing along z").spacing == (2, 3, 2)
    read_as(nrrd(tmp_path, 'labels: "z" "y" "x"'), VOLUME.T)
    layers = ["kinds: list domain domain domain", "space directions: none (1,0,0) (0,2,0) (0,0,4)"]
    assert read_as(nrrd(tmp_path, *layers, dimension=4, sizes="1 7 6 5"), VOLUME).spacing == (1, 2, 4)
    refused(nrrd(tmp_path, "kinds: domain domain time"), "5 components or times")
    refused(nrrd(tmp_path, "space directions: none (1,0) (0,1)"), "7 components or times")
    refused(nrrd(tmp_path, type="short", data=BYTES * 2), "byte order")
    refused(nrrd(tmp_path, "data file: LIST", "one.raw"), "list of files")


@pytest.mark.parametrize(
    ("encoding", "fields", "data"),
    [
        ("text", ["line skip: 1"], b"a title\n" + TEXT),
        ("gzip", [], gzip.compress(BYTES[:50]) + gzip.compress(BYTES[50:])),
        ("gzip", ["byte skip: 3"], gzip.compress(b"abc" + BYTES)),
        ("bzip2", ["byte skip: -1"], bz2.compress(b"abc" + BYTES)),
    ],
    ids=range(4),
)
def test_nrrds_encodings_and_skips(tmp_path, encoding, fields, data):
    read_as(nrrd(tmp_path, *fields, encoding=encoding, data=data), VOLUME)


def with_directions(folder, kind, rows):
    """Row i points along axis i. VTK's matrix has those as its columns."""
    rows = np.array(rows, float)
    if kind == "nrrd":
        vectors = " ".join(f"({','.join(map(str, row))})" for row in rows * [[1], [2], [4]])
        return nrrd(folder, "space dimension: 3", f"space directions: {vectors}")
    if kind == "mha":
        return metaimage(folder, ElementSpacing="1 2 4", TransformMatrix=" ".join(map(str, rows.flat)))
    return vti(folder, f'Spacing="1 2 4" Direction="{" ".join(map(str, rows.T.flat))}"')


@pytest.mark.parametrize("kind", ["nrrd", "mha", "vti"])
def test_flipped_and_oblique_axes_get_a_note_and_sheared_ones_are_refused(tmp_path, kind):
    for rows, notes in [
        (np.eye(3), []),
        (np.diag([-1, 1, -1]), ["flips x and z"]),
        ([[0.6, 0.8, 0], [-0.8, 0.6, 0], [0, 0, 1]], [r"turns x to \(0.6, 0.8, 0\), y to \(-0.8, 0.6, 0\)"]),
    ]:
        assert read_as(with_directions(tmp_path, kind, rows), VOLUME, *notes).spacing == (1, 2, 4)
    refused(with_directions(tmp_path, kind, [[1, 0, 0], [0, 1, 0], [0, 0.5, 0.75**0.5]]), "30 degrees.*resample")


def test_a_negative_step_is_a_flip(tmp_path):
    for path in (
        nrrd(tmp_path, "spacings: 1 -2 4"),
        metaimage(tmp_path, ElementSpacing="1 -2 4"),
        vti(tmp_path, 'Spacing="1 -2 4"'),
        legacy_vtk(tmp_path, "DIMENSIONS 8 7 6\nSPACING 1 -2 4"),
    ):
        assert read_as(path, VOLUME, "flips y").spacing == (1, 2, 4)


def test_more_voxels_than_the_header_counts_are_noted_or_refused(tmp_path):
    read_as(nrrd(tmp_path, data=BYTES * 2), VOLUME, "210 bytes after its voxels")
    read_as(metaimage(tmp_path, data=BYTES * 2), VOLUME, "210 bytes after its voxels")
    refused(nrrd(tmp_path, encoding="text", data=TEXT * 2), "more than the 210 values")
    refused(metaimage(tmp_path, BinaryData=False, data=TEXT * 2), "more than the 210 values")
    refused(legacy_vtk(tmp_path, "DIMENSIONS 7 6 5"), "DIMENSIONS, which count points")


def test_metaimages_times_and_scaling(tmp_path):
    read_as(metaimage(tmp_path, NDims=4, DimSize="7 6 5 1"), VOLUME)
    refused(metaimage(tmp_path, NDims=4, DimSize="7 6 1 5"), "channels or times")
    read_as(metaimage(tmp_path, ElementToIntensityFunctionSlope=2), VOLUME, "scales its values by 2")


def test_a_vti_file_whose_data_end_early_is_refused(tmp_path):
    refused(vti(tmp_path, data=BYTES[:-9], end=""), "truncated")
    refused(vti(tmp_path, data=BYTES[:-9]), "truncated")
    refused(vti(tmp_path, extent="0 7 0 6 0 3"), "part of its WholeExtent")


@pytest.mark.parametrize("encoding", ["ascii", "binary", "appended"])
def test_a_vti_file_of_text_with_too_few_values_is_refused(tmp_path, encoding):
    def written(voxels):
        content = base64.b64encode(len(BYTES).to_bytes(4, "little") + voxels).decode()
        inline = {"ascii": " ".join(map(str, voxels)), "binary": content, "appended": ""}[encoding]
        appended = f'<AppendedData encoding="base64">_{content}</AppendedData>' if encoding == "appended" else ""
        offset = 'offset="0"' if appended else ""
        (tmp_path / "a.vti").write_text(
            '<VTKFile type="ImageData" byte_order="LittleEndian"><ImageData WholeExtent="0 7 0 6 0 5">'
            f'<Piece Extent="0 7 0 6 0 5"><CellData><DataArray type="UInt8" Name="phase" format="{encoding}" '
            f"{offset}>\n{inline}\n</DataArray></CellData></Piece></ImageData>{appended}</VTKFile>"
        )
        return tmp_path / "a.vti"

    read_as(written(BYTES), VOLUME)
    refused(written(BYTES[:-3]), "truncated")


@pytest.mark.parametrize("name", ["ascii.vtk", "binary.vtk", "a.vti"])
def test_vtks_own_files_with_strings_bits_and_an_extent_are_read(tmp_path, name):
    from vtkmodules.vtkCommonCore import vtkBitArray, vtkIntArray, vtkStringArray, vtkVariant, vtkVariantArray
    from vtkmodules.vtkCommonDataModel import vtkImageData
    from vtkmodules.vtkIOLegacy import vtkStructuredPointsWriter
    from vtkmodules.vtkIOXML import vtkXMLImageDataWriter

    def filled(array, array_name, values):
        array.SetName(array_name)
        for value in values:
            array.InsertNextValue(value)
        return array

    image = vtkImageData()
    image.SetExtent(2, 9, -3, 3, 0, 5)
    # The lengths of these take one, two and four bytes in a binary file.
    image.GetFieldData().AddArray(filled(vtkStringArray(), "sample", ["core 1\n", "", "x" * 70, "y" * 20000]))
    cells = image.GetCellData()
    cells.AddArray(filled(vtkStringArray(), "names", map(str, VOLUME.flat)))
    cells.AddArray(filled(vtkBitArray(), "solid", (VOLUME.T > 0).astype(int).ravel().tolist()))
    vectors = filled(vtkIntArray(), "vectors", range(3 * VOLUME.size))
    vectors.SetNumberOfComponents(3)
    vectors.SetComponentName(2, "only the last has a name")
    cells.AddArray(vectors)
    cells.AddArray(filled(vtkIntArray(), "material", VOLUME.T.ravel().tolist()))
    writer = vtkXMLImageDataWriter()
    if name != "a.vti":
        image.GetFieldData().AddArray(filled(vtkVariantArray(), "mixed", [vtkVariant(3), vtkVariant("a b")]))
        writer = vtkStructuredPointsWriter()
        writer.SetWriteExtent(True)
        writer.SetFileType(1 if name == "ascii.vtk" else 2)
    writer.SetFileName(str(tmp_path / name))
    writer.SetInputData(image)
    writer.Write()
    read_as(tmp_path / name, VOLUME, "labels are material .*, not solid;")
    read_as(tmp_path / name, VOLUME > 0, dataset="solid")


def test_numbers_in_text_are_read_across_the_ends_of_buffers(tmp_path, monkeypatch):
    monkeypatch.setattr("rpm_hpc.microstructure.readers.ascii_voxels._TEXT_BYTES", 11)
    labels = VOLUME.astype(int) * 1234
    read_as(legacy_vtk(tmp_path, data="  ".join(map(str, labels.T.flat)).encode() + b"\n"), labels)
