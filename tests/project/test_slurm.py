"""The batch scripts on a real, private, single-node SLURM."""

import os
import tempfile
import time

import pytest
from support import ROOT, RPM_HPC, apart, execute, random_labels, require, write_case

import rpm_hpc as rh


@pytest.fixture(scope="module")
def slurm():
    """Runs a command against the cluster."""
    require("slurmctld")
    if os.geteuid():
        pytest.skip("SLURM's daemons need root")
    # A socket's path must be short.
    with tempfile.TemporaryDirectory(prefix="slurm-", ignore_cleanup_errors=True) as state:
        started = execute([ROOT / "scripts" / "local-slurm", "start", state])
        assert started.returncode == 0, started.stderr
        yield lambda *words, **options: execute(words, SLURM_CONF=f"{state}/slurm.conf", **options)
        execute([ROOT / "scripts" / "local-slurm", "stop", state])


def submitted(slurm, folder, *words, **variables):
    """Waits until the queue is empty, and returns the jobs' output."""
    done, deadline = slurm(*words, cwd=folder, **variables), time.monotonic() + 200
    assert done.returncode == 0, done.stderr
    while slurm("squeue", "--noheader").stdout.strip() and time.monotonic() < deadline:
        time.sleep(0.3)
    return "".join(log.read_text() for log in sorted(folder.glob("slurm-*.out")))


def test_a_job_stops_on_its_limit_requeues_and_gives_the_uninterrupted_answer(slurm, tmp_path):
    path = write_case(tmp_path)
    whole = rh.run(path, tmp_path / "whole.h5")
    # SLURM's shortest limit is a minute. The margin takes all of it in the first attempt, and none later.
    site = tmp_path / "site.sh"
    site.write_text(f". {ROOT}/slurm/site.sh\nRPM_HPC_MARGIN=$((${{SLURM_RESTART_COUNT:-0}} ? 1 : 60))\n")
    log = submitted(
        slurm,
        tmp_path,
        ROOT / "slurm" / "submit",
        "-n",
        2,
        "-t",
        1,
        ROOT / "slurm" / "solve.sbatch",
        path,
        RPM_HPC_SITE=site,
    )
    assert "stopped on the time limit" in log and "resuming from" in log, log
    resumed = rh.open_result(tmp_path / "case.result.h5")
    assert resumed.summary["ranks"] == 2 and apart(resumed.stiffness, whole.stiffness) < 1e-9


def test_an_array_solves_each_case_under_mpirun(slurm, tmp_path):
    cases = [write_case(tmp_path, random_labels((5, 6, n)), name=f"case {n}") for n in (4, 7)]
    log = submitted(
        slurm,
        tmp_path,
        "sbatch",
        "--array=0-1",
        "-n",
        2,
        ROOT / "slurm" / "array.sbatch",
        *cases,
        RPM_HPC_LAUNCHER="mpirun",
    )
    assert log.count("converged.") == 2, log
    summaries = [rh.open_result(tmp_path / f"case {n}.result.h5").summary for n in (4, 7)]
    assert [(summary["grid"][2], summary["ranks"]) for summary in summaries] == [(4, 2), (7, 2)]


def test_srun_without_mpi_is_refused_once(slurm, tmp_path):
    done = slurm("srun", "--mpi=none", "-n", 2, *RPM_HPC, "run", write_case(tmp_path), cwd=tmp_path)
    assert done.returncode == 2 and done.stderr.count("srun --mpi=pmix") == 1, done.stderr


@pytest.mark.parametrize(
    ("study", "start"),
    [
        ("strong", ["sbatch", "-n", 2, ROOT / "slurm" / "strong.sbatch", "--ranks", 2]),
        ("weak", ["sbatch", "-n", 1, ROOT / "slurm" / "weak.sbatch"]),
        ("weak", [*RPM_HPC, "scale", "weak", "--ranks", 2, "--submit", ROOT / "slurm" / "site.sh"]),
    ],
)
def test_a_scaling_study_runs_in_one_job_or_in_one_per_run(slurm, tmp_path, study, start):
    log = submitted(slurm, tmp_path, *start, "--size", 12, "--iterations", 2, "--decompositions", "pencil")
    assert (tmp_path / "scaling" / f"{study}.png").exists(), log
    assert (tmp_path / "scaling" / "scaling.csv").read_text().count(f"\n{study},") == 1
