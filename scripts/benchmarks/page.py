"""Makes docs/performance.md from the benchmark's data."""

from pathlib import Path

import jinja2

from benchmarks.measures import RANKS, SIZES


def targets(data):
    """Each row: the measure, its target, the figure on 1 and on 2 ranks, and whether both meet it."""
    steps, answer, memory, start = (data[key] for key in ("iteration", "answer", "memory", "startup"))

    def row(measure, figures, unit, least=0, most=float("inf"), digits=1):
        target = f"at least {least:.3g}{unit}" if least else f"at most {most:g}{unit}"
        shown = [f"{figure:.{digits}f}{unit}" if figure else "" for figure in figures]
        return (
            measure,
            target,
            *shown,
            "yes" if all(least <= figure <= most for figure in filter(None, figures)) else "**no**",
        )

    def both(found, key):
        return [found[f"{key}_{ranks}"] for ranks in RANKS]

    costs = [[data["sizes"][f"{size}_{ranks}"] for size in SIZES] for ranks in RANKS]
    spheres = steps["spheres128 hex8r"]
    return [
        row("Faster than FANS per iteration, `hex8r`", both(spheres, "ratio"), " x", 2.5),
        row("The same, `hex8`", both(steps["spheres128 hex8"], "ratio"), " x", 2),
        row("The same, `hex8` on `cast_iron`", both(steps["cast_iron hex8"], "ratio"), " x", 2),
        row("Faster than FANS to the stiffness within 1e-6", both(answer["spheres128"], "ratio"), " x", 5),
        row("The same on `electrode`, with true pores", both(answer["electrode"], "ratio"), " x", 3),
        row(
            "Speed-up on 2 ranks, against FANS's own",
            [None, spheres["ours_speed_up"]],
            " x",
            spheres["fans_speed_up"],
            digits=2,
        ),
        row("Peak memory per added voxel, one load", both(memory, "load"), " B", most=150, digits=0),
        row("The same for the tensor", both(memory, "tensor"), " B", most=200, digits=0),
        row(
            "Slowest over fastest size, per voxel", [max(cost) / min(cost) for cost in costs], " x", most=1.5, digits=2
        ),
        row("Peak memory of one load on 512³", [None, data["large"]["peak_bytes"] / 2**30], " GiB", most=24),
        row("Start-up to the first iteration, warm caches", both(start, "warm"), " s", most=2),
        row("The same, cold caches", both(start, "cold"), " s", most=30),
        row(
            "An iteration over six bare double-precision FFTs",
            [data["floor"]["over_float64"], None],
            " x",
            most=3,
            digits=2,
        ),
    ]


def write_page(data, path):
    template = jinja2.Template(
        Path(__file__).with_name("page.md").read_text(), undefined=jinja2.StrictUndefined, trim_blocks=True
    )
    path.write_text(template.render(**data, targets=targets(data), grids=SIZES) + "\n")
