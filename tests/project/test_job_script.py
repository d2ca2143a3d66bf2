"""slurm/solve.sbatch with stand-ins for SLURM's commands and the solver, which fail as a test asks."""

import os

import pytest
from support import ROOT, execute, write_case

import rpm_hpc as rh

SCRIPT = ROOT / "slurm" / "solve.sbatch"

# Each logs its call, and fails if a line of the file "failures" matches that call and is not yet used up.
STAND_IN = """#!/bin/bash
call="${0##*/} $*"
echo "$call" >>calls
if read -r failure <failures && [[ $call == "$failure"* ]]; then sed -i 1d failures; exit 1; fi
case $call in
  squeue*) echo "$LEFT" ;;
  "scontrol show"*) printf '   StartTime=1000 EndTime=4600 Deadline=N/A\\n   Command=%s\\n' "$SCRIPT" ;;
  date*) echo 1000 ;;
  solver*) echo "cpus ${SRUN_CPUS_PER_TASK:-}"; echo "$SAYS" >&2; exit "$STATUS" ;;
esac
"""


@pytest.fixture
def attempt(tmp_path):
    """Runs the batch script once, and returns how it ended, with its calls as ``calls``."""
    for name in ("squeue", "scontrol", "sleep", "date", "solver"):
        (tmp_path / name).write_text(STAND_IN)
        (tmp_path / name).chmod(0o755)

    def run(left="1:00:00", failures=(), says="", status=0, **variables):
        (tmp_path / "failures").write_text("".join(f"{failure}\n" for failure in failures))
        (tmp_path / "calls").write_text("")
        variables |= {"LEFT": left, "SAYS": says, "STATUS": status, "SCRIPT": SCRIPT, "SLURM_JOB_ID": 7}
        variables |= {"PATH": f"{tmp_path}:{os.environ['PATH']}", "RPM_HPC": "solver", "RPM_HPC_LAUNCHER": "env"}
        done = execute(["bash", SCRIPT, "case.toml"], cwd=tmp_path, **variables)
        done.calls = (tmp_path / "calls").read_text().splitlines()
        return done

    return run


def stopped(load, iteration):
    place = f"in load {load}, iteration {iteration}"
    return f"rpm-hpc: stopped on the time limit {place}; the state is in case.h5, so run again with --resume"


# The margin is a tenth of the time left, from 15 to 300 seconds.
@pytest.mark.parametrize(
    ("left", "option"),
    [
        ("1-02:08:09", " --time-limit 93789"),
        ("10:00", " --time-limit 540"),
        ("0:09", " --time-limit 0"),
        ("UNLIMITED", ""),
    ],
)
def test_the_solver_is_given_the_time_left_less_a_margin(attempt, left, option):
    assert f"solver run case.toml --resume{option}" in attempt(left).calls


@pytest.mark.parametrize("failures", [["squeue"], ["scontrol show"], ["squeue", "scontrol show", "squeue"]])
def test_a_failed_call_does_not_drop_the_time_limit(attempt, failures):
    assert "solver run case.toml --resume --time-limit 3300" in attempt(failures=failures).calls


def test_a_job_that_cannot_learn_its_limit_says_so_and_does_not_start(attempt):
    done = attempt(failures=["squeue", "scontrol show"] * 10)
    assert done.returncode == 1 and "does not tell job 7 its time limit" in done.stderr
    assert not any(call.startswith("solver") for call in done.calls)


@pytest.mark.parametrize(
    ("says", "status", "requeued"),
    [
        (stopped(0, 5), 75, True),
        (stopped(0, 5), 143, True),
        (stopped(0, 5), 137, True),
        ("rpm-hpc: stopped on the time limit before writing the result; so run again with --resume", 143, True),
        ("", 143, False),
        ("rpm-hpc: stopped on a signal while setting up; nothing was written", 143, False),
        ("", 3, False),
    ],
)
def test_a_job_is_requeued_if_it_wrote_its_checkpoint_even_if_ranks_are_then_killed(attempt, says, status, requeued):
    done = attempt(says=says, status=status)
    assert ("scontrol requeue 7" in done.calls) == requeued
    assert done.returncode == (75 if requeued else status) and says in done.stderr


def test_a_failed_requeue_is_tried_again(attempt):
    assert attempt(failures=["scontrol requeue"], status=75).calls.count("scontrol requeue 7") == 2


def test_a_job_is_requeued_for_as_long_as_it_gets_further(attempt):
    # Twice it makes a single iteration, but never twice in a row.
    for load, iteration in [(0, 1), (0, 2), (0, 9), (0, 10), (1, 1), (2, 1), (3, 1)]:
        assert "scontrol requeue 7" in attempt(says=stopped(load, iteration), status=75).calls


def test_a_job_with_no_time_to_solve_gives_up_after_three_attempts(attempt, tmp_path):
    path, requeued = write_case(tmp_path), []
    for _ in range(3):
        # The script reads the solver's own words.
        with pytest.raises(rh.Interrupted) as stop:
            rh.run(path, tmp_path / "case.result.h5", resume=True, time_limit=0)
        done = attempt(says=f"rpm-hpc: {stop.value}", status=143)
        requeued.append("scontrol requeue 7" in done.calls)
    assert requeued == [True, True, False]
    assert done.returncode == 1 and "makes no progress" in done.stderr and not list(tmp_path.glob(".rpm-hpc-*"))


def test_srun_is_told_the_cpus_per_task_unless_the_user_has_done_so(attempt):
    assert attempt(SLURM_CPUS_PER_TASK=8).stdout == "cpus 8\n"
    assert attempt(SLURM_CPUS_PER_TASK=8, SRUN_CPUS_PER_TASK=2).stdout == "cpus 2\n"
