"""The batch scripts on a real, private SLURM, with a daemon on each of three hosts."""

import csv
import json
import shlex
import sys
import tempfile
from pathlib import Path

import pytest
from hosts import cluster_of, require_root, succeeds, wait_until
from support import ROOT, RPM_HPC, apart, execute, random_labels, write_case

import rpm_hpc as rh

pytestmark = pytest.mark.long

SLURM = ROOT / "slurm"
# site.sh finds the checkout's own command, where there is one.
COMMAND = {} if (ROOT / ".venv").exists() else {"RPM_HPC": Path(sys.executable).with_name("rpm-hpc")}


@pytest.fixture(scope="module")
def started():
    with cluster_of("--slurm", "--hosts", 3, "--cpus", 2) as cluster:
        yield cluster


@pytest.fixture
def cluster(started):
    yield started
    started.run("scancel", "--user=root")  # what a failed test leaves must not hold up the next


def submit(cluster, folder, *words, **variables):
    succeeds(cluster.run(*words, cwd=folder, **(COMMAND | variables)))


def output_of_jobs(cluster, folder):
    """Once the queue is empty."""
    emptied = wait_until(lambda: not succeeds(cluster.run("squeue", "--noheader")).strip())
    log = "".join(path.read_text() for path in sorted(folder.glob("slurm-*.out")))
    assert emptied, log
    return log


def site_with(folder, line):
    site = folder / "site.sh"
    site.write_text(f". {SLURM}/site.sh\n{line}\n")
    return site


def test_a_job_stops_on_its_limit_requeues_and_gives_the_uninterrupted_answer(cluster, tmp_path):
    path = write_case(tmp_path)
    whole = rh.run(path, tmp_path / "whole.h5")
    # The margin takes all of the limit in the first attempt, and none later.
    site = site_with(tmp_path, "RPM_HPC_MARGIN=$((${SLURM_RESTART_COUNT:-0} ? 1 : 600))")
    job = ["--nodes=2", "--ntasks=2", "--time=10", SLURM / "solve.sbatch", path]
    submit(cluster, tmp_path, SLURM / "submit", *job, RPM_HPC_SITE=site, RPM_HPC_LAUNCHER="srun -K --mpi=pmix")
    log = output_of_jobs(cluster, tmp_path)
    assert "stopped on the time limit" in log and "resuming from" in log, log
    resumed = rh.open_result(tmp_path / "case.result.h5")
    assert resumed.summary["ranks"] == 2 and apart(resumed.stiffness, whole.stiffness) < 1e-9
    assert not list(tmp_path.glob(".rpm-hpc-*"))


def test_a_job_whose_host_dies_is_resumed_on_fewer(tmp_path):
    path = write_case(tmp_path, random_labels((16, 16, 16)), "[solver]\ntolerance = 1e-10")
    whole = rh.run(path, tmp_path / "whole.h5")
    # An iteration sends over 40 kB per rank, so on this link the solve cannot end before the host does.
    assert whole.effective["iterations"] * 40e3 / (1e6 / 8) > 30
    with cluster_of("--slurm", "--hosts", 3, "--rate", "1mbit") as cluster:
        job = ["--nodes=2-3", SLURM / "solve.sbatch", path]
        submit(cluster, tmp_path, "sbatch", *job, "--set", "output.checkpoint_seconds=1")
        assert wait_until((tmp_path / "case.checkpoint.h5").exists)
        cluster.control("crash", "host3")
        cluster.control("rate", "unlimited")
        # The controller would do this itself after SlurmdTimeout, which is five minutes.
        succeeds(cluster.run("scontrol", "update", "NodeName=host3", "State=DOWN", "Reason=silent"))
        log = output_of_jobs(cluster, tmp_path)
    assert "3 ranks" in log and "resuming from" in log, log
    resumed = rh.open_result(tmp_path / "case.result.h5")
    assert resumed.summary["ranks"] == 2 and apart(resumed.stiffness, whole.stiffness) < 1e-9


def test_status_75_survives_an_srun_that_kills_on_a_bad_exit(cluster, tmp_path):
    path = write_case(tmp_path)
    rh.run(path, tmp_path / "whole.h5")  # so that the ranks need not compile
    # Rank 1 lingers after MPI has ended: C calls its exit handlers once Python has called its own.
    program = (
        "import ctypes, os, sys; from rpm_hpc.cli.main import main\n"
        "libc = ctypes.CDLL(None)\n"
        "if os.environ['SLURM_PROCID'] == '1': libc.__cxa_atexit(libc.sleep, ctypes.c_void_p(2), None)\n"
        "sys.exit(main(['run', 'case.toml', '--time-limit', '0']))"
    )
    done = cluster.run("srun", "-K", "--mpi=pmix", "-N", 2, sys.executable, "-c", program, cwd=tmp_path)
    assert done.returncode == 75, done.stderr


def test_an_array_solves_each_case_under_mpirun(cluster, tmp_path):
    cases = [write_case(tmp_path, random_labels((5, 6, n)), name=f"case {n}") for n in (4, 7)]
    job = ["--array=0-1", "--nodes=2", "--ntasks=2", SLURM / "array.sbatch", *cases]
    submit(cluster, tmp_path, "sbatch", *job, RPM_HPC_LAUNCHER="mpirun")
    log = output_of_jobs(cluster, tmp_path)
    assert log.count("converged.") == 2, log
    summaries = [rh.open_result(tmp_path / f"case {n}.result.h5").summary for n in (4, 7)]
    assert [(summary["grid"][2], summary["ranks"]) for summary in summaries] == [(4, 2), (7, 2)]


def test_each_rank_gets_the_jobs_cpus_per_task(cluster, tmp_path):
    # In place of the solver, each task asks SLURM for the processors and tasks of its step.
    probe = tmp_path / "probe"
    probe.write_text('#!/bin/sh\nscontrol show step "$SLURM_JOB_ID.$SLURM_STEP_ID" | grep -o "CPUs=.* Tasks=[0-9]*"\n')
    probe.chmod(0o755)
    job = ["--ntasks=2", "--cpus-per-task=2", SLURM / "solve.sbatch"]
    # With --exact, a step holds only the processors that its tasks are given.
    submit(cluster, tmp_path, "sbatch", *job, RPM_HPC=probe, RPM_HPC_LAUNCHER="srun --exact")
    assert output_of_jobs(cluster, tmp_path).splitlines() == ["CPUs=4 Tasks=2"] * 2


@pytest.mark.parametrize("mpi", ["none", "pmix"])
def test_a_shell_from_srun_runs_serial_commands_and_further_steps(cluster, tmp_path, mpi):
    run = shlex.join([*RPM_HPC, "run", str(write_case(tmp_path)), "--json"])
    typed = tmp_path / "typed"
    typed.write_text(f"{run} >alone.json\n")
    if mpi == "none":
        typed.write_text(f"{run} >alone.json\nsrun --overlap --mpi=pmix -N 2 -n 2 {run} >step.json\n")
    # `script` lends srun a terminal. As with a plain `bash`, the other tasks have none, and end at once.
    shell = f"srun --mpi={mpi} -n 4 --pty bash --norc -c 'test -t 0 || exit 0; exec bash --norc -i {typed}'"
    done = cluster.run("script", "--quiet", "--return", "--command", shell, "/dev/null", cwd=tmp_path)
    ranks = {path.stem: json.loads(path.read_text() or "{}").get("ranks") for path in tmp_path.glob("*.json")}
    assert ranks == ({"alone": 1, "step": 2} if mpi == "none" else {"alone": 1}), done.stdout


@pytest.mark.parametrize(
    ("study", "start", "hosts_by_ranks"),
    [
        ("strong", ["sbatch", "-N", 3, "-n", 6, SLURM / "strong.sbatch", "--ranks", 2, 3], {"2": "1", "3": "2"}),
        ("weak", ["sbatch", "-n", 1, SLURM / "weak.sbatch"], {"1": "1"}),
        ("weak", [*RPM_HPC, "scale", "weak", "--ranks", 2, "--submit", SLURM / "site.sh"], {"2": "1"}),
    ],
)
def test_a_scaling_study_runs_in_one_job_or_in_one_per_run_on_the_fewest_hosts(
    cluster, tmp_path, study, start, hosts_by_ranks
):
    submit(cluster, tmp_path, *start, "--size", 12, "--iterations", 2, "--decompositions", "pencil")
    log = output_of_jobs(cluster, tmp_path)
    assert (tmp_path / "scaling" / f"{study}.png").exists(), log
    rows = csv.DictReader((tmp_path / "scaling" / "scaling.csv").read_text().splitlines())
    expected = [(study, ranks, hosts) for ranks, hosts in hosts_by_ranks.items()]
    assert [(row["study"], row["ranks"], row["hosts"]) for row in rows] == expected


def test_srun_without_mpi_is_refused_once_on_the_single_node_slurm(tmp_path):
    require_root("slurmctld")
    script = ROOT / "scripts" / "local-slurm"
    # A socket's path must be short.
    with tempfile.TemporaryDirectory(prefix="slurm-", ignore_cleanup_errors=True) as state:
        succeeds(execute([script, "start", state]))
        try:
            words = ["srun", "--mpi=none", "-n", 2, *RPM_HPC, "run", write_case(tmp_path)]
            done = execute(words, cwd=tmp_path, SLURM_CONF=f"{state}/slurm.conf")
        finally:
            succeeds(execute([script, "stop", state]))
    assert done.returncode == 2 and done.stderr.count("srun --mpi=pmix") == 1, done.stderr
