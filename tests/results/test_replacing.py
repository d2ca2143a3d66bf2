"""A run replaces only what a run wrote, and two runs to one output do not mix their files."""

import os
import shutil
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import h5py
import numpy as np
import pytest
from support import ROOT, write_case

import rpm_hpc as rh
from rpm_hpc.parallel.communicator import Communicator
from rpm_hpc.parallel.decomposition import Decomposition
from rpm_hpc.running.supervisor import Supervisor
from rpm_hpc.storage import hdf5, partial

LOAD = "[load]\nstrain = { xx = 0.01 }\n"
FIXTURES = ROOT / "tests" / "fixtures"
USERS_XDMF = '<?xml version="1.0"?>\n<Xdmf Version="2.0"><Domain><Grid Name="scan"/></Domain></Xdmf>\n'


def another_scan(path):
    with h5py.File(path, "w") as file:
        file["scan"], file.attrs["format"] = np.eye(3), [1, 2]


def during_the_solve(monkeypatch, action):
    finished = Supervisor.finished

    def then_act(*arguments):
        monkeypatch.setattr(Supervisor, "finished", finished)
        finished(*arguments)
        action()

    monkeypatch.setattr(Supervisor, "finished", then_act)


@pytest.mark.parametrize(
    ("output", "name", "make"),
    [
        ("scan.h5", "scan.h5", another_scan),
        ("other.toml", "other.toml", lambda path: path.write_text("[solver]")),
        ("scan.h5", "scan.xdmf", lambda path: path.write_text(USERS_XDMF)),
        ("a.result.h5", "a.checkpoint.h5", another_scan),
        ("a.h5", "a.h5", lambda path: shutil.copy(FIXTURES / "v1.checkpoint.h5", path)),
    ],
    ids=["scan", "case file", "xdmf", "scan named like the checkpoint", "checkpoint named as the result"],
)
def test_a_file_that_is_not_ours_is_refused_before_solving_and_kept(folder, monkeypatch, output, name, make):
    make(folder / name)
    before = (folder / name).read_bytes()
    monkeypatch.setattr("rpm_hpc.running.job.Problem", None)
    with pytest.raises(rh.InputError, match=f"{name} exists and is no rpm-hpc .*move or delete it"):
        rh.run(write_case(folder, rest=LOAD), output)
    assert (folder / name).read_bytes() == before


@pytest.mark.parametrize("length", [0, 6000, None], ids=["empty", "cut short", "whole"])
def test_our_own_results_of_any_release_and_empty_files_are_replaced(folder, length):
    path = write_case(folder, rest=LOAD)
    rh.run(path, "a.h5")  # leaves its XDMF file
    (folder / "a.h5").write_bytes((FIXTURES / "v1.result.h5").read_bytes()[:length])
    (folder / "a.h5.checkpoint.h5").write_bytes((FIXTURES / "v1.checkpoint.h5").read_bytes()[:length])
    assert rh.run(path, "a.h5").shape == (6, 5, 7)


def test_a_file_that_appears_during_the_solve_is_kept_and_so_is_the_solution(folder, monkeypatch):
    path = write_case(folder, rest=LOAD)
    during_the_solve(monkeypatch, lambda: (folder / "case.result.h5").write_text("mine"))
    with pytest.raises(rh.Error, match="is no rpm-hpc result"):
        rh.run(path)
    assert (folder / "case.result.h5").read_text() == "mine"
    (folder / "case.result.h5").unlink()
    assert rh.run(path, resume=True, overrides={"solver.max_iterations": 1}).converged


@pytest.mark.mpi
def test_an_unconverged_run_keeps_each_converged_result_under_another_name(comm, folder):
    path, capped = write_case(folder, rest=LOAD, comm=comm), {"solver.max_iterations": 1}
    stresses = {}
    for strain, name in [(0.01, "case.result.converged.h5"), (0.02, "case.result.converged-2.h5")]:
        stresses[name] = rh.run(path, overrides={"load.strain.xx": strain}, comm=comm).field("stress")
        with pytest.raises(rh.NotConverged, match=f"converged result is kept as {name}"):
            rh.run(path, overrides=capped, comm=comm)
    with pytest.raises(rh.NotConverged, match=r"was reached$"):  # an unconverged one is not worth keeping
        rh.run(path, overrides=capped, comm=comm)
    assert len(list(folder.glob("*.h5"))) == 3 and not rh.open_result("case.result.h5").converged
    for name, stress in stresses.items():
        np.testing.assert_array_equal(rh.open_result(name).field("stress"), stress)
        assert f">{name}:/phase<" in (folder / name).with_suffix(".xdmf").read_text()


def test_a_run_that_overtakes_another_publishes_its_own_data_and_so_does_the_other(tmp_path):
    grid, path = Decomposition(Communicator(), (3, 2)), tmp_path / "a.h5"

    def write(value, meanwhile):
        with hdf5.writing(grid, path, lambda file: [hdf5.declare(file, n, grid.extent, int) for n in "ab"]) as writer:
            writer.write("a", grid.block, np.full(grid.extent, value))
            meanwhile()
            writer.write("b", grid.block, np.full(grid.extent, value))
        with h5py.File(path) as file:
            assert (file["a"][()] == value).all() and (file["b"][()] == value).all()

    with ThreadPoolExecutor(1) as other:
        write(1, lambda: other.submit(write, 2, lambda: None).result())
    assert os.listdir(tmp_path) == ["a.h5"]


def test_a_run_neither_deletes_nor_reads_a_checkpoint_that_another_has_put_in_place_of_its_own(folder, monkeypatch):
    path, checkpoint = write_case(folder, rest=LOAD), folder / "case.checkpoint.h5"

    def interrupted(strain):
        with pytest.raises(rh.Interrupted):
            rh.run(path, overrides={"load.strain.xx": strain}, time_limit=0)

    interrupted(0.01)
    during_the_solve(monkeypatch, lambda: interrupted(0.02))
    assert rh.run(path, resume=True).converged and checkpoint.exists()

    interrupted(0.01)
    resume = Supervisor.resume
    monkeypatch.setattr(Supervisor, "resume", lambda *arguments: (resume(*arguments), interrupted(0.02)))
    with pytest.raises(rh.InputError, match="another run replaced"):
        rh.run(path, resume=True)


def test_the_partial_files_of_dead_runs_are_cleared_and_those_of_live_ones_are_not(folder):
    ended = subprocess.Popen([sys.executable, "-S", "-c", ""])
    ended.wait()
    here = partial._machine()
    stale = [f".case.result.h5.{here}-{ended.pid}-1.partial", ".case.checkpoint.h5.00000000-1-1.partial"]
    stale += [".case.result.h5.partial"]  # release 1.0's
    live = [f".case.result.h5.{here}-{os.getppid()}-1.partial", ".case.result.h5.00000000-2-1.partial"]
    live += [".case.result.h5.notes.partial", f".other.h5.{here}-{ended.pid}-1.partial"]
    for name in stale + live:
        (folder / name).write_text("half")
    long_ago = time.time() - 2 * partial.STALE_SECONDS
    for name in (stale[1], live[0], live[2]):
        os.utime(name, (long_ago, long_ago))
    rh.run(write_case(folder, rest=LOAD))
    assert {file.name for file in folder.glob(".*")} == set(live)


def test_a_name_of_nearly_the_longest_length_is_written_and_one_with_a_line_break_is_refused(folder):
    path = write_case(folder, rest=LOAD)
    assert rh.run(path, "a" * 230 + ".result.h5").converged
    with pytest.raises(rh.InputError, match="XDMF file cannot hold"):
        rh.run(path, "a\r.h5")
