import errno
import os
import shutil
import stat
import time

import h5py
import numpy as np
import pytest
from support import ROOT, SOFT, STIFF, apart, random_labels, write_case

import rpm_hpc as rh
from rpm_hpc.storage import hdf5

LOADS = """
[[load]]
strain = { xx = 0.01, yz = 0.003 }
[[load]]
stress = { xy = 0.5 }
[solver]
tolerance = 1e-11
[output]
fields = ["strain", "stress", "displacement", "von_mises"]
"""


@pytest.mark.mpi
@pytest.mark.parametrize("serial", ["0", "1"])
@pytest.mark.parametrize("shape", [(6, 5, 7), (5, 2, 1), (9, 4)])
def test_the_file_holds_the_one_process_fields_through_either_writer(comm, folder, layout, shape, serial, monkeypatch):
    from mpi4py import MPI

    monkeypatch.setenv("RPM_HPC_SERIAL_HDF5", serial)
    monkeypatch.setattr("rpm_hpc.parallel.decomposition.PIECE_VOXELS", 24)
    path = write_case(folder, random_labels(shape), LOADS.replace("yz", "xy"), comm=comm)
    result = rh.run(path, comm=comm, overrides={"solver.decomposition": layout})
    alone = rh.solve(
        rh.Cell(random_labels(shape), {0: SOFT, 1: STIFF}, comm=MPI.COMM_SELF), stress={"xy": 0.5}, tolerance=1e-11
    )
    for name in result.fields:
        assert apart(result.field(name, load=1), alone.field(name)) < 1e-8
    np.testing.assert_array_equal(result.field("phase"), random_labels(shape))
    assert result.summary["parallel_hdf5"] == (serial == "0") and result.summary["ranks"] == comm.size
    assert sum("rank 0 writes" in note for note in result.summary["notes"]) == (serial == "1" and comm.size > 1)
    assert sorted(file.name for file in folder.iterdir()) == [
        "case.npy",
        "case.result.h5",
        "case.result.xdmf",
        "case.toml",
    ]


@pytest.mark.mpi
def test_a_write_error_that_the_disk_reports_once_and_early_fails_the_run(comm, folder, monkeypatch):
    errors, write = [OSError(errno.EIO, "")], hdf5.Writer.write

    def fsync(descriptor):
        if errors:
            raise errors.pop()

    def slow_write(*arguments):
        while comm.rank == 0 and errors:
            time.sleep(0.01)
        write(*arguments)

    monkeypatch.setattr(os, "fsync", fsync)
    monkeypatch.setattr(hdf5.Writer, "write", slow_write)
    with pytest.raises(rh.Error, match="could not be written: Input/output error"):
        rh.run(write_case(folder, rest=LOADS, comm=comm), comm=comm)
    assert not (folder / "case.result.h5").exists()


def test_a_result_reads_by_region_and_describes_itself(folder):
    result = rh.run(write_case(folder, rest=LOADS))
    np.testing.assert_array_equal(
        result.field("stress", 1, component="xy", region=np.s_[1:4, 2]), result.field("stress", 1)[1:4, 2, :, 5]
    )
    assert result.history(1)[-1] == result.loads[1]["residual"] and "Voigt" in result.conventions["stiffness"]
    assert "mean stress" in repr(result) and result.case.startswith("[microstructure]")
    assert stat.S_IMODE(result.path.stat().st_mode) == stat.S_IMODE((folder / "case.toml").stat().st_mode)
    with pytest.raises(rh.InputError, match="no field 'energy'"):
        result.field("energy")


def test_an_unconverged_result_is_marked_everywhere(folder):
    with pytest.raises(rh.NotConverged) as failure:
        rh.run(write_case(folder), overrides={"solver.max_iterations": 2})
    result = failure.value.result
    assert not result.converged and not result.effective["converged"] and "NOT CONVERGED" in repr(result)
    with h5py.File(result.path) as file:
        assert not file.attrs["converged"] and not file["effective"].attrs["converged"]


def test_a_diverged_run_prints_no_figures(folder):
    settings = {"solver.method": "classical", "solver.reference": {"young": 0.1, "poisson": 0.3}}
    with pytest.raises(rh.NotConverged, match="diverged") as failure:
        rh.run(write_case(folder, rest=LOADS), overrides=settings)
    assert set(failure.value.result.loads[0]["stress"].values()) == {None}


@pytest.mark.parametrize(
    ("shape", "name"),
    [
        ((6, 5, 7), "a <b> & c"),
        ((6, 5), "a <b> & c"),
        ((6, 5, 7), "at 12:30:05"),
        ((6, 5), " a"),
        ((6, 5), "éprouvette"),
    ],
)
def test_vtks_reader_sees_the_right_axes_spacing_and_components_under_any_name(folder, shape, name):
    from vtkmodules.util.numpy_support import vtk_to_numpy
    from vtkmodules.vtkIOXdmf2 import vtkXdmfReader

    spacing = [0.5, 2.0, 3.0][: len(shape)]
    path = write_case(folder, random_labels(shape), LOADS.replace("yz", "xy"))
    result = rh.run(path, f"{name}.h5", overrides={"microstructure.spacing": spacing})
    reader = vtkXdmfReader()
    reader.SetFileName(str(folder / f"{name}.xdmf"))
    reader.UpdateTimeStep(1)
    image = reader.GetOutputDataObject(0)
    assert (
        image.GetDimensions()[: len(shape)] == tuple(n + 1 for n in shape)
        and list(image.GetSpacing()[: len(shape)]) == spacing
    )

    def array(name):
        found = vtk_to_numpy(image.GetCellData().GetArray(name))
        return found.reshape(*shape, *found.shape[1:], order="F")

    np.testing.assert_array_equal(array("phase"), random_labels(shape))
    np.testing.assert_array_equal(array("stress_xy"), result.field("stress", 1)[..., -1])
    np.testing.assert_array_equal(array("displacement_y"), result.field("displacement", 1)[..., 1])
    assert len(shape) == 2 or np.array_equal(array("displacement"), result.field("displacement", 1))


def test_a_version_1_result_opens_whole():
    result = rh.open_result(ROOT / "tests" / "fixtures" / "v1.result.h5")
    cell = rh.Cell(result.field("phase"), {0: SOFT, 1: STIFF}, spacing=result.spacing)
    assert (
        result.format_version == 1 and result.converged and len(result.history(5)) == result.loads[5]["iterations"] + 1
    )
    assert apart(result.stiffness, rh.effective(cell, tolerance=1e-10).stiffness) < 1e-8
    assert apart(result.field("stress", 5), rh.solve(cell, {"xy": 0.5}).field("stress")) < 1e-3


def test_files_that_are_no_result_of_this_release_are_refused(folder):
    shutil.copy(ROOT / "tests" / "fixtures" / "v1.result.h5", "new.h5")
    with h5py.File("new.h5", "r+") as file:
        file.attrs["format_version"] = 99
    (folder / "cut.h5").write_bytes((folder / "new.h5").read_bytes()[:5000])
    for name, words in [
        ("new.h5", "newer release"),
        ("cut.h5", "damaged"),
        (ROOT / "tests/fixtures/v1.checkpoint.h5", "not an rpm-hpc result"),
    ]:
        with pytest.raises(rh.InputError, match=words):
            rh.open_result(name)
