"""The program of test_costs.py. For each rank count given, prints each step's calls and bytes as a line of JSON."""

import contextlib
import json
import operator
import pickle
import sys

import numpy as np
from forked_ranks import MPI, run_on

from rpm_hpc import Cell, Isotropic, NotConverged, solve
from rpm_hpc.parallel.communicator import Communicator

COUNTED = ("barrier", "bcast", "gather", "scatter", "reduce", "scan", "alltoall", "send", "recv")


class Counting(MPI.Intracomm):
    """Counts the calls that communicate, and the bytes that they are given and return."""

    calls = volume = 0

    def __getattribute__(self, name):
        method = super().__getattribute__(name)
        if not any(word in name.lower() for word in COUNTED):
            return method

        def counted(*arguments, **options):
            result = method(*arguments, **options)
            Counting.calls += 1
            Counting.volume += sum(size_of(item) for item in (*arguments, result))
            return result

        return counted


def size_of(item):
    if isinstance(item, np.ndarray):
        return item.nbytes
    if item is None or item is MPI.IN_PLACE:
        return 0
    return len(pickle.dumps(item))


def cost(comm, work):
    """Calls and bytes among all ranks; then messages and bytes along the process grid's lines."""

    def totals():
        along_lines = [sum(comm.profile.messages.values()), sum(comm.profile.bytes.values())]
        return np.array([Counting.calls, Counting.volume, *along_lines])

    before = totals()
    work()
    return totals() - before


def new_cell(comm):
    labels = np.random.default_rng(0).integers(0, 2, (30, 16, 16))
    return Cell(labels, {0: Isotropic(1.0, 0.3), 1: Isotropic(20.0, 0.1)}, comm=comm, decomposition="pencil")


def iterate(cell, iterations):
    with contextlib.suppress(NotConverged):
        solve(cell, {"xx": 1}, tolerance=1e-12, max_iterations=iterations)


def agree_on_things(comm):
    comm.on_root(lambda: "a word")
    comm.agree((30, 16, 16))
    comm.combine(1.0, operator.add)
    comm.to_root(np.zeros(100), source=comm.size - 1)
    comm.overlay(np.zeros(100))


def measure(world):
    """Prints the most on any rank."""
    comm = Communicator(Counting(world))
    cell = new_cell(comm)
    costs = {
        "agreement": cost(comm, lambda: agree_on_things(comm)),
        "gather": cost(comm, lambda: cell.grid.gather(np.zeros((3, *cell.grid.local_shape)))),
        "iteration": cost(comm, lambda: iterate(cell, 3)) - cost(comm, lambda: iterate(cell, 2)),
    }
    most = {step: comm.max(counts).tolist() for step, counts in costs.items()}
    if comm.rank == 0:
        print(json.dumps(most), flush=True)


if __name__ == "__main__":
    import mpi4py_fft.pencil  # noqa: F401 - this and the kernels are loaded once, for all ranks

    iterate(new_cell(Communicator()), 3)
    for ranks in sys.argv[1:]:
        run_on(int(ranks), measure)
