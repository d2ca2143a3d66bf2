"""Section 5.3: cost against the fibre's volume fraction."""

import math

from rpm_hpc.plots.picture import Picture
from rpm_hpc.studies.paper.lab import PAPER_RPM, Lab, Point
from rpm_hpc.studies.paper.outcome import Claim, Outcome, add_legend, converged, cost_curves, counts, where

_METHODS = (PAPER_RPM, "rpm-classical", "rpm")
_CONTRASTS = (100, 1e3, 1e4)
_DIAMETERS = (1 / 16, 0.26, 0.5, 0.7, 0.9)


def run(lab: Lab) -> Outcome:
    size = lab.pick(64, 256)
    rows = lab.points([Point(m, k, size, d / 2) for m in _METHODS for k in _CONTRASTS for d in _DIAMETERS])
    rows = [row | {"percent": 100 * math.pi * row["radius"] ** 2} for row in rows]
    figure = Picture(12, 4)
    panels = figure.subplots(1, 3, sharey=True)
    for axes, contrast in zip(panels, _CONTRASTS):
        cost_curves(axes, where(rows, contrast=contrast), "percent", "evaluations", "volume fraction, %", "linear")
        axes.set_title(f"contrast {contrast:g}, on {size} x {size}")
    add_legend(figure, panels[0])
    densest = where(rows, contrast=1e4, radius=0.45)
    dense = [[row for row in where(rows, method=_METHODS[0], contrast=k) if row["percent"] > 5] for k in _CONTRASTS]
    seconds = [[row["seconds"] for row in runs] for runs in dense if converged(runs) == runs]
    spreads = [max(times) / min(times) for times in seconds]
    claims = [
        Claim(
            "RPM converges easily at contrast 1e4 and 63.6 %",
            f"evaluations of the paper's, the guarded and the default RPM: {counts(densest)}",
            densest[0]["status"] == "converged",
        ),
        Claim(
            "Above 5 % the time hardly depends on the fraction",
            f"it varies by factors of {', '.join(f'{s:.1f}' for s in spreads)} "
            f"at the {len(spreads)} contrasts where all runs converged",
            max(spreads, default=math.inf) < 2,
            min(spreads, default=math.inf) < 2,
        ),
    ]
    return Outcome(rows, figure, claims)
