"""Section 5.1: cost against contrast, with fitted exponents."""

from rpm_hpc.plots.picture import Picture
from rpm_hpc.studies.paper.lab import Lab, Point
from rpm_hpc.studies.paper.outcome import Claim, Outcome, add_legend, converged, cost_curves, exponent, where

_METHODS = ("classical", "accelerated", "rpm-classical:paper", "rpm-classical", "rpm")
# How far a fitted exponent may be from the paper's.
_SLACK = 0.15


def run(lab: Lab) -> Outcome:
    size, contrasts = lab.pick((128, (10, 30, 100, 300, 1e3, 3e3, 1e4)), (256, (10, 30, 100, 300, 1e3, 3e3, 1e4, 1e5)))
    rows = lab.points([Point(method, contrast, size) for method in _METHODS for contrast in contrasts])
    figure = Picture(12, 4)
    panels = figure.subplots(1, 3)
    for axes, cost in zip(panels, ("iterations", "evaluations", "seconds")):
        cost_curves(axes, rows, "contrast", cost, f"contrast, on {size} x {size}")
    add_legend(figure, panels[0])
    fits = {
        m: [exponent(where(rows, method=m), "contrast", cost) for cost in ("evaluations", "seconds")] for m in _METHODS
    }
    claims = [
        Claim(
            text,
            f"exponent {fits[method][0]:.2f} in evaluations, {fits[method][1]:.2f} in time{more}",
            abs(fits[method][1] - power) <= _SLACK,
        )
        for text, method, power, more in (
            ("The classical scheme's cost grows as K", "classical", 1.0, ""),
            ("The accelerated scheme's cost grows as K^0.5", "accelerated", 0.5, ""),
            (
                "RPM's time grows as K^0.43",
                "rpm-classical:paper",
                0.43,
                f" (default rpm: {fits['rpm'][0]:.2f} in evaluations)",
            ),
        )
    ]
    seconds = {(row["method"], row["contrast"]): row["seconds"] for row in converged(rows)}
    wins = [
        k for k in contrasts if seconds.get(("rpm-classical:paper", k), 1e99) < seconds.get(("accelerated", k), 1e99)
    ]
    measured = (
        f"RPM is the faster at contrast {', '.join(f'{k:g}' for k in wins)}" if wins else "RPM is never the faster"
    )
    claims.append(Claim("RPM overtakes the accelerated scheme above contrast 1e3", measured, contrasts[-1] in wins))
    return Outcome([row | {"exponent_of_evaluations": fits[row["method"]][0]} for row in rows], figure, claims)
