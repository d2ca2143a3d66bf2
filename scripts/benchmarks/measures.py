"""The measurements. Each returns plain data. Ratios are medians over pairs of runs made in turn."""

import json
import os
import shlex
import subprocess
import tempfile
import time
from statistics import median

import numpy as np
import pyfftw

from benchmarks.programs import RPM_HPC, Fans, launch, ours, point

RANKS = (1, 2)
ONE_LOAD = ("load.strain.xx=1", "output.fields=[]")
TRANSFORMS = ("auto", "mpi4py-fft")
SIZES = (64, 100, 128, 150, 192, 250, 256)


def floor(options):
    """An iteration on spheres128 against six bare FFTs of its grid, and the memory bandwidth."""
    plans = {}
    for real, complex_type in (("float64", "complex128"), ("float32", "complex64")):
        field = pyfftw.empty_aligned((128,) * 3, real)
        spectrum = pyfftw.empty_aligned((128, 128, 65), complex_type)
        plans[real] = [
            pyfftw.FFTW(field, spectrum, (0, 1, 2)),
            pyfftw.FFTW(spectrum, field, (0, 1, 2), "FFTW_BACKWARD"),
        ] * 3
        field[:] = 0
    source, target = np.ones((2, 1 << 26))
    rounds = []
    for _ in range(options.repeats):
        summary = ours(options.case("spheres128"), 1, options.folder, *ONE_LOAD)
        bare = {
            real: median(_seconds(lambda six=six: [plan.execute() for plan in six]) for _ in range(15))
            for real, six in plans.items()
        }
        rounds.append(
            {"iteration": _per_iteration(summary), **bare, "over_float64": _per_iteration(summary) / bare["float64"]}
        )
        rounds[-1] |= {
            "over_float32": _per_iteration(summary) / bare["float32"],
            "bandwidth": 2 * source.nbytes / _seconds(lambda: np.copyto(target, source)),
        }
    return medians(rounds)


def parts(options):
    """Where an iteration's time goes at 128^3."""
    keys = ("seconds_per_iteration", "stencil", "fft", "vectors", "transpose", "halo", "reductions")
    runs = {ranks: [point(128, ranks, 30) for _ in range(options.repeats)] for ranks in RANKS}
    return {ranks: medians([{key: row[key] for key in keys} for row in rows]) for ranks, rows in runs.items()}


def transforms(options):
    """One load on spheres128 with each transform: seconds per iteration and of the whole process, and peak memory."""

    def run(transform, ranks, *overrides):
        settings = (*ONE_LOAD, f"solver.transform={transform}", *overrides)
        return ours(options.case("spheres128"), ranks, options.folder, *settings)

    rounds = {transform: [{} for _ in range(options.repeats)] for transform in TRANSFORMS}
    for ranks in RANKS:
        for transform in TRANSFORMS:  # warm caches
            run(transform, ranks, "solver.tolerance=0.1")
        for repeat in range(options.repeats):
            summaries = {transform: run(transform, ranks) for transform in TRANSFORMS}
            stresses = [np.array(list(summary["loads"][0]["stress"].values())) for summary in summaries.values()]
            agree(*stresses, 1e-6, "the transforms")
            for transform, summary in summaries.items():
                rounds[transform][repeat] |= {
                    f"iteration_{ranks}": _per_iteration(summary),
                    f"wall_{ranks}": summary["wall"],
                    f"iterations_{ranks}": summary["loads"][0]["iterations"],
                    f"bytes_{ranks}": summary["peak_bytes"] / np.prod(summary["grid"]).item(),
                }
    return {transform: medians(rows) for transform, rows in rounds.items()}


def iteration(options):
    """Seconds per iteration of one load, beside FANS, and each program's gain from a second rank."""
    found = {}
    for name, element in (("spheres128", "hex8r"), ("spheres128", "hex8"), ("cast_iron", "hex8")):
        case = options.case(name)
        fans, rounds = Fans(options.fans, case, options.folder), []
        for _ in range(options.repeats):
            row = {}
            for ranks in RANKS:
                peer = fans.run(ranks, element, 1e-5, loads=1)
                summary = ours(case, ranks, options.folder, *ONE_LOAD, f"solver.discretization={element}")
                agree(np.array(list(summary["loads"][0]["stress"].values())), peer.stress[:, 0], 2e-5, name)
                own, other = _per_iteration(summary), peer.solve / peer.iterations
                row |= {f"ours_{ranks}": own, f"fans_{ranks}": other, f"ratio_{ranks}": other / own}
            rounds.append(row | {f"{who}_speed_up": row[f"{who}_1"] / row[f"{who}_2"] for who in ("ours", "fans")})
        found[f"{name} {element}"] = medians(rounds)
    return found


def answer(options):
    """Whole processes to the stiffness of spheres128 within 1e-6. Neither program writes fields."""
    case, rounds = options.case("spheres128"), []
    exact = ours(case, 2, options.folder, "solver.tolerance=1e-8", "output.fields=[]")
    truth, element = np.array(exact["effective"]["stiffness"]), exact["discretization"]
    fans = Fans(options.fans, case, options.folder)
    tolerance = options.fans_tolerance or _loosest(fans, element, truth)
    for _ in range(options.repeats):
        row = {"fans_tolerance": tolerance}
        for ranks in options.ranks:
            peer = fans.run(ranks, element, tolerance, loads=6)
            summary = ours(case, ranks, options.folder, "output.fields=[]")
            row |= {
                f"ours_{ranks}": summary["wall"],
                f"solve_{ranks}": summary["seconds"]["solve"],
                f"fans_{ranks}": peer.wall,
                f"ratio_{ranks}": peer.wall / summary["wall"],
                "ours_iterations": summary["effective"]["iterations"],
                "fans_iterations": peer.iterations,
                "ours_error": agree(summary["effective"]["stiffness"], truth, 1e-6, "rpm-hpc"),
                "fans_error": agree(peer.stress, truth, 1.5e-6, "FANS"),
            }
        rounds.append(row)
    return {"spheres128": medians(rounds)}


def memory(options):
    """Peak bytes per added voxel from 128^3 to 256^3, with the default fields written."""
    found = {}
    _spheres(options, 64, 1, "solver.tolerance=1e-2")  # compiling would raise the peak of the first run
    for task, overrides in (("load", ["load.strain.xx=1"]), ("tensor", [])):
        for ranks in RANKS:
            runs = [_spheres(options, size, ranks, "solver.tolerance=1e-2", *overrides) for size in (128, 256)]
            found[f"{task}_{ranks}"] = added_bytes(*runs)
    return found


def sizes(options):
    """Nanoseconds per voxel and iteration."""
    rounds = [
        {
            f"{size}_{ranks}": point(size, ranks, max(6, min(40, 1500 // size)))["seconds_per_iteration"]
            / size**3
            * 1e9
            for ranks in RANKS
            for size in SIZES
        }
        for _ in range(options.repeats)
    ]
    return medians(rounds)


def large(options):
    """One load on 512^3, on two ranks, with its fields written."""
    summary = _spheres(options, 512, 2, "load.strain.xx=1")
    return {
        "peak_bytes": summary["peak_bytes"],
        "wall": summary["wall"],
        "iterations": summary["loads"][0]["iterations"],
    }


def threads(options):
    """The gain from a second thread in one process."""
    runs = [
        [ours(options.case("spheres128"), 1, options.folder, *ONE_LOAD, f"solver.threads={n}") for n in (1, 2)]
        for _ in range(options.repeats)
    ]
    return {"speed_up": median(_per_iteration(one) / _per_iteration(two) for one, two in runs)}


def startup(options):
    """Seconds from the command to the first iteration of the 48^3 example."""

    def seconds(ranks, cache):
        command = ["mpirun", "-n", str(ranks)] * (ranks > 1) + [*RPM_HPC, "run", "particles"]
        start, environment = time.perf_counter(), os.environ | {"RPM_HPC_CACHE": cache}
        with subprocess.Popen(
            command, cwd=options.folder, env=environment, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True
        ) as run:
            return next(time.perf_counter() - start for line in run.stderr if "iteration 1," in line), run.communicate(
                timeout=300
            )

    found = {}
    for ranks in RANKS:
        cache = tempfile.mkdtemp(dir=options.folder)
        found[f"cold_{ranks}"] = seconds(ranks, cache)[0]
        found[f"warm_{ranks}"] = median(seconds(ranks, cache)[0] for _ in range(5))
    return found


def mugrid(options):
    """Seconds per iteration of muGrid's homogenization example on 128^3, beside ours on the same element."""
    rounds = []
    for _ in range(options.repeats):
        arguments = ["-n", "128,128,128", "-P", "reference", "-t", "1e-2", "--json"]
        results = json.loads(launch([*shlex.split(options.mugrid), *arguments], 1)[0])["results"]
        other = results["total_time_seconds"] / results["stiffness_calls"]
        own = _per_iteration(
            ours(options.case("spheres128"), 1, options.folder, *ONE_LOAD, "solver.discretization=hex8")
        )
        rounds.append({"mugrid": other, "ours": own, "ratio": other / own})
    return medians(rounds)


def _spheres(options, size, ranks, *overrides):
    return ours("particles", ranks, options.folder, f"microstructure.shape={[size] * 3}", *overrides)


def _loosest(fans, element, truth):
    """FANS's loosest tolerance that gives the tensor to 1e-6, by bisection to a factor of 1.5."""
    good, bad = -7.0, -4.0
    for _ in range(4):
        middle = (good + bad) / 2
        error = abs(fans.run(2, element, 10**middle, loads=6).stress - truth).max() / abs(truth).max()
        good, bad = (middle, bad) if error <= 1e-6 else (good, middle)
    return 10**good


def added_bytes(small, large):
    """The growth of the peak memory between two runs, per voxel added."""
    voxels = np.prod(large["grid"]) - np.prod(small["grid"])
    return (large["peak_bytes"] - small["peak_bytes"]) / voxels.item()


def agree(values, truth, tolerance, name):
    error = float(abs(values - truth).max() / abs(truth).max())
    if not error <= tolerance:
        raise SystemExit(f"{name}: the answers differ by {error:.1e}, more than {tolerance:g}")
    return error


def _per_iteration(summary):
    """All of the solve's time, set-up and final checks included, over its iterations."""
    return summary["seconds"]["solve"] / summary["loads"][0]["iterations"]


def _seconds(work):
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def medians(rounds):
    return {key: median(row[key] for row in rounds) for key in rounds[0]}
