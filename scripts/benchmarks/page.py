"""Makes docs/performance.md from the benchmark's data."""

import math
from pathlib import Path

import jinja2

from benchmarks.measures import RANKS, SIZES


def row(measure, figures, unit, least=0, most=math.inf, digits=1):
    """The measure, its target, the figure on 1 and on 2 ranks, and whether both meet it."""
    target = f"at least {least:.3g}{unit}" if least else f"at most {most:g}{unit}"
    shown = ["" if figure is None else f"{figure:.{digits}f}{unit}" for figure in figures]
    met = all(least <= figure <= most for figure in figures if figure is not None)
    return measure, target, *shown, "yes" if met else "**no**"


def both(found, key):
    return [found[f"{key}_{ranks}"] for ranks in RANKS]


def targets(data):
    spheres, memory, faces, bone = data["answer"]["spheres128"], data["memory"], data["boundaries"], data["bone"]
    costs = [[data["sizes"][f"{size}_{ranks}"] for size in SIZES] for ranks in RANKS]
    speed_up = {who: spheres[f"{who}_1"] / spheres[f"{who}_2"] for who in ("ours", "fans")}
    rows = []
    for name, found in data["porous"].items():
        rows += [
            row(f"Tensor of `{name}`, sooner than with `green`", both(found, "ratio"), " x", least=3),
            row("Its iterations", both(found, "iterations"), "", most=400, digits=0),
            row(
                "Its peak memory per voxel, the processes' own included", both(found, "bytes"), " B", most=300, digits=0
            ),
        ]
    rows += [
        row("Iterations of the whole `bone192`, mirrored", [None, bone["iterations"]], "", most=400, digits=0),
        row("Its peak memory per voxel", [None, bone["bytes"]], " B", most=300, digits=0),
        row("Stiffness of `spheres128`, sooner than FANS", both(spheres, "ratio"), " x", least=8),
        row("Its speed-up on 2 ranks, against FANS's", [None, speed_up["ours"]], " x", speed_up["fans"], digits=2),
        row("Speed-up on 2 threads", [data["threads"]["speed_up"], None], " x", least=1.6, digits=2),
        row("Slowest over fastest size, per voxel", [max(c) / min(c) for c in costs], " x", most=1.5, digits=2),
        row("Peak memory per added voxel, one load", both(memory, "load"), " B", most=100, digits=0),
        row("The same for the tensor", both(memory, "tensor"), " B", most=150, digits=0),
    ]
    for boundary in ("mirror", "clamped"):
        rows += [
            row(
                f"A `{boundary}` iteration over a periodic one",
                both(faces, f"{boundary}_time"),
                " x",
                most=1.6,
                digits=2,
            ),
            row("Its peak memory over that one's", both(faces, f"{boundary}_memory"), " x", most=1.15, digits=2),
        ]
    return [
        *rows,
        row("Plastic path of `spheres64`, sooner than FANS", [None, data["paths"]["64"]["ratio"]], " x", least=8),
        row("The same at 128³", [None, data["paths"]["128"]["ratio"]], " x", least=15),
        row("Start-up to the first iteration, warm caches", both(data["startup"], "warm"), " s", most=2),
        row("The same, cold caches", both(data["startup"], "cold"), " s", most=30),
    ]


def write_page(data, path):
    template = jinja2.Template(
        Path(__file__).with_name("page.md").read_text(), undefined=jinja2.StrictUndefined, trim_blocks=True
    )
    path.write_text(template.render(**data, targets=targets(data), grids=SIZES) + "\n")
