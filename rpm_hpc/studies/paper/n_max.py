"""Section 5.2: n_max fixed against the best, and the best against grid size."""

from rpm_hpc.plots.picture import Picture
from rpm_hpc.studies.paper.lab import PAPER_RPM, Lab, Point, Row
from rpm_hpc.studies.paper.outcome import METHODS, Claim, Outcome, add_legend, converged, curve, in_words, where


def run(lab: Lab) -> Outcome:
    choices = lab.pick([1, 2, 3, 5, 7, 10, 15, 20, 30, 50], list(range(1, 51)))
    size, contrasts = lab.pick((128, (10, 100, 1e3)), (256, (10, 100, 1e3, 1e4)))
    sizes = lab.pick((32, 64, 96, 128), (32, 64, 128, 256, 512))
    cells = [(contrast, size) for contrast in contrasts] + [(50, length) for length in sizes]
    points = [Point(PAPER_RPM, *cell, n_max=n_max) for cell in cells for n_max in choices]
    rows = lab.points(points + [Point("rpm", *cell) for cell in cells])

    def best(cost: str, **cell: float) -> Row:
        runs = where(rows, method=PAPER_RPM, **cell)
        return min(converged(runs) or runs, key=lambda row: row[cost])

    figure = Picture(12, 4)
    *panels, last = figure.subplots(1, 3)
    others = [row for row in rows if row["contrast"] != 50]
    fixed, default = where(others, n_max=10), where(others, method="rpm")
    for axes, cost in zip(panels, ("evaluations", "seconds")):
        curve(axes, fixed, "contrast", cost, "rpm-classical, paper, n_max = 10", "C3")
        curve(axes, [best(cost, contrast=k) for k in contrasts], "contrast", cost, "the same, best n_max", "C4")
        curve(axes, default, "contrast", cost, *METHODS["rpm"])
        axes.set(xlabel=f"contrast, on {size} x {size}", ylabel=cost, xscale="log", yscale="log")
    chosen = {cost: [best(cost, contrast=50, size=length) for length in sizes] for cost in ("seconds", "evaluations")}
    for (cost, runs), colour in zip(chosen.items(), ("C4", "C5")):
        curve(last, runs, "size", "n_max", f"by {cost}", colour)
    last.set(xlabel="grid points per side, at contrast 50", ylabel="best n_max")
    last.legend()
    add_legend(figure, panels[0])
    loss = [row["seconds"] / best("seconds", contrast=row["contrast"])["seconds"] for row in fixed]
    found = [row["n_max"] for row in chosen["seconds"]]
    claims = [
        Claim(
            "n_max = 10 is nearly as fast as the best n_max",
            f"it takes {min(loss):.1f} to {max(loss):.1f} times as long",
            max(loss) < 1.5,
            max(loss) < 3,
        ),
        Claim(
            "The best n_max grows with the grid",
            f"the fastest is {in_words(found)} on {in_words(sizes)} points per side",
            found == sorted(found) and found[-1] > found[0],
            found[-1] > found[0],
        ),
    ]
    return Outcome(rows, figure, claims)
