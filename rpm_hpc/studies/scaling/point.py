"""Times the iterations of one generated grid on the ranks that were launched."""

import os
import socket
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from rpm_hpc.homogenization.cell import Cell
from rpm_hpc.homogenization.load_driver import LoadSolver
from rpm_hpc.homogenization.loads import Load
from rpm_hpc.homogenization.observer import Observer, Snapshot
from rpm_hpc.homogenization.scaled_problem import Problem
from rpm_hpc.homogenization.settings import Settings
from rpm_hpc.materials.phases import Isotropic
from rpm_hpc.microstructure.generators import generate
from rpm_hpc.microstructure.generators.packings import Spheres
from rpm_hpc.parallel import memory
from rpm_hpc.parallel.communicator import Communicator
from rpm_hpc.results.checkpoint import Checkpoint
from rpm_hpc.solvers.record import Record

PARTS = ("stencil", "fft", "vectors", "transpose", "halo", "reductions")

# The first iterations touch new memory and load kernels.
_WARM_UP = 4


def measure(comm: Communicator, shape: Sequence[int], settings: Settings, scratch: Path | None) -> dict[str, Any]:
    """One row of a study: 22 % of spheres at contrast 100, for ``max_iterations`` timed iterations. Collective.

    Times are medians over iterations of means over ranks. Traffic is rank 0's, per iteration.
    I/O is the writing of the solution to the file ``scratch``, which is then removed.
    """
    spheres = Spheres(kind="spheres", count=40, radius=0.11, seed=1)
    image = generate(spheres, shape, [1 / length for length in shape])
    cell = Cell(
        image,
        {0: Isotropic(1.0, 0.3), 1: Isotropic(100.0, 0.2)},
        comm=comm,
        decomposition=settings.decomposition or "auto",
    )
    timed = settings.model_copy(
        update={"max_iterations": settings.max_iterations + _WARM_UP, "tolerance": 1e-12, "discretization": "hex8r"}
    )
    problem = Problem(cell, timed, [Load.of(cell.physics, {"strain": {"xx": 0.01}}, False)], tensor=False)
    clock = _Clock(comm)
    solution = LoadSolver(problem, 0, clock).solve()
    steps = np.diff(clock.readings[min(_WARM_UP, len(clock.readings) - 1) - 1 :], axis=0)
    seconds = np.median(comm.sum(steps[:, : 1 + len(PARTS)]) / comm.size, axis=0).tolist()
    traffic = comm.broadcast(np.median(steps[:, 1 + len(PARTS) :], axis=0).astype(int).tolist())
    start = time.perf_counter()
    if scratch:
        Checkpoint(scratch, problem).write({0: solution.snapshot()})
        comm.on_root(scratch.unlink)
    return {
        "ranks": comm.size,
        "shape": list(shape),
        "decomposition": settings.decomposition,
        "process_grid": list(cell.grid.process_grid),
        "precision": problem.choice.real,
        "oversubscribed": _oversubscribed(comm, settings.threads),
        "seconds_per_iteration": seconds[0],
        **dict(zip(PARTS, seconds[1:])),
        "io_seconds": time.perf_counter() - start,
        **dict(zip(("messages", "bytes", "reduction_count"), traffic)),
        "peak_bytes": memory.peak_bytes(comm),
    }


class _Clock(Observer):
    def __init__(self, comm: Communicator) -> None:
        self._profile = comm.profile
        self.readings: list[list[float]] = []

    def progress(self, load: int, record: Record, snapshot: Callable[[], Snapshot] | None) -> None:
        profile = self._profile
        traffic = [sum(profile.messages.values()), sum(profile.bytes.values()), profile.calls["reductions"]]
        self.readings.append([time.perf_counter(), *(profile.seconds[part] for part in PARTS), *traffic])


def _oversubscribed(comm: Communicator, threads: int) -> bool:
    """Whether any node has more threads at work than processors that they may use."""
    allowed = os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else set(range(os.cpu_count() or 1))
    nodes: dict[str, list[set[int]]] = {}
    for host, processors in comm.gather((socket.gethostname(), allowed)):
        nodes.setdefault(host, []).append(processors)
    return any(len(ranks) * threads > len(set().union(*ranks)) for ranks in nodes.values())
