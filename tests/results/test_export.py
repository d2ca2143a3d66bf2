"""Exports read back by VTK, tifffile, the csv module and our own readers, against the result's raw datasets."""

import csv
import errno
import shutil
from pathlib import Path
from xml.etree import ElementTree

import h5py
import numpy as np
import pytest
import tifffile
from support import ROOT, random_labels, write_case

import rpm_hpc as rh
from rpm_hpc.cli.main import main
from rpm_hpc.results.export import export, selection, tiff, voxel_list, vti

V1, V2 = (ROOT / "tests" / "fixtures" / f"v{version}.result.h5" for version in (1, 2))
VOIGT = ["xx", "yy", "zz", "yz", "xz", "xy"]


def stored(path, name):
    """[z, y, x]."""
    with h5py.File(path) as file:
        return file[name][()]


def exported(*arguments):
    return main(["export", *map(str, arguments)])


def rows(path):
    with open(path, encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def read_vti(path):
    reader = pytest.importorskip("vtkmodules.vtkIOXML").vtkXMLImageDataReader()
    from vtkmodules.util.numpy_support import vtk_to_numpy

    reader.SetFileName(str(path))
    reader.Update()
    image = reader.GetOutput()
    cells = image.GetCellData()
    return image, {cells.GetArrayName(n): vtk_to_numpy(cells.GetArray(n)) for n in range(cells.GetNumberOfArrays())}


def changed(folder, **attributes):
    with h5py.File(shutil.copy(V1, folder / "changed.h5"), "r+") as file:
        file.attrs.update(attributes)
    return folder / "changed.h5"


@pytest.fixture(params=[1, 11, 45, 1000])
def piece_voxels(request, monkeypatch):
    """For 5 x 4 x 3 voxels: one row, two rows, two layers and the whole."""
    monkeypatch.setattr(selection, "PIECE_VOXELS", request.param)
    monkeypatch.setattr(voxel_list, "_PIECE_VOXELS", request.param)


@pytest.mark.usefixtures("piece_voxels")
def test_every_format_has_each_voxel_of_release_1_in_its_place(folder):
    for name in ("a.vti", "a.tif", "a.csv"):
        assert exported(V1, "-o", name, "--field", "stress_xz", "--load", 4) == 0
    truth = stored(V1, "loads/4/fields/stress/xz")
    image, arrays = read_vti("a.vti")
    assert image.GetBounds() == (0, 5, 0, 6, 0, 6) and list(arrays) == ["phase", "stress_xz"]
    assert (arrays["stress_xz"] == truth.ravel()).all() and (arrays["phase"] == stored(V1, "phase").ravel()).all()
    assert (tifffile.imread("a.tif") == truth.astype(np.float32)).all()
    line = rows("a.csv")[1 + 5 * 2 + 20]
    assert [float(line[key]) for key in ("x", "y", "z", "stress_xz")] == [1.5, 3.75, 3.0, truth[1, 2, 1]]
    for name, dataset in [("a.vti", "stress_xz"), ("a.tif", None), ("a.csv", "stress_xz")]:
        ours = rh.read_image(name, dataset=dataset)
        assert ours.spacing == (1.0, 1.5, 2.0) and np.allclose(np.asarray(ours), truth.T, rtol=1e-7, atol=0)


def test_no_more_than_a_piece_is_read_at_once(folder, monkeypatch):
    monkeypatch.setattr(selection, "PIECE_VOXELS", 10)
    monkeypatch.setattr(voxel_list, "_PIECE_VOXELS", 10)
    result, sizes = rh.open_result(V1), []
    field = result.field

    def counted(*arguments, **keywords):
        values = field(*arguments, **keywords)
        sizes.append(values.size)
        return values

    result.field = counted
    for name in ("a.vti", "a.tif", "a.csv"):
        export(result, name, fields="stress")
    assert max(sizes) == 10


def test_several_loads_are_a_series_and_each_scalar_is_a_tiff(folder, capsys):
    shutil.copy(V1, "a.result.h5")
    assert exported("a.result.h5") == 0 and "`--load all` takes all 6" in capsys.readouterr().err
    assert list(read_vti("a.vti")[1]) == ["phase", *(f"stress_{name}" for name in VOIGT)]
    assert exported("a.result.h5", "--load", "all") == 0
    listed = [(entry.get("timestep"), entry.get("file")) for entry in ElementTree.parse("a.pvd").iter("DataSet")]
    assert listed == [(str(n), f"a.load{n}.vti") for n in range(6)]
    assert (read_vti("a.load5.vti")[1]["stress_xy"] == stored(V1, "loads/5/fields/stress/xy").ravel()).all()
    capsys.readouterr()
    assert exported("a.result.h5", "--format", "TIF", "--fields", "phase,Stress_yy", "--load", 3, 1) == 0
    assert capsys.readouterr().out.split() == ["a.phase.tif", "a.load1.stress_yy.tif", "a.load3.stress_yy.tif"]
    phases = tifffile.imread("a.phase.tif")
    assert phases.dtype == np.uint8 and (phases == stored(V1, "phase")).all()


def test_a_2d_path_gives_its_increments_and_its_curve(folder):
    shutil.copy(V2.with_name("v2.toml"), folder)
    fields = {"output.increments": "all", "output.fields": ["displacement", "state"], "units.length": "µm"}
    result = rh.run("v2.toml", overrides=fields | {"microstructure.spacing": [0.25, 3.0]})
    export(result, increments="all")
    assert [entry.get("timestep") for entry in ElementTree.parse("v2.pvd").iter("DataSet")] == ["0.5", "1.0"]
    image, arrays = read_vti("v2.increment0001.vti")
    assert image.GetBounds() == (0, 1, 0, 9, 0, 0)
    truth = [stored(result.path, f"outputs/1/fields/displacement/{axis}").ravel() for axis in "xy"]
    assert truth[0].any() and ([*truth, np.zeros(12)] == arrays["displacement"].T).all()

    last = stored(result.path, "outputs/2/fields/equivalent_plastic_strain")[0]
    for path in [*export(result, "p.tif", fields="equivalent_plastic_strain"), *export(result, "p.csv", fields="all")]:
        ours = rh.read_image(path, dataset="equivalent_plastic_strain" if path.suffix == ".csv" else None)
        assert last.any() and np.allclose(np.asarray(ours), last.T, rtol=1e-7) and ours.spacing == (0.25, 3.0)
    assert rh.read_image("p.tif").unit in ("µm", "\\u00B5m")

    assert export(result, format="csv") == [folder / "v2.curve.csv"]
    assert Path("v2.curve.csv").read_bytes() == Path("v2.result.csv").read_bytes()
    assert [row["time"] for row in rows(*export(result, "last.csv", increments=2))] == ["1.0"]


def test_a_tensors_tables_have_the_summarys_numbers(folder):
    result = rh.open_result(V1)
    tables = {name: rows(*export(result, folder, table=name)) for name in ("constants", "loads", "phases", "history")}
    matrix = rows(*export(result, "c.csv"))
    assert [row["stiffness"] for row in matrix] == VOIGT
    assert [[float(row[name]) for name in VOIGT] for row in matrix] == stored(V1, "effective/stiffness").tolist()
    constants = {row["name"]: row["value"] for row in tables["constants"]}
    assert float(constants["young_y"]) == pytest.approx(1 / np.linalg.inv(result.stiffness)[1, 1])
    assert [float(row["stress_xy"]) for row in tables["loads"]] == [
        stored(V1, f"loads/{n}/mean_stress")[5] for n in range(6)
    ]
    (row,) = (row for row in tables["phases"] if (row["load"], row["phase"], row["field"]) == ("2", "1", "stress_zz"))
    inside = stored(V1, "loads/2/fields/stress/zz")[stored(V1, "phase") == 1]
    assert [float(row["mean"]), float(row["max"])] == pytest.approx([inside.mean(), inside.max()])
    errors = [float(row["error"]) for row in tables["history"] if row["load"] == "3"]
    assert errors == stored(V1, "loads/3/history").tolist()


def test_conduction_has_its_own_words(folder):
    phases = "[[phase]]\nlabel = 0\nconductivity = 1\n[[phase]]\nlabel = 1\nconductivity = 5\n"
    overrides = {"physics": "conduction", "output.fields": ["potential"]}
    result = rh.run(write_case(folder, random_labels((4, 3)), phases=phases), overrides=overrides)
    assert list(rows(*export(result, format="csv"))[0]) == ["conductivity", "x", "y"]
    assert list(rows(*export(result, format="csv", fields="temperature"))[0]) == ["x", "y", "phase", "potential"]
    assert {"gradient_x", "flux_y"} <= set(rows(*export(result, table="loads"))[0])


def test_an_unconverged_result_is_exported_and_marked(folder, capsys):
    with pytest.raises(rh.NotConverged):
        rh.run(write_case(folder), overrides={"solver.max_iterations": 1})
    for options in (["-o", "a.vti"], ["-o", "a.tif", "--field", "stress_xx"], ["-o", "a.csv", "--field", "all"]):
        assert exported("case.result.h5", *options) == 3 and "has not converged" in capsys.readouterr().err
    assert exported("case.result.h5", "--format", "csv") == 3
    assert read_vti("a.vti")[0].GetFieldData().GetArray("converged").GetValue(0) == 0
    with tifffile.TiffFile("a.tif") as file:
        assert file.imagej_metadata["converged"] is False
    assert {row["converged"] for row in rows("a.csv") + rows("case.tensor.csv")} == {"False"}


def test_a_result_without_fields_gives_its_phases(folder):
    shutil.copy(V2.with_name("v2.toml"), folder)
    assert list(read_vti(*export(rh.run("v2.toml", overrides={"output.fields": []})))[1]) == ["phase"]


@pytest.mark.parametrize(("lowest", "kind"), [(0, "uint16"), (-7, "int32"), (2**24 + 1, "int32")])
def test_a_tiff_keeps_the_labels_of_grains(folder, lowest, kind):
    grains = lowest + np.arange(60, dtype=np.int32).reshape(3, 4, 5)
    with h5py.File(changed(folder), "r+") as file:
        file["grain"] = grains
    assert exported("changed.h5", "-o", "g.tif", "--field", "grain") == 0
    ours = rh.read_image("g.tif")
    assert tifffile.imread("g.tif").dtype == kind and (np.asarray(ours) == grains.T).all()
    assert ours.spacing == (1.0, 1.5, 2.0)


@pytest.mark.parametrize(("edge", "power"), [(3.7e-6, 0), (1.3e-9, 0), (2.5e-10, -10), (4e12, 12)])
def test_a_tiff_keeps_edges_of_any_size(folder, edge, power):
    edges = edge * np.array([1, 1.5, 2])
    assert exported(changed(folder, spacing=edges), "-o", "a.tif", "--field", "phase") == 0
    ours = rh.read_image("a.tif")
    assert np.allclose(np.array(ours.spacing) * 10.0**power, edges, rtol=1e-7, atol=0)
    assert ours.unit == (f"10^{power}" if power else "")


def test_a_tiff_beyond_32_bit_offsets_has_imagejs_single_header(folder, monkeypatch):
    monkeypatch.setattr(tiff, "_CLASSIC_BYTES", 10)
    assert exported(V1, "-o", "a.tif", "--field", "phase") == 0
    with tifffile.TiffFile("a.tif") as file:
        assert len(file.pages) == 1 and (file.asarray() == stored(V1, "phase")).all()
    assert (np.asarray(rh.read_image("a.tif")) == stored(V1, "phase").T).all()


@pytest.mark.parametrize(
    ("result", "options", "words"),
    [
        (V1, "-o a.xlsx", "no known ending"),
        (V1, "-o a.tif --format vti", "change one"),
        (V1, "-o . --format vtu", "use one of vti, tiff, csv"),
        (V1, "-o absent/a.vti", "make its folder"),
        (V1, "-o absent/", "folder absent/ does not exist"),
        (V1, "-o a.vti --field stres", "did you mean 'stress'"),
        (V1, "-o a.tif --field ,", "list of fields is empty"),
        (V1, "-o a.vti --load 6", "only the loads 0, 1, 2, 3, 4, 5"),
        (V1, "-o a.vti --increment 1", "no increments"),
        (V1, "-o a.vti --table tensor", "written as CSV"),
        (V1, "-o a.csv --table curve", "use one of tensor, constants"),
        (V1, "-o a.csv --load 1", "the table tensor has no loads"),
        (V2, "-o a.vti --load 0", "is a path"),
        (V2, "-o a.vti --increment 1", "fields for only the increments 2"),
        (V1.with_name("v1.toml"), "-o a.vti", "no rpm-hpc result"),
    ],
)
def test_a_mistake_is_named_and_nothing_is_written(folder, capsys, result, options, words):
    assert exported(result, *options.split()) == 2
    assert words in capsys.readouterr().err and not list(folder.iterdir())


def test_files_are_replaced_only_on_request_and_a_result_never(folder, capsys):
    Path("a.load5.vti").write_text("mine")
    assert exported(V1, "-o", "a.vti", "--load", "all") == 2 and "--overwrite" in capsys.readouterr().err
    assert [path.read_text() for path in folder.iterdir()] == ["mine"]
    assert exported(V1, "-o", "a.vti", "--load", "all", "--overwrite") == 0 and "phase" in read_vti("a.load5.vti")[1]
    assert exported(changed(folder), "-o", "changed.h5", "--format", "csv", "--overwrite") == 2
    assert rh.open_result("changed.h5").converged


def test_a_disk_that_fills_up_leaves_the_earlier_files_as_they_were(folder, monkeypatch, capsys):
    Path("a.load0.vti").write_text("mine")
    write = vti.write

    def fill_up(frame, scalars, path):
        write(frame, scalars, path)
        if frame.load == 2:
            raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(vti, "write", fill_up)
    assert exported(V1, "-o", "a.vti", "--load", "all", "--overwrite") == 1
    assert "a.load2.vti could not be written (No space" in capsys.readouterr().err
    assert [path.read_text() for path in folder.iterdir()] == ["mine"]
    monkeypatch.setattr(shutil, "disk_usage", lambda path: type("Usage", (), {"free": 100}))
    assert exported(V1, "-o", "b.vti") == 1 and "only 100 bytes" in capsys.readouterr().err
