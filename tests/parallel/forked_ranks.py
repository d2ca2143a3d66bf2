"""Many real ranks for the price of one import, which is most of what a small run costs.

Open MPI's mpirun starts idle shells, and a fork of this process joins the job in the place of each.
"""

import fcntl
import multiprocessing
import os
import subprocess
import tempfile
from pathlib import Path

import mpi4py

mpi4py.rc.initialize = False  # each fork does that

from mpi4py import MPI  # noqa: E402

# Leaves the variables by which MPI finds its job, and waits for the lock.
PLACEHOLDER = "env -0 >$OMPI_COMM_WORLD_RANK.env && echo ready && exec flock lock true"


def run_on(ranks, work):
    """Calls ``work(MPI.COMM_WORLD)`` on so many ranks. MPI must not have been started in this process."""
    with tempfile.TemporaryDirectory() as folder, open(f"{folder}/lock", "w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        command = ["mpirun", "-n", str(ranks), "sh", "-c", PLACEHOLDER]
        with subprocess.Popen(command, cwd=folder, stdout=subprocess.PIPE, text=True) as launcher:
            try:
                assert [launcher.stdout.readline() for _ in range(ranks)] == ["ready\n"] * ranks
                _fork(Path(folder).glob("*.env"), work)
            finally:
                fcntl.flock(lock, fcntl.LOCK_UN)


def _fork(environments, work):
    context = multiprocessing.get_context("fork")
    forks = [context.Process(target=_join_job, args=(file, work), daemon=True) for file in environments]
    for fork in forks:
        fork.start()
    for fork in forks:
        fork.join()
    assert [fork.exitcode for fork in forks] == [0] * len(forks)


def _join_job(environment, work):
    os.environ.update(entry.split("=", 1) for entry in environment.read_text().split("\0") if entry)
    MPI.Init()
    work(MPI.COMM_WORLD)
    MPI.Finalize()
