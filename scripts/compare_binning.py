"""Makes the figures of docs/binning.md, in CPU time on one rank.

usage: .venv/bin/python scripts/compare_binning.py error   # a table, and docs/images/binning.png
       .venv/bin/python scripts/compare_binning.py cost    # what composite voxels add to an iteration
       .venv/bin/python scripts/compare_binning.py scans   # crops of the public scans in ../shared
"""

import sys
import time
import tracemalloc
from pathlib import Path

import numpy as np
from compare_voxel_materials import seconds
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter

import rpm_hpc as rh
from rpm_hpc.case.case import Case
from rpm_hpc.loading.loads import Load
from rpm_hpc.loading.tasks import Loads
from rpm_hpc.microstructure.generators import generate, generator_of
from rpm_hpc.problem.problem import Problem
from rpm_hpc.problem.settings import Settings

BIN, SETTINGS = 4, {"precision": "single", "preconditioner": "green"}
MATRIX = rh.Isotropic(1.0, 0.3)
SPHERES = {"Spheres 20 times stiffer": rh.Isotropic(20.0, 0.3), "Pores": rh.Void()}
EDGES = {1: (16, 24, 32, 48, 64, 96), BIN: (16, 24, 32, 48)}
LIMIT_EDGE = 192
COST_EDGE, ITERATIONS, ROUNDS = 80, 10, 5
COST_CELLS = {
    "Spheres 20 times stiffer, `hex8r`": (MATRIX, rh.Isotropic(20.0, 0.3)),
    "Spheres 100 times stiffer, `hex8s`": (MATRIX, rh.Isotropic(100.0, 0.3)),
    "Pores, `hex8s`": (MATRIX, rh.Void()),
    "Conduction, contrast 20": (rh.Conductor(1.0), rh.Conductor(20.0)),
}
SCANS = {"Cast iron": "cast_iron", "Bone": "samples/bone128", "Electrode": "samples/electrode96"}
SCAN_EDGE = 64


def spheres(edge, count=4, gap=0.08):
    return generate(generator_of({"kind": "spheres", "count": count, "fraction": 0.25, "gap": gap}), (edge,) * 3)


def limit_of(phases):
    """Of C11. Plain voxels converge at first order."""
    cells = (rh.Cell(spheres(edge), phases) for edge in (LIMIT_EDGE // 2, LIMIT_EDGE))
    coarse, fine = (rh.solve(cell, {"xx": 1}, tolerance=1e-3, **SETTINGS).mean_stress["xx"] for cell in cells)
    return 2 * fine - coarse


def timed(phases, edge, factor):
    """C11, and the seconds to generate the image, bin it and find the whole tensor."""
    start = time.process_time()
    c11 = rh.effective(rh.Cell(spheres(edge * factor), phases, bin=factor), **SETTINGS).stiffness[0, 0]
    return c11, time.process_time() - start


def error():
    figure = Figure(figsize=(9, 3.6), layout="constrained")
    for panel, (title, inclusion) in zip(figure.subplots(1, 2, sharey=True), SPHERES.items()):
        phases = {0: MATRIX, 1: inclusion}
        limit = limit_of(phases)
        for factor, edges in EDGES.items():
            timed(phases, edges[0], factor)  # compiles
            c11, times = zip(*(timed(phases, edge, factor) for edge in edges))
            errors, name = [100 * (value / limit - 1) for value in c11], f"bin = {factor}" if factor > 1 else "plain"
            print(f"| {title}, {name} |", *(f"{n}³: {e:+.2f} %, {s:.2f} s |" for n, e, s in zip(edges, errors, times)))
            points = list(zip(times, map(abs, errors)))
            panel.loglog(*zip(*points), "o-", label=name)
            for edge, point in zip(edges, points):
                panel.annotate(f"{edge}³", point, xytext=(4, 4), textcoords="offset points", fontsize=8)
        panel.set(title=title, xlabel="CPU seconds for the tensor")
        panel.margins(0.1)
        for axis in (panel.xaxis, panel.yaxis):
            axis.set_major_locator(LogLocator(subs=(1, 2, 5)))
            axis.set_major_formatter("{x:g}")
            axis.set_minor_formatter(NullFormatter())
        panel.grid(alpha=0.3, which="both")
    figure.axes[0].set(ylabel="Size of the error in C11 (%)")
    figure.axes[0].legend()
    figure.savefig(Path(__file__).parents[1] / "docs/images/binning.png", dpi=110)


def problem_of(cell):
    load = Load.units(cell.physics, False, cell.boundary)[0]
    return Problem(cell, Settings(tolerance=1e-12, max_iterations=ITERATIONS, **SETTINGS), Loads([load]))


def peak_bytes(cell):
    """Per voxel: what a solve allocates, and the cell's own rows and table."""
    tracemalloc.start()
    seconds(problem_of(cell))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return (peak + cell.rows.nbytes + cell.table.stiffness.nbytes + cell.table.thermal.nbytes) / cell.grid.voxels


def cost():
    fine = spheres(COST_EDGE * BIN, count=100, gap=0.01).array().astype("u1")
    middles = (slice(BIN // 2, None, BIN),) * 3
    for title, materials in COST_CELLS.items():
        phases = dict(enumerate(materials))
        cells = rh.Cell(fine[middles], phases), rh.Cell(fine, phases, bin=BIN)
        problems = [problem_of(cell) for cell in cells]
        rounds = [[seconds(problem) for problem in problems] for _ in range(ROUNDS)]
        plain, binned = (np.median(np.concatenate(times)) for times in zip(*rounds))
        print(f"| {title} | {binned / plain:.2f} | {peak_bytes(cells[1]) - peak_bytes(cells[0]):.0f} |", flush=True)


def c33(labels, phases, factor=1):
    cell = rh.Cell(labels, phases, bin=factor, boundary="mirror")
    return rh.solve(cell, {"zz": 1}, tolerance=1e-3, **SETTINGS).mean_stress["zz"]


def scans():
    for title, name in SCANS.items():
        case = Case.read(Path(__file__).parents[2] / "shared" / "cases" / f"{name}.toml")
        labels = case.image.cropped([[0, SCAN_EDGE]] * 3).array()
        fine, found = c33(labels, case.phases), []
        for factor in (2, 4):
            middles = (slice(factor // 2, None, factor),) * 3
            found += [c33(labels, case.phases, factor), c33(labels[middles], case.phases)]
        print(f"| {title} |", *(f"{100 * (value / fine - 1):+.1f} % |" for value in found), flush=True)


if __name__ == "__main__":
    {"error": error, "cost": cost, "scans": scans}[sys.argv[1] if sys.argv[1:] else "error"]()
