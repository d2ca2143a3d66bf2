import json
import os
import pty
import subprocess

import pytest
from support import RPM_HPC, apart, command, environment, long, random_labels, summary_of, write_case

import rpm_hpc as rh
from rpm_hpc.cli.main import COMMANDS, main
from rpm_hpc.examples import EXAMPLES

SAMPLES = [
    "ggg40_100.raw",
    "100x100.raw",
    "electrode.tiff",
    "100_fiberform.tif",
    "artifib.vtk",
    "sphere32.h5",
    "20grains16x16x16.vti",
    "2phase_irregularGrid_v7.dream3d",
    "topology.txt",
    "steel_micrograph.npz",
    "bone_slices",
    "K1_small.png",
    "spheres128.npz",
]
SMALL_SAMPLES = ("topology.txt", "sphere32.h5")


@pytest.mark.parametrize("ranks", [1, 3])
def test_json_is_one_object_with_the_promised_keys(tmp_path, ranks):
    summary = summary_of(write_case(tmp_path), ranks=ranks, cwd=tmp_path)
    assert (summary["converged"], summary["ranks"], summary["grid"], summary["process_grid"]) == (
        True,
        ranks,
        [6, 5, 7],
        [ranks, 1],
    )
    assert (summary["method"], summary["discretization"], summary["parallel_hdf5"]) == ("rpm", "hex8r", ranks > 1)
    assert 0 < summary["seconds"]["solve"] < summary["seconds"]["total"] and summary["peak_bytes"] > ranks * 1e7
    assert {"converged", "iterations", "evaluations", "basis_size", "residual", "strain", "stress"} <= set(
        summary["loads"][0]
    )
    assert summary["effective"]["stiffness"] == rh.open_result(tmp_path / "case.result.h5").stiffness.tolist()


@pytest.mark.parametrize("ranks", [1, 2])
@pytest.mark.parametrize(
    ("options", "status", "words"),
    [
        (["--set", "solver.methd=cg"], 2, "did you mean 'method'"),
        (["--set", "solver.max_iterations=2"], 3, "not converged: load 0"),
        (["--time-limit", "0"], 75, "run again with --resume"),
        (["--no-such-flag"], 2, "unrecognized arguments"),
    ],
)
def test_each_ending_has_its_exit_status_and_one_message(tmp_path, ranks, options, status, words):
    done = command("run", write_case(tmp_path), *options, ranks=ranks, cwd=tmp_path)
    assert (done.returncode, done.stderr.count(words)) == (status, 1) and "Traceback" not in done.stderr
    assert ("NOT CONVERGED" in done.stdout) == (status == 3)


def test_progress_is_live_on_a_terminal_and_plain_in_a_log(tmp_path):
    path = write_case(tmp_path, rest="[load]\nstrain = { xx = 1 }")
    log = command("run", path, cwd=tmp_path).stderr
    assert "converged" in log and "\x1b" not in log and "\r" not in log
    screen, terminal = pty.openpty()
    subprocess.run(
        [*RPM_HPC, "run", path],
        cwd=tmp_path,
        env=environment(TERM="xterm"),
        stdout=subprocess.DEVNULL,
        stderr=terminal,
        timeout=200,
        check=True,
    )
    shown = os.read(screen, 1 << 16)
    os.close(screen), os.close(terminal)
    assert b"\x1b[" in shown and b"load 0" in shown


@pytest.mark.parametrize("name", [name if name in SMALL_SAMPLES else long(name) for name in SAMPLES])
def test_a_public_image_goes_through_init_check_run_and_report(shared, folder, capsys, pytestconfig, name):
    assert main(["init", str(shared / "data" / name), "-o", "case.toml"]) == 0
    assert main(["check", "case.toml", "--ranks", "4", "--json"]) == 0
    grid = json.loads(capsys.readouterr().out)["grid"]
    crop = [[max(n // 2 - 10, 0), min(n // 2 + 10, n)] for n in grid]
    assert main(["run", "case.toml", "--set", f"microstructure.crop={crop}", "--set", "load.strain.xx=0.01"]) == 0
    if pytestconfig.getoption("--long"):  # drawing takes most of the time
        assert main(["report", "case.result.h5"]) == 0
        assert "<img" in (folder / "case.result.html").read_text()
    assert main(["init", str(shared / "data" / name), "-o", "case.toml"]) == 2


@pytest.mark.parametrize("name", [name if name == "two_fibres" else long(name) for name in EXAMPLES])
def test_an_example_converges_within_its_bounds(folder, name):
    result = rh.run(name)
    assert result.converged
    if effective := result.effective:
        key = "shear" if "stiffness" in effective else "conductivity"
        assert effective["bounds"]["reuss"][key] < effective["isotropic"][key] < effective["bounds"]["voigt"][key]


@pytest.mark.parametrize("module", COMMANDS, ids=lambda module: module.__name__)
def test_every_command_has_help(module, capsys):
    with pytest.raises(SystemExit) as stop:
        main([module.__name__.split(".")[-1], "--help"])
    assert stop.value.code == 0 and module.__doc__.split()[0] in capsys.readouterr().out


def test_doctor_passes_this_stack_and_spots_a_launcher_from_another_mpi(tmp_path):
    done = command("doctor", ranks=2)
    assert done.returncode == 0 and "parallel, through h5py" in done.stdout and "2 connected ranks" in done.stdout
    other = "HYDRA build details:" if "Open MPI" in done.stdout else "mpirun (Open MPI) 4.1.4"
    (tmp_path / "mpirun").write_text(f"#!/bin/sh\necho '{other}'\n")
    (tmp_path / "mpirun").chmod(0o755)
    done = command("doctor", PATH=f"{tmp_path}:{os.environ['PATH']}")
    assert done.returncode == 1 and "different MPIs" in done.stdout


@pytest.mark.long
def test_sixteen_ranks_in_a_4_by_4_pencil_grid_give_the_one_rank_answer(tmp_path):
    path = write_case(
        tmp_path, random_labels((14, 13, 11)), "[load]\nstrain = { xx = 1, yz = 1 }\n[solver]\ntolerance = 1e-10"
    )
    alone = rh.run(path, tmp_path / "one.h5")  # first, so that sixteen ranks need not compile
    summary = summary_of(path, "--set", "solver.decomposition=[4,4]", ranks=16, cwd=tmp_path)
    assert summary["process_grid"] == [4, 4] and summary["parallel_hdf5"]
    assert apart(rh.open_result(tmp_path / "case.result.h5").field("stress"), alone.field("stress")) < 1e-9
