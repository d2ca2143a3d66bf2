"""Section 5.1: cost against contrast, with fitted exponents."""

import math

from rpm_hpc.plots.picture import Picture
from rpm_hpc.studies.paper.lab import PAPER_RPM, Lab, Point
from rpm_hpc.studies.paper.outcome import Claim, Outcome, add_legend, converged, cost_curves, exponent, where

_METHODS = ("classical", "accelerated", PAPER_RPM, "rpm-classical", "rpm")
# What the paper says of each method, and the exponent that it gives.
_CLAIMS = {
    "classical": ("The classical scheme's cost grows as K", 1.0),
    "accelerated": ("The accelerated scheme's cost grows as K^0.5", 0.5),
    PAPER_RPM: ("RPM's time grows as K^0.43", 0.43),
}
# A fitted exponent may be this far from the paper's.
_SLACK = 0.15


def run(lab: Lab) -> Outcome:
    size, contrasts = lab.pick((128, (10, 30, 100, 300, 1e3, 3e3, 1e4)), (256, (10, 30, 100, 300, 1e3, 3e3, 1e4, 1e5)))
    rows = lab.points([Point(method, contrast, size) for method in _METHODS for contrast in contrasts])
    figure = Picture(12, 4)
    panels = figure.subplots(1, 3)
    for axes, cost in zip(panels, ("iterations", "evaluations", "seconds")):
        cost_curves(axes, rows, "contrast", cost, f"contrast, on {size} x {size}")
    add_legend(figure, panels[0])
    work = {method: exponent(where(rows, method=method), "contrast", "evaluations") for method in _METHODS}
    claims = []
    for method, (paper, power) in _CLAIMS.items():
        time = exponent(where(rows, method=method), "contrast", "seconds")
        measured = f"exponent {work[method]:.2f} in evaluations, {time:.2f} in time"
        measured += f" (default rpm: {work['rpm']:.2f} in evaluations)" if method == PAPER_RPM else ""
        claims.append(Claim(paper, measured, abs(time - power) <= _SLACK))
    seconds = {(row["method"], row["contrast"]): row["seconds"] for row in converged(rows)}
    wins = [k for k in contrasts if seconds.get((PAPER_RPM, k), math.inf) < seconds.get(("accelerated", k), math.inf)]
    faster = ", ".join(f"{k:g}" for k in wins)
    measured = f"RPM is the faster at contrast {faster}" if wins else "RPM is never the faster"
    claims.append(Claim("RPM overtakes the accelerated scheme above contrast 1e3", measured, contrasts[-1] in wins))
    return Outcome([row | {"exponent_of_evaluations": work[row["method"]]} for row in rows], figure, claims)
