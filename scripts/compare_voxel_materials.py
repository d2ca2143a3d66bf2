"""Prints the table of docs/voxel-materials.md: what scale and directions add to an iteration's CPU time and memory.

usage: .venv/bin/python scripts/compare_voxel_materials.py [VOXELS ALONG AN EDGE [WORD OF THE ROWS' TITLES]]

Every solid voxel has a random grey level and direction. The plain cell has the same voxels, with two isotropic solids.
"""

import contextlib
import sys
import time
import tracemalloc

import numpy as np

import rpm_hpc as rh
from rpm_hpc.drivers.driver import Observer
from rpm_hpc.drivers.linear.loads import LoadsDriver
from rpm_hpc.loading.loads import Load
from rpm_hpc.loading.tasks import Loads
from rpm_hpc.problem.problem import Problem
from rpm_hpc.problem.settings import Settings

ITERATIONS, ROUNDS = 8, 3
KEYS = {"plain": (), "scale": ("scale",), "directions": ("directions",), "both": ("scale", "directions")}
#: Each row's physics, element and preconditioner. Those with multigrid have pores.
ROWS = {
    "Elasticity, `hex8r`": (True, "hex8r", "green"),
    "Elasticity, `hex8s`": (True, "hex8s", "green"),
    "Elasticity, `hex8s`, multigrid": (True, "hex8s", "multigrid"),
    "Conduction, `hex8s`": (False, "hex8s", "green"),
    "Conduction, `hex8s`, multigrid": (False, "hex8s", "multigrid"),
    "Conduction, finite volumes": (False, "finite-volume", "green"),
    "Conduction, finite volumes, multigrid": (False, "finite-volume", "multigrid"),
}


class Clock(Observer):
    def __init__(self):
        self.times = []

    def progress(self, status):
        self.times.append(time.process_time())


def problem_of(greys, given, elastic, element, preconditioner):
    if not elastic:
        varied, other = rh.Conductor([10, 1, 1] if "directions" in given else 10, **given), rh.Conductor(1)
    elif "directions" in given:
        varied, other = rh.TransverselyIsotropic(20, 2, 1, 0.3, 0.3, **given), rh.Isotropic(1, 0.3)
    else:
        varied, other = rh.Isotropic(10, 0.3, **given), rh.Isotropic(1, 0.3)
    cell = rh.Cell(greys, {0: rh.Void() if preconditioner == "multigrid" else other, 1: other, range(2, 256): varied})
    settings = Settings(discretization=element, preconditioner=preconditioner, max_iterations=ITERATIONS)
    load = Load.of(cell.physics, {cell.physics.words["strain"]: {cell.physics.components[0]: 1}}, False, "load")
    return Problem(cell, settings, Loads([load]))


def seconds(problem):
    """Of each iteration."""
    clock = Clock()
    with contextlib.suppress(rh.NotConverged):
        LoadsDriver(problem).run(clock)
    return np.diff(clock.times).tolist()


def main():
    edge, random = int(sys.argv[1]) if sys.argv[1:] else 72, np.random.default_rng(0)
    greys = random.integers(1, 256, (edge,) * 3, np.uint8)
    x, y, z = np.ix_(*[np.sin(np.arange(edge) * (6 * np.pi / edge))] * 3)
    greys[x + y + z > 0.3] = 0
    data = {"scale": [[0, 0.05], [255, 1]], "directions": random.normal(size=(*greys.shape, 3))}
    print(f"| | {' | '.join(f'`{name}`' for name in KEYS if name != 'plain')} |\n{'|---' * len(KEYS)}|")
    for title, row in ROWS.items():
        if sys.argv[2:] and sys.argv[2] not in title:
            continue
        problems, peaks = {}, {}
        for name, keys in KEYS.items():
            if "directions" in keys and row[1] == "finite-volume":
                continue
            given = {key: data[key] for key in keys}
            seconds(problem_of(greys, given, *row))  # compiles
            tracemalloc.start()
            problems[name] = problem_of(greys, given, *row)
            seconds(problems[name])
            peaks[name] = tracemalloc.get_traced_memory()[1] / greys.size
            tracemalloc.stop()
        times = {name: [] for name in problems}
        for _ in range(ROUNDS):
            for name, problem in problems.items():
                times[name] += seconds(problem)
        entries = {
            name: f"{np.median(times[name]) / np.median(times['plain']):.2f} x, {peaks[name] - peaks['plain']:+.0f} B"
            for name in problems
        }
        print(f"| {title} | {' | '.join(entries.get(name, '') for name in KEYS if name != 'plain')} |", flush=True)


if __name__ == "__main__":
    main()
