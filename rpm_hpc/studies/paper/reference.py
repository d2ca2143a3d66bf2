"""Section 5.5: cost against the reference medium's modulus."""

from rpm_hpc.plots.picture import Picture
from rpm_hpc.studies.paper.lab import Lab, Point
from rpm_hpc.studies.paper.outcome import METHODS, Claim, Outcome, add_legend, converged, cost_curves, in_words, where

_METHODS = ("accelerated", "rpm-accelerated:paper", "rpm-accelerated", "rpm")
_CONTRASTS = (10, 100, 1e3, 1e4)


def run(lab: Lab) -> Outcome:
    steps = lab.pick(6, 16)
    powers = [n / steps for n in range(steps + 1)]
    rows = lab.points([Point(m, k, reference=k**power) for m in _METHODS for k in _CONTRASTS for power in powers])
    figure = Picture(13, 4)
    panels = figure.subplots(1, 4, sharey=True)
    for axes, contrast in zip(panels, _CONTRASTS):
        cost_curves(axes, where(rows, contrast=contrast), "reference", "evaluations", "reference / matrix modulus")
        axes.axvline(contrast**0.5, color="grey", linestyle=":", label="geometric mean")
        axes.set_title(f"contrast {contrast:g}")
    add_legend(figure, panels[0])
    spreads, failures = {}, {}
    for method in _METHODS:
        costs = [[row["evaluations"] for row in where(rows, method=method, contrast=k)] for k in _CONTRASTS]
        spreads[method] = max(max(cost) / min(cost) for cost in costs)
        failures[method] = len(where(rows, method=method)) - len(converged(where(rows, method=method)))
    bare = [where(rows, method="accelerated", contrast=contrast) for contrast in _CONTRASTS]
    best = [min(runs, key=lambda row: row["evaluations"]) for runs in bare]
    ratios = [row["reference"] / row["contrast"] ** 0.5 for row in best]
    near = [0.5 < ratio < 2 for ratio in ratios]
    claims = [
        Claim(
            "RPM is far less sensitive to the reference than the accelerated scheme",
            "worst over best cost, and runs that failed: "
            + "; ".join(f"{METHODS[m][0]} {spreads[m]:.1f}, {failures[m]}" for m in _METHODS),
            spreads[_METHODS[1]] < spreads["accelerated"] / 2 and not failures[_METHODS[1]],
            spreads[_METHODS[1]] < spreads["accelerated"],
        ),
        Claim(
            "The geometric mean is the best reference at low contrast, but not at 1e3 and 1e4",
            f"the best over the geometric mean is {in_words(ratios, '.2f')} at contrast 10 to 1e4",
            near == [True, True, False, False],
            not near[-1],
        ),
    ]
    return Outcome(rows, figure, claims)
