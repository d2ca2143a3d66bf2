import os
import pty
import subprocess
import sys

import pytest
from support import execute

from rpm_hpc.parallel import launcher


@pytest.fixture
def task(monkeypatch):
    """Sets the variables of `srun --mpi=pmix -n 4 --pty`, whose task 0 is a process on a terminal."""
    for name in [name for name in os.environ if name.startswith(("OMPI_COMM", "PMI", "SLURM"))]:
        monkeypatch.delenv(name)
    monkeypatch.delitem(sys.modules, "mpi4py.MPI", raising=False)
    ours, theirs = pty.openpty()
    with subprocess.Popen(["sleep", "300"], stdin=theirs, start_new_session=True) as shell:
        step = {"SLURM_STEP_NUM_TASKS": 4, "SLURM_PROCID": 0, "SLURM_PTY_PORT": 1, "PMIX_RANK": 0}
        for name, value in (step | {"SLURM_TASK_PID": shell.pid}).items():
            monkeypatch.setenv(name, str(value))
        yield
        shell.kill()
    os.close(ours)
    os.close(theirs)


def test_a_command_typed_into_sruns_shell_runs_alone(task):
    assert launcher.launched_size() == (1, "")
    assert launcher.world() is None


def test_a_command_typed_into_sruns_shell_does_not_start_mpi_and_wait_for_the_other_tasks(task):
    assert launcher.alone() is None


@pytest.mark.parametrize(
    ("variables", "size"),
    [
        ({"SLURM_TASK_PID": os.getpgrp()}, 4),
        ({"SLURM_PROCID": 1}, 4),
        ({"OMPI_COMM_WORLD_SIZE": 3}, 3),
        ({"MPI_LOCALNRANKS": 3, "PMI_SIZE": 3}, 3),
    ],
    ids=["task 0 itself", "another task", "Open MPI's mpirun from the shell", "MPICH's"],
)
def test_ranks_under_sruns_terminal_still_count_as_launched(task, monkeypatch, variables, size):
    for name, value in variables.items():
        monkeypatch.setenv(name, str(value))
    assert launcher.launched_size()[0] == size


def test_a_script_in_a_further_step_from_sruns_shell_counts_as_launched(task, monkeypatch):
    with subprocess.Popen(["cat"], stdin=subprocess.PIPE) as script:
        monkeypatch.setenv("SLURM_TASK_PID", str(script.pid))
        assert launcher.launched_size()[0] == 4


@pytest.mark.parametrize(
    ("choice", "level"),
    [("pass", "FUNNELED"), pytest.param("mpi4py.rc.thread_level = 'multiple'", "MULTIPLE", marks=pytest.mark.long)],
)
def test_mpi_starts_with_no_more_thread_support_than_is_needed_or_asked_for(choice, level):
    program = (
        f"import h5py, mpi4py; {choice}; from rpm_hpc.parallel import launcher; launcher.world()\n"
        f"from mpi4py import MPI; assert MPI.Query_thread() == MPI.THREAD_{level}, MPI.Query_thread()"
    )
    done = execute([sys.executable, "-c", program], ranks=2)
    assert done.returncode == 0, done.stderr


@pytest.mark.parametrize(
    ("given", "device", "seen"),
    [
        ({}, False, "^psm,psm2,ofi"),
        ({}, True, None),
        ({"OMPI_COMM_WORLD_LOCAL_SIZE": "1"}, False, None),
        ({"OMPI_MCA_pml": "cm"}, False, None),
        ({"OMPI_MCA_mtl": "ofi"}, False, "ofi"),
    ],
)
def test_the_search_for_fabrics_is_left_out_only_on_one_host_without_any(given, device, seen, monkeypatch, tmp_path):
    for name in ("OMPI_MCA_pml", "OMPI_MCA_mtl"):
        monkeypatch.delenv(name, raising=False)
    for name, value in ({"OMPI_COMM_WORLD_SIZE": "2", "OMPI_COMM_WORLD_LOCAL_SIZE": "2"} | given).items():
        monkeypatch.setenv(name, value)
    if device:
        (tmp_path / "mlx5_0").touch()
    monkeypatch.setattr(launcher, "_FABRIC_DEVICES", [f"{tmp_path}/*"])
    with launcher._without_search_for_fabrics():
        during = dict(os.environ)
    after = dict(os.environ)
    assert during.get("OMPI_MCA_mtl") == seen
    assert after.get("OMPI_MCA_mtl") == given.get("OMPI_MCA_mtl")
