"""What a rank sends for one 30 x 16 x 16 grid on 4, 16 and 64 real ranks."""

import json
import math
import sys
from pathlib import Path

import pytest
from support import execute

pytestmark = [pytest.mark.long, pytest.mark.timeout(600)]

RANKS = (4, 16, 64)


@pytest.fixture(scope="module")
def costs():
    """[ranks][step] is the calls and bytes among all ranks, then the messages and bytes along lines."""
    if "Open MPI" not in execute(["mpirun", "--version"]).stdout:
        pytest.skip("the ranks are forked into a job of Open MPI")
    # ob1 spares each rank the search for networks that one machine does not need.
    program = [sys.executable, Path(__file__).with_name("count_calls.py"), *RANKS]
    done = execute(program, timeout=500, OMPI_MCA_pml="ob1", OMPI_MCA_btl="^ofi,openib,uct", OMP_NUM_THREADS=1)
    assert done.returncode == 0, done.stderr
    return dict(zip(RANKS, map(json.loads, done.stdout.splitlines()), strict=True))


@pytest.mark.parametrize("step", ["agreement", "gather", "iteration"])
def test_the_calls_and_bytes_among_all_ranks_do_not_grow_with_them(costs, step):
    calls, volume = costs[4][step][:2]
    assert calls > 0 and volume > 0
    assert costs[16][step][:2] == costs[64][step][:2] == [calls, volume]


def test_an_iteration_on_pencils_sends_to_its_lines_alone_and_less_on_more_ranks(costs):
    for ranks, steps in costs.items():
        # Along each of two lines: a transpose there and back with each peer, and two faces.
        assert steps["iteration"][2] == 2 * (2 * (math.isqrt(ranks) - 1) + 2)
    # Four times the ranks hold a quarter each, keep less of that for themselves, and have faces half as large.
    sent = [steps["iteration"][3] for steps in costs.values()]
    assert sent[1] < sent[0] / 2 and sent[2] < sent[1] / 2
