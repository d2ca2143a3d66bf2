"""A clock that only iterations and writes advance stands in for a slow file system."""

from types import SimpleNamespace

import pytest
from support import write_case

import rpm_hpc as rh
from rpm_hpc.running.checkpoint import TimedWrite
from rpm_hpc.running.supervisor import Supervisor
from rpm_hpc.running.write_time import WriteTime
from rpm_hpc.storage import hdf5

SLOW_LOAD = "[load]\nstrain = { xx = 0.01 }\n[solver]\ntolerance = 1e-12\n"


@pytest.fixture
def clock(monkeypatch):
    """An iteration takes 1 s, and a file ``clock.write`` seconds."""
    clock = SimpleNamespace(now=0.0, write=0.0, files=0)
    clock.monotonic = lambda: clock.now
    for module in ("running.job", "running.supervisor", "running.checkpoint"):
        monkeypatch.setattr(f"rpm_hpc.{module}.time", clock)
    progress, flush = Supervisor.progress, hdf5.Writer.flush

    def iterated(*arguments):
        clock.now += 1
        progress(*arguments)

    def flushed(writer):
        clock.now, clock.files = clock.now + clock.write, clock.files + 1
        flush(writer)

    monkeypatch.setattr(Supervisor, "progress", iterated)
    monkeypatch.setattr(hdf5.Writer, "flush", flushed)
    return clock


def test_more_ranks_do_not_make_the_assumed_rate_endless():
    assert WriteTime(writers=2).seconds(300e9) == 3000  # 50 MB/s each
    assert WriteTime(writers=1024).seconds(300e9) == WriteTime(writers=16384).seconds(300e9) == 600  # 500 MB/s


def test_the_slowest_recent_write_counts_and_scales_with_the_size():
    time = WriteTime(writers=1024)
    for seconds in (90, 30, 10, 20):
        time.learn(TimedWrite(size=10**9, seconds=seconds))
    assert (time.seconds(10**6), time.seconds(10**10)) == (30, 300)


def test_a_resumed_run_keeps_the_time_that_its_checkpoint_took(folder, clock):
    path, clock.write = write_case(folder, rest=SLOW_LOAD), 8.0
    with pytest.raises(rh.Interrupted):
        rh.run(path, time_limit=4)
    start = clock.now
    with pytest.raises(rh.Interrupted):
        rh.run(path, time_limit=25, resume=True)
    # It stops when twice an iteration and a write reach the limit, at 25 - 2 (1 + 8) = 7 s, and then writes.
    assert clock.now - start == 7 + 8


def test_a_write_that_may_take_much_of_the_limit_is_timed_at_once(folder, clock, monkeypatch):
    monkeypatch.setattr("rpm_hpc.running.write_time._RANK_BYTES_PER_SECOND", 1.0)
    clock.write = 8.0
    with pytest.raises(rh.Interrupted):
        rh.run(write_case(folder, rest=SLOW_LOAD), time_limit=40)
    assert clock.files == 2 and 8 + 8 < clock.now <= 40


def test_a_result_that_would_pass_the_limit_is_left_to_the_next_job_which_writes_it(folder, clock, monkeypatch):
    monkeypatch.setattr("rpm_hpc.running.job.result_bytes", lambda *_: 10**9)  # 20 s at the assumed rate
    path = write_case(folder, rest=SLOW_LOAD)
    rh.run(path, "whole.h5")
    limit, clock.write = clock.now + 10, 1.0
    with pytest.raises(rh.Interrupted, match="before writing the result"):
        rh.run(path, "a.h5", time_limit=limit)
    assert not (folder / "a.h5").exists()
    assert rh.run(path, "a.h5", time_limit=limit, resume=True).converged
