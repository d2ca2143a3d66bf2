"""Solves the paper's cells, shares the runs among ranks, and keeps each finished one on disk."""

from __future__ import annotations

import dataclasses
import hashlib
import json
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from rpm_hpc.cell.cell import Cell
from rpm_hpc.drivers.linear.loads import solve
from rpm_hpc.drivers.linear.solution import Solution
from rpm_hpc.errors import NotConverged
from rpm_hpc.materials.phases import Isotropic, Material, Void
from rpm_hpc.parallel.communicator import Communicator
from rpm_hpc.solvers.record import CAPPED
from rpm_hpc.storage.partial import write_whole
from rpm_hpc.version import VERSION

Row = dict[str, Any]
T = TypeVar("T")

SHEAR = {"xy": 0.005}
POISSON = 0.25
#: The paper's Algorithm 2, to the letter, round the classical scheme.
PAPER_RPM = "rpm-classical:paper"
#: The most iterations of a run, without and with the paper's sizes.
CAPS = (4000, 10_000)
#: The paper's discretization, stopping rule and tolerance.
SETTINGS = {"discretization": "fourier", "criterion": "paper", "tolerance": 1e-4}


@dataclass(frozen=True)
class Point:
    """One run on the fibre cell under shear. Moduli are relative to the matrix's; contrast 0 is a void.

    ``method`` may end in ":paper" for Algorithm 2 to the letter.
    """

    method: str
    contrast: float
    size: int = 64
    radius: float = 1 / 32
    n_max: int | None = None
    reference: float | None = None

    def cell(self) -> Cell:
        fibre = Isotropic(self.contrast, POISSON) if self.contrast else Void()
        return fibre_cell(self.size, self.radius, Isotropic(1.0, POISSON), fibre)

    def settings(self) -> dict[str, Any]:
        reference = "auto" if self.reference is None else Isotropic(self.reference, POISSON)
        return method_settings(self.method) | {"n_max": self.n_max, "reference": reference}


def method_settings(method: str) -> dict[str, Any]:
    name, _, variant = method.partition(":")
    return SETTINGS | {"method": name, "variant": variant or "guarded"}


def fibre_cell(size: int, radius: float, matrix: Material, fibre: Material) -> Cell:
    """A cell with one fibre. Grid points are i / size, and those within ``radius`` of the centre are fibre."""
    squares = (np.arange(size) / size - 0.5) ** 2
    return Cell(squares[:, None] + squares <= radius**2, {0: matrix, 1: fibre}, comm=Communicator())


class Lab:
    """Runs the studies' solves. ``full`` chooses the paper's sizes. Every method but :meth:`solved` is collective."""

    def __init__(self, folder: Path, full: bool, comm: Communicator, say: Callable[[str], None]) -> None:
        self.full, self._comm, self._say = full, comm, say
        self.cap = self.pick(*CAPS)
        self.store = folder / "points"

    def pick(self, quick: T, full: T) -> T:
        return full if self.full else quick

    def points(self, points: Sequence[Point]) -> list[Row]:
        """One row per point, with its parameters and its cost."""
        costs = self.each(points, lambda point: self.solved(point.cell(), SHEAR, point.settings())[1])
        return [dataclasses.asdict(point) | cost for point, cost in zip(points, costs)]

    def each(self, keys: Sequence[T], work: Callable[[T], Row]) -> list[Row]:
        """``work(key)`` for each key, on one rank, unless an earlier run has left its plain result."""
        missing = self._comm.on_root(lambda: [key for key in dict.fromkeys(keys) if not self._file(key).exists()])
        self._say(f"  {len(missing)} runs to do, {len(set(keys)) - len(missing)} already done")
        with self._comm.together():
            for file, key in [(self._file(key), key) for key in missing[self._comm.rank :: self._comm.size]]:
                write_whole(file, json.dumps(work(key)).encode())
        return self._comm.on_root(lambda: [json.loads(self._file(key).read_text()) for key in keys])

    def solved(self, cell: Cell, strain: dict[str, float], settings: dict[str, Any]) -> tuple[Solution, Row]:
        """The solution, converged or not, and its cost. One step beforehand keeps set-up out of the time."""
        for most in (1, self.cap):
            start = time.perf_counter()
            try:
                solution = solve(cell, strain, max_iterations=most, **settings)
            except NotConverged as failure:
                solution = failure.result
        cost = {key: getattr(solution, key) for key in ("iterations", "evaluations", "basis_size")}
        status = "converged" if solution.converged else "capped" if solution.record.status == CAPPED else "diverged"
        return solution, cost | {"seconds": time.perf_counter() - start, "status": status}

    def _file(self, key: Any) -> Path:
        return self.store / f"{hashlib.sha256(repr((key, self.cap, VERSION)).encode()).hexdigest()[:20]}.json"
