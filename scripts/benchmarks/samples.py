"""The measurements on real samples: boundaries, porous scans, and the solvers made for those."""

import json
from pathlib import Path

import numpy as np

from benchmarks.measures import ONE_LOAD, RANKS, added_bytes, agree, medians
from benchmarks.programs import launch, ours
from rpm_hpc.case.case import Case
from rpm_hpc.parallel.communicator import Communicator

# These give each peer a true error of about 1e-4.
PEER_TOLERANCES = {"parosol": 1e-4, "taufactor": 1e-2}


def boundaries(options):
    """Time per application of the Green operator, with all else that an iteration does, and peak memory."""
    case, found = options.case("spheres128"), {}

    def cost(boundary, ranks):
        settings = (*ONE_LOAD, f"microstructure.boundary={boundary}", "solver.tolerance=1e-4")
        summary = ours(case, ranks, options.folder, *settings)
        return np.array([summary["seconds"]["solve"] / summary["loads"][0]["evaluations"], summary["peak_bytes"]])

    for boundary in ("mirror", "clamped"):  # warm caches
        ours(case, 2, options.folder, *ONE_LOAD, f"microstructure.boundary={boundary}", "solver.tolerance=0.5")
    for ranks in RANKS:
        rounds = []
        for _ in range(options.repeats):
            periodic, row = cost("periodic", ranks), {}
            for boundary in ("mirror", "clamped"):
                time, memory = (cost(boundary, ranks) / periodic).tolist()
                row |= {f"{boundary}_time_{ranks}": time, f"{boundary}_memory_{ranks}": memory}
            rounds.append(row)
        found |= medians(rounds)
    return found


def porous(options):
    """Whole processes to the tensor of two porous scans: by default, and with the Green operator."""
    found = {}
    for name in ("bone128", "electrode96"):
        case, row = options.case(f"samples/{name}"), {}
        small = (
            "microstructure.crop=[[0,48],[0,48],[0,48]]",
            "solver.preconditioner=multigrid",
            "solver.tolerance=0.1",
        )
        for warm_up in (small, ["solver.tolerance=0.5"]):
            ours(case, 2, options.folder, *warm_up)
        for ranks in options.ranks:
            base = ours(case, ranks, options.folder, *small)
            default = ours(case, ranks, options.folder)
            green = ours(case, ranks, options.folder, "solver.preconditioner=green")
            agree(np.array(default["effective"]["stiffness"]), np.array(green["effective"]["stiffness"]), 3e-6, name)
            row |= {
                f"ours_{ranks}": default["wall"],
                f"green_{ranks}": green["wall"],
                f"ratio_{ranks}": green["wall"] / default["wall"],
                f"iterations_{ranks}": default["effective"]["iterations"],
                f"green_iterations_{ranks}": green["effective"]["iterations"],
                f"bytes_{ranks}": default["peak_bytes"] / np.prod(default["grid"]).item(),
                f"added_bytes_{ranks}": added_bytes(base, default),
            }
        found[name] = row
    return found


def choices(options):
    """The default preconditioner against the Green operator on the other cases, where it does not keep that one."""
    found = {}
    for path in sorted([*options.cases.glob("*.toml"), *options.cases.glob("samples/*.toml")]):
        if path.stem in ("bone128", "electrode96"):
            continue
        case = Case.read(path.absolute(), ())
        found[path.stem] = {"preconditioner": "green"}
        if case.plan(2).choice.preconditioner == "green":  # settled before the first iteration
            continue
        arguments = (path.absolute(), 2, options.folder, "output.fields=[]")
        if ours(*arguments)["preconditioner"] == "multigrid":  # this run also warms the caches
            default, green = ours(*arguments), ours(*arguments, "solver.preconditioner=green")
            found[path.stem] = {"preconditioner": "multigrid", "seconds": default["wall"], "green": green["wall"]}
    return found


def bone(options):
    """The tensor of the whole bone between mirrors, on two ranks."""
    whole = ("microstructure.crop=[[0,192],[0,192],[0,192]]", "microstructure.boundary=mirror")
    summary = ours(options.case("samples/bone128"), 2, options.folder, *whole)
    return {
        "wall": summary["wall"],
        "iterations": summary["effective"]["iterations"],
        "bytes": summary["peak_bytes"] / 192**3,
    }


def peers(options):
    """Whole processes on two cores: a compression test beside ParOSol, and a diffusivity beside TauFactor."""
    platens = ['microstructure.boundary=["free","free","clamped"]', "solver.discretization=hex8", "load.strain.zz=1"]
    pores = ["microstructure.crop=[[0,96],[0,96],[0,96]]", "load.gradient.x=1", "output.fields=[]"]
    return {
        "parosol": _beside(options, "parosol", options.case("samples/bone128"), platens, ("stress", "zz")),
        "taufactor": _beside(options, "taufactor", options.case("samples/pores"), pores, ("flux", "x")),
    }


def _beside(options, program, case, overrides, key):
    """We get the loosest power of ten as a tolerance that gives no larger a true error than the peer's."""

    def run(tolerance):
        summary = ours(case, 2, options.folder, *overrides, f"solver.tolerance={tolerance}")
        return summary["loads"][0][key[0]][key[1]], summary["loads"][0]["iterations"], summary["wall"]

    truth = run(1e-5)[0]  # a mean stress errs by about the square of the residual
    cell, image = Case.read(case, overrides).cell(Communicator()), options.folder / f"{program}.npy"
    np.save(image, cell.table.solid[cell.rows].T.astype(np.uint8))
    script = Path(__file__).with_name("peer_programs.py")
    output, peer_seconds = launch([options.peers, script, program, image, PEER_TOLERANCES[program], 2], 1)
    peer = json.loads(output.splitlines()[-1])
    peer_error = agree(np.array(peer["value"]), np.array(truth), 1e-3, program)
    for tolerance in (1e-2, 1e-3, 1e-4):
        value, iterations, seconds = run(tolerance)
        if abs(value / truth - 1) <= peer_error:
            break
    return {
        "tolerance": tolerance,
        "seconds": seconds,
        "iterations": iterations,
        "error": agree(np.array(value), np.array(truth), peer_error, "rpm-hpc"),
        "peer_tolerance": PEER_TOLERANCES[program],
        "peer_seconds": peer_seconds,
        "peer_iterations": peer["iterations"],
        "peer_error": peer_error,
    }
