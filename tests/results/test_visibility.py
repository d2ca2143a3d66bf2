"""Each rank's working directory stands in for its host's own disk: one name, a different folder on each."""

import os
import shutil

import pytest
from support import random_labels, write_case

import rpm_hpc as rh

pytestmark = pytest.mark.mpi(min_size=2)

LOAD = "[load]\nstrain = { xx = 0.01 }\n"


@pytest.fixture
def own_disk(comm, folder, monkeypatch):
    """The last rank's differs from that of the others."""
    disk = folder / ("last" if comm.rank == comm.size - 1 else "first")
    disk.mkdir(exist_ok=True)
    monkeypatch.chdir(disk)
    monkeypatch.setattr("rpm_hpc.storage.visibility._PAUSES_SECONDS", (0.0,))
    comm.Barrier()
    return disk


def refused_before_solving(monkeypatch, words, *arguments, **options):
    monkeypatch.setattr("rpm_hpc.running.job.Problem", None)
    with pytest.raises(rh.InputError, match=words):
        rh.run(*arguments, **options)


@pytest.mark.parametrize("resume", [False, True])
@pytest.mark.parametrize("output", ["a.h5", "scratch/a.h5", "../{disk}.h5"])
def test_an_output_or_checkpoint_that_only_some_ranks_see_is_refused(
    comm, folder, own_disk, monkeypatch, output, resume
):
    (folder / "first" / "scratch").mkdir(exist_ok=True)
    path = write_case(folder, rest=LOAD, comm=comm)
    words = rf"seen by only some ranks: for 1 of {comm.size} \(the first is rank {comm.size - 1} on "
    refused_before_solving(monkeypatch, words, path, output.format(disk=own_disk.name), resume=resume, comm=comm)
    assert not list(folder.rglob(".*.partial"))


@pytest.mark.parametrize("missing", ["case.toml", "case.npy"])
@pytest.mark.parametrize("where", ["first", "last"])
def test_an_input_that_only_some_ranks_see_is_refused(comm, folder, own_disk, monkeypatch, missing, where):
    if comm.rank == 0:
        for disk in ("first", "last"):
            write_case(folder / disk, rest=LOAD)
        os.remove(folder / where / missing)
    comm.Barrier()
    words = f"{missing} does not exist.* only some ranks"
    refused_before_solving(monkeypatch, words, "case.toml", folder / "a.h5", comm=comm)


@pytest.mark.parametrize("differing", ["case.toml", "case.npy"])
def test_an_input_that_differs_between_hosts_is_refused(comm, folder, own_disk, monkeypatch, differing):
    if comm.rank == 0:
        write_case(folder / "first", rest=LOAD)
        labels = random_labels((6, 5, 7))
        if differing == "case.npy":
            labels[3, 2, 3] = 1 - labels[3, 2, 3]
        write_case(folder / "last", labels, LOAD.replace("1", "2") if differing == "case.toml" else LOAD)
    comm.Barrier()
    words = f"{differing} is not the same for all ranks: for 1 of"
    refused_before_solving(monkeypatch, words, "case.toml", folder / "a.h5", comm=comm)


def test_equal_copies_of_the_inputs_on_each_host_are_solved(comm, folder, own_disk):
    if comm.rank == 0:
        write_case(folder / "first", rest=LOAD)
        shutil.copytree(folder / "first", folder / "last", dirs_exist_ok=True)
    comm.Barrier()
    assert rh.run("case.toml", folder / "a.h5", comm=comm).converged
