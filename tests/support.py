"""Small cells, case files and child processes for the tests."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import rpm_hpc as rh

ROOT = Path(__file__).parents[1]
SOFT, STIFF = rh.Isotropic(1.0, 0.3), rh.Isotropic(20.0, 0.1)
TWO_PHASES = "[[phase]]\nlabel = 0\nyoung = 1.0\npoisson = 0.3\n\n[[phase]]\nlabel = 1\nyoung = 20.0\npoisson = 0.1\n"
RPM_HPC = [sys.executable, "-m", "rpm_hpc"]


def long(*arguments):
    """A test's parameters that are tried only with --long."""
    return pytest.param(*arguments, marks=pytest.mark.long)


def random_labels(shape, seed=0, phases=2):
    labels = np.random.default_rng(seed).integers(0, phases, shape)
    labels.flat[:phases] = range(min(phases, labels.size))
    return labels


def values(named):
    return np.array(list(named.values()))


def apart(found, truth):
    """The largest difference, relative to the largest entry."""
    return abs(np.asarray(found) - truth).max() / abs(np.asarray(truth)).max()


def write_case(folder, labels=None, rest="", phases=TWO_PHASES, comm=None, name="case"):
    """A case on a .npy image; with ``comm``, rank 0 writes it for all."""
    path = folder / f"{name}.toml"
    if comm is None or comm.rank == 0:
        np.save(folder / f"{name}.npy", random_labels((6, 5, 7)) if labels is None else labels)
        path.write_text(f'[microstructure]\nfile = "{name}.npy"\n\n{phases}\n{rest}\n')
    if comm is not None:
        comm.Barrier()
    return path


def environment(**extra):
    """Python's copy of the environment, which lacks what this process's own MPI has put there."""
    allowed = {
        "OMPI_ALLOW_RUN_AS_ROOT": "1",
        "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
        "OMPI_MCA_mpi_yield_when_idle": "1",
    }
    crowded = {"OMPI_MCA_rmaps_base_oversubscribe": "1", "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe"}
    return dict(os.environ) | allowed | crowded | {key: str(value) for key, value in extra.items()}


def launched(command, ranks):
    return ["mpirun", "-n", str(ranks)] * (ranks > 1) + [str(word) for word in command]


def execute(command, ranks=1, cwd=None, timeout=200, **variables):
    """A child process, under mpirun for several ranks. A hang fails the test."""
    bounded = ["timeout", "--kill-after=10", str(timeout), *launched(command, ranks)]
    done = subprocess.run(
        bounded, cwd=cwd, env=environment(**variables), capture_output=True, text=True, stdin=subprocess.DEVNULL
    )
    assert done.returncode not in (124, 137), f"hung: {done.stderr}"
    return done


def command(*arguments, **options):
    return execute([*RPM_HPC, *arguments], **options)


def summary_of(*arguments, **options):
    done = command("run", *arguments, "--json", **options)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


def require(program):
    """Skips without the program, except in CI."""
    if not (os.environ.get("CI") or shutil.which(program, path=os.environ["PATH"] + ":/usr/sbin")):
        pytest.skip(f"{program} is missing; `scripts/setup --ci` installs it")
