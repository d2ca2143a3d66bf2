"""Times the iterations of one generated grid on the ranks that were launched."""

import os
import socket
import time
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rpm_hpc.cell.cell import Cell
from rpm_hpc.drivers.driver import Observer, Status
from rpm_hpc.drivers.linear.loads import LoadsDriver
from rpm_hpc.loading.loads import Load
from rpm_hpc.loading.tasks import Loads
from rpm_hpc.materials.phases import Isotropic
from rpm_hpc.microstructure.generators import generate
from rpm_hpc.microstructure.generators.packings import Spheres
from rpm_hpc.parallel import memory
from rpm_hpc.parallel.communicator import Communicator
from rpm_hpc.problem.problem import Problem
from rpm_hpc.problem.settings import Settings
from rpm_hpc.running.checkpoint import Checkpoint

# The timed cell has no pores, so multigrid takes no part.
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
    load = Load.of(cell.physics, {"strain": {"xx": 0.01}}, expands=False)
    problem = Problem(cell, timed, Loads([load]))
    driver, clock = LoadsDriver(problem), _Clock(comm)
    driver.run(clock)
    seconds = np.median(comm.sum(_per_iteration(clock.seconds)) / comm.size, axis=0).tolist()
    traffic = comm.broadcast(np.median(_per_iteration(clock.traffic), axis=0).astype(int).tolist())
    start = time.perf_counter()
    if scratch:
        Checkpoint(scratch, problem).write(driver.snapshot())
        comm.on_root(scratch.unlink)
    io_seconds = time.perf_counter() - start
    hosts = _hosts(comm)
    return {
        "ranks": comm.size,
        "hosts": len(hosts),
        "shape": list(shape),
        "decomposition": settings.decomposition,
        "process_grid": list(cell.grid.process_grid),
        "precision": problem.choice.real,
        "oversubscribed": any(host.ranks * settings.threads > len(host.processors) for host in hosts.values()),
        "seconds_per_iteration": seconds[0],
        **dict(zip(PARTS, seconds[1:])),
        "io_seconds": io_seconds,
        **dict(zip(("messages", "bytes", "reduction_count"), traffic)),
        "peak_bytes": memory.peak_bytes(comm),
    }


class _Clock(Observer):
    """Running totals after each iteration: the seconds in all and by part; the messages, bytes and reductions."""

    def __init__(self, comm: Communicator) -> None:
        self._profile = comm.profile
        self.seconds: list[list[float]] = []
        self.traffic: list[list[float]] = []

    def progress(self, status: Status) -> None:
        profile = self._profile
        self.seconds.append([time.perf_counter(), *(profile.seconds[part] for part in PARTS)])
        self.traffic.append([sum(profile.messages.values()), sum(profile.bytes.values()), profile.calls["reductions"]])


def _per_iteration(totals: list[list[float]]) -> NDArray:
    """What each iteration after the warm-up added, [iteration, quantity]."""
    warm_up = min(_WARM_UP, len(totals) - 1)
    return np.diff(totals[warm_up - 1 :], axis=0)


@dataclass(frozen=True)
class _Host:
    """The ranks on one host, and the processors that any of them may use."""

    ranks: int
    processors: frozenset[int]


def _hosts(comm: Communicator) -> dict[str, _Host]:
    """By name. Collective."""

    def join(first: dict[str, _Host], second: dict[str, _Host]) -> dict[str, _Host]:
        joined = first | second
        for name in first.keys() & second.keys():
            one, other = first[name], second[name]
            joined[name] = _Host(one.ranks + other.ranks, one.processors | other.processors)
        return joined

    allowed = os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else range(os.cpu_count() or 1)
    return comm.combine({socket.gethostname(): _Host(1, frozenset(allowed))}, join)
