import shutil

import h5py
import numpy as np
import pytest
from formats import dream3d
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

import rpm_hpc as rh
from rpm_hpc.microstructure.orientation_files import read_grains
from rpm_hpc.text import read_named_table, read_table

ANGLES = np.array([[30.5, 10, 0], [200, 75.25, 40]])
TURNS = Rotation.from_euler("ZXZ", ANGLES, degrees=True)


def lines(table, separator=","):
    return "".join(separator.join(map(repr, row)) + "\n" for row in np.asarray(table).tolist())


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"])
@pytest.mark.parametrize(
    "text",
    [
        "1.5 2 3\n4 5 -6\n",
        "1.5,2,3\r\n\r\n4, 5, -6\r\n,,\r\n",
        "Gefüge 2 x 3;;\n1,5;2;3\n4;5;-6;\n",
        'sep=;\n"1,5";"2";"3"\n4;5;-6',
        "# a comment\na\tb\tc\n1,5\t2\t3\n4\t5\t-0,6E1\n",
        "1,5 2 3\r4 5 -6,0\r",
    ],
)
def test_a_table_reads_the_same_however_it_was_saved(tmp_path, text, encoding):
    (tmp_path / "a.txt").write_bytes(text.encode(encoding))
    np.testing.assert_array_equal(read_table(tmp_path / "a.txt").values, [[1.5, 2, 3], [4, 5, -6]])


@given(
    values=st.lists(st.tuples(*[st.floats(-1e9, 1e9)] * 3), min_size=2, max_size=4),
    marks=st.sampled_from([",.", ";.", ";,", "\t.", "\t,", " .", " ,"]),
    title=st.sampled_from(["", "Specimen seven\n", "# a remark\n"]),
    units=st.sampled_from([[], ["(s)", "(mm)", "(MPa)"]]),
)
def test_a_header_found_by_its_names_or_by_its_shape_gives_the_numbers_that_were_written(
    tmp_path_factory, values, marks, title, units
):
    separator, decimal_mark = marks
    heading = "".join(separator.join(row) + "\n" for row in (["time", "travel", "stress"], units))
    path = tmp_path_factory.getbasetemp() / "written.csv"
    path.write_text(title + heading + lines(values, separator).replace(".", decimal_mark))
    for table in (read_table(path), read_named_table(path, lambda name: name == "time")):
        np.testing.assert_array_equal(table.finite_values([0, 1, 2]), values)
        assert table.name_and_unit(2) == ("stress", "MPa" if units else "")


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("1 O 3\n4 5 6", "line 1: 'O' is not a number"),
        ("1 2 3\n4 5\n6 7 8", "line 2: 2 columns"),
        ("1.234;2,5\n1;2", "one decimal mark"),
        ("1,,3\n4,5,6", "line 1: '' is not a number"),
        ("#DIV/0!,2,3\n4,5,6", "line 1: '#DIV/0!' is not a number"),
        ("x,phase\n0.5 mm,1\n1.5 mm,0", "line 2: '0.5 mm' is not a number"),
        ("", "no numbers"),
    ],
)
def test_an_ambiguous_or_broken_table_is_refused_by_its_line(tmp_path, text, words):
    (tmp_path / "a.txt").write_text(text)
    with pytest.raises(rh.InputError, match=words):
        _ = read_table(tmp_path / "a.txt").values


@pytest.mark.parametrize(
    ("name", "text", "angles", "labels"),
    [
        ("a.csv", "phi1_deg,Phi_deg,phi2_deg\n" + lines(ANGLES), None, [0, 1]),
        (
            "a.csv",
            "My grains\nPHI2 (rad);Grain ID;PHI (rad);PHI1 (rad)\n"
            + lines(np.insert(np.radians(ANGLES[:, ::-1]), 1, [7, 3], 1), ";").replace(".", ","),
            None,
            [7, 3],
        ),
        ("a.txt", lines(ANGLES, " "), "degrees", [0, 1]),
        ("a.csv", "phi1,Phi,phi2,phase,remark\n" + lines(ANGLES).replace("\n", ",ferrite,\n"), "degrees", [0, 1]),
        ("a.csv", "x,y,z,w\n" + lines(TURNS.as_quat()), None, [0, 1]),
        ("a.csv", lines(np.insert(TURNS.as_quat(scalar_first=True), 0, [1, 2], 1)), None, [1, 2]),
        (
            "material.yaml",
            "material:\n"
            + "".join(f"- constituents: [{{O: {q}}}]\n" for q in TURNS.as_quat(scalar_first=True).tolist()),
            None,
            [0, 1],
        ),
    ],
    ids=range(7),
)
def test_orientations_come_from_tables_and_from_damask(tmp_path, name, text, angles, labels):
    (tmp_path / name).write_text(text)
    found = read_grains(tmp_path / name, angles).orientations
    np.testing.assert_allclose(found.matrices, TURNS.as_matrix(), atol=1e-12)
    assert found.numbers.tolist() == labels


@pytest.mark.parametrize("version", [7, 8])
def test_dream3d_orientations_are_radians_and_skip_the_dummy_row(tmp_path, version):
    dream3d(tmp_path / "a.dream3d", np.ones((2, 2, 2)), version, np.radians([[0, 0, 0], *ANGLES]))
    found = read_grains(tmp_path / "a.dream3d").orientations
    np.testing.assert_allclose(found.matrices, TURNS.as_matrix(), atol=1e-12)
    assert found.numbers.tolist() == [1, 2]


def test_a_real_dream3d_files_angles_quaternions_and_voxel_angles_agree(shared, tmp_path):
    path = shutil.copyfile(shared / "data" / "2phase_irregularGrid_v7.dream3d", tmp_path / "a.dream3d")
    from_angles = read_grains(path).orientations
    for name in ("EulerAngles", "AvgQuats"):
        with h5py.File(path, "r+") as file:
            del file[f"DataContainers/SyntheticVolumeDataContainer/Grain Data/{name}"]
        found = read_grains(path).orientations
        np.testing.assert_allclose(found.matrices, from_angles.matrices[found.numbers - 1], atol=1e-6)


@pytest.mark.parametrize(
    ("header", "angles"),
    [("phi1,Phi,phi2\n", None), ("", None), ("phi1_deg,Phi_deg,phi2_deg\n", "radians"), ("", "radians")],
)
def test_degrees_are_never_guessed_against_radians(tmp_path, header, angles):
    (tmp_path / "a.csv").write_text(header + lines(ANGLES))
    with pytest.raises(rh.InputError, match="radians"):
        read_grains(tmp_path / "a.csv", angles)


def test_a_grain_without_an_orientation_is_named():
    grains = rh.Cubic(3, 1, 2, orientations=rh.Orientations.from_euler(ANGLES, degrees=True))
    with pytest.raises(rh.InputError, match="no orientation for label 2"):
        rh.Cell(np.array([[0, 1], [2, 1]]), {range(5): grains})


@pytest.mark.parametrize("first", ["1 2", "1 O", "l O 3", "1 2O 3x", "1;2 3", "1 2 x3 4", "NA NA 3", "1 2 3 x"])
def test_a_first_row_with_a_typo_is_no_title(tmp_path, first):
    (tmp_path / "a.txt").write_text(f"{first}\n4 5 6\n7 8 9\n")
    with pytest.raises(rh.InputError, match="line 1"):
        _ = read_table(tmp_path / "a.txt").values


@pytest.mark.parametrize(
    "heading",
    [
        "id,phi1,Phi\n,deg,deg",
        "id,phi1,Phi\n-,deg,deg",
        "Steel 4\nid,phi1,Phi\n1,deg,deg",
        "# id,phi1,Phi\n# -,deg,deg",
    ],
)
@pytest.mark.parametrize("separator", [",", "\t", " "])
def test_a_units_row_joins_the_header_above_it(tmp_path, heading, separator):
    (tmp_path / "a.txt").write_text(f"{heading}\n1,2,3\n4,5,6\n".replace(",", separator))
    table = read_table(tmp_path / "a.txt")
    assert (table.header, table.units[1:]) == (["id", "phi1 deg", "Phi deg"], ["deg", "deg"])
    assert table.titles == (["Steel 4"] if "Steel" in heading else [])
    np.testing.assert_array_equal(table.values, [[1, 2, 3], [4, 5, 6]])
