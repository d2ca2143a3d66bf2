"""Makes docs/performance.md from the benchmark's data."""

from collections import defaultdict
from pathlib import Path

import jinja2

from benchmarks.measures import RANKS, SIZES


def row(measure, figures, unit, digits=1):
    """The measure, and its figure on 1 and on 2 ranks."""
    return measure, *("" if figure is None else f"{figure:.{digits}f}{unit}" for figure in figures)


def find(data, *keys):
    """None where a measure has not been recorded."""
    for key in keys:
        data = data and data.get(key)
    return data


def headlines(data):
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
            row(f"Tensor of `{name}`, sooner than with `green`", both("porous", name, "ratio"), " x"),
            row("Its peak memory per added voxel", both("porous", name, "added_bytes"), " B", digits=0),
            row("Its whole peak per voxel", both("porous", name, "bytes"), " B", digits=0),
        ]
    rows += [
        row("Whole peak per voxel of `bone192`, mirrored", on_two("bone", "bytes"), " B", digits=0),
        row("`auto` over `green` on the other cases, at worst", [None, slowest_choice], " x", digits=2),
        row("Stiffness of `spheres128`, sooner than FANS", both("answer", "spheres128", "ratio"), " x"),
        row("Its speed-up on 2 ranks", [None, speed_up("ours")], " x", digits=2),
        row("FANS's own", [None, speed_up("fans")], " x", digits=2),
        row("Speed-up on 2 threads", [find(data, "threads", "speed_up"), None], " x", digits=2),
        row("Slowest over fastest size, per voxel", spreads, " x", digits=2),
        row("Peak memory per added voxel, one load", both("memory", "load"), " B", digits=0),
        row("The same for the tensor", both("memory", "tensor"), " B", digits=0),
    ]
    for kind in ("mirror", "clamped"):
        rows += [
            row(f"A `{kind}` iteration over a periodic one", both("boundaries", f"{kind}_time"), " x", digits=2),
            row("Its peak memory over that one's", both("boundaries", f"{kind}_memory"), " x", digits=2),
        ]
    return [
        *rows,
        row("Plastic path of `spheres64`, sooner than FANS", on_two("paths", "64", "ratio"), " x"),
        row("The same at 128³", on_two("paths", "128", "ratio"), " x"),
        row("Its peak memory per added voxel", [None, path_bytes], " B", digits=0),
        row("Start-up to the first iteration, warm caches", both("startup", "warm"), " s"),
        row("The same, cold caches", both("startup", "cold"), " s"),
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
    path.write_text(template.render(**data, headlines=headlines(data), machines=machines(data), grids=SIZES) + "\n")
