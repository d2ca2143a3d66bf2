"""Makes docs/performance.md from the benchmark's data."""

import math
from collections import defaultdict
from pathlib import Path

import jinja2

from benchmarks.measures import RANKS, SIZES


def row(measure, figures, unit, least=0, most=math.inf, digits=1):
    """The measure, its target, the figure on 1 and on 2 ranks, and whether those that were measured meet it."""
    target = f"at least {least:.3g}{unit}" if least else f"at most {most:g}{unit}"
    shown = ["" if figure is None else f"{figure:.{digits}f}{unit}" for figure in figures]
    met = [least <= figure <= most for figure in figures if figure is not None]
    if not met:
        return measure, target, *shown, "not measured"
    return measure, target, *shown, "yes" if all(met) else "**no**"


def find(data, *keys):
    """None where a measure has not been recorded."""
    for key in keys:
        data = data and data.get(key)
    return data


def targets(data):
    def both(*keys):
        return [find(data, *keys[:-1], f"{keys[-1]}_{ranks}") for ranks in RANKS]

    def on_two(*keys):
        return [None, find(data, *keys)]

    def speed_up(program):
        one, two = both("answer", "spheres128", program)
        return one and two and one / two

    costs = [[find(data, "sizes", f"{size}_{ranks}") for size in SIZES] for ranks in RANKS]
    spreads = [max(cost) / min(cost) if all(cost) else None for cost in costs]
    choices = find(data, "choices")
    slowest_choice = choices and max(
        case["seconds"] / case["green"] if "green" in case else 1 for case in choices.values()
    )
    small, large = (find(data, "paths", size, "bytes") for size in ("64", "128"))
    path_bytes = small and large and (8 * large - small) / 7  # the larger grid has eight times the voxels
    rows = []
    for name in ("bone128", "electrode96"):
        rows += [
            row(f"Tensor of `{name}`, sooner than with `green`", both("porous", name, "ratio"), " x", least=3),
            row("Its iterations", both("porous", name, "iterations"), "", most=400, digits=0),
            row("Its peak memory per added voxel", both("porous", name, "added_bytes"), " B", most=300, digits=0),
            row("Its whole peak per voxel", both("porous", name, "bytes"), " B", most=300, digits=0),
        ]
    rows += [
        row("Iterations of the whole `bone192`, mirrored", on_two("bone", "iterations"), "", most=400, digits=0),
        row("Its whole peak per voxel", on_two("bone", "bytes"), " B", most=300, digits=0),
        row("`auto` over `green` on the other cases, at worst", [None, slowest_choice], " x", most=1.1, digits=2),
        row("Stiffness of `spheres128`, sooner than FANS", both("answer", "spheres128", "ratio"), " x", least=8),
        row(
            "Its speed-up on 2 ranks, against FANS's", [None, speed_up("ours")], " x", speed_up("fans") or 1.8, digits=2
        ),
        row("Speed-up on 2 threads", [find(data, "threads", "speed_up"), None], " x", least=1.6, digits=2),
        row("Slowest over fastest size, per voxel", spreads, " x", most=1.5, digits=2),
        row("Peak memory per added voxel, one load", both("memory", "load"), " B", most=100, digits=0),
        row("The same for the tensor", both("memory", "tensor"), " B", most=150, digits=0),
    ]
    for kind in ("mirror", "clamped"):
        rows += [
            row(
                f"A `{kind}` iteration over a periodic one",
                both("boundaries", f"{kind}_time"),
                " x",
                most=1.6,
                digits=2,
            ),
            row("Its peak memory over that one's", both("boundaries", f"{kind}_memory"), " x", most=1.15, digits=2),
        ]
    return [
        *rows,
        row("Plastic path of `spheres64`, sooner than FANS", on_two("paths", "64", "ratio"), " x", least=8),
        row("The same at 128³", on_two("paths", "128", "ratio"), " x", least=15),
        row("Its peak memory per added voxel", [None, path_bytes], " B", most=250, digits=0),
        row("Start-up to the first iteration, warm caches", both("startup", "warm"), " s", most=2),
        row("The same, cold caches", both("startup", "cold"), " s", most=30),
    ]


def machines(data):
    """The measures that each machine made; first the machine that made the most."""
    made = defaultdict(list)
    for key, machine in data.items():
        if key.endswith("_machine"):
            made[machine].append(key.removesuffix("_machine"))
    return sorted(made.items(), key=lambda entry: -len(entry[1]))


def write_page(data, path):
    template = jinja2.Template(
        Path(__file__).with_name("page.md").read_text(), undefined=jinja2.StrictUndefined, trim_blocks=True
    )
    path.write_text(template.render(**data, targets=targets(data), machines=machines(data), grids=SIZES) + "\n")
