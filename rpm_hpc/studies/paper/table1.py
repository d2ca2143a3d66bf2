"""Table 1: the accelerated scheme, bare and under RPM, on 64 x 64."""

from rpm_hpc.plots.picture import Picture
from rpm_hpc.studies.paper.lab import Lab, Point
from rpm_hpc.studies.paper.outcome import Claim, Outcome, add_legend, converged, cost_curves, counts, in_words, where

_CONTRASTS = (500, 1e3, 5e3, 1e4, 5e4, 1e5)
_PAPER = "rpm-accelerated:paper"
_PRINTED = {"accelerated": (234, 335, 335, 1136, 2741, 3863), _PAPER: (83, 81, 81, 82, 82, 161)}
# The paper does not state its n_max; this one gives its counts.
_N_MAX = 15


def run(lab: Lab) -> Outcome:
    methods = {"accelerated": None, _PAPER: _N_MAX, "rpm-accelerated": None, "rpm": None}
    points = [Point(method, contrast, n_max=n_max) for method, n_max in methods.items() for contrast in _CONTRASTS]
    table = lab.points(points)
    choices = (3, 8, 10, 11, 12, 15, 19, 39, 79)
    sweep = lab.points([Point(method, 1e4, n_max=n) for method in (_PAPER, "rpm-accelerated") for n in choices])
    figure = Picture(12, 4)
    panels = figure.subplots(1, 3)
    for axes, cost in zip(panels, ("iterations", "evaluations")):
        cost_curves(axes, table, "contrast", cost, "contrast")
    cost_curves(panels[2], sweep, "n_max", "evaluations", "n_max, at contrast 1e4", "linear")
    panels[2].axhline(where(table, method="rpm", contrast=1e4)[0]["evaluations"], color="black")
    claims = []
    for (method, printed), name in zip(_PRINTED.items(), ("The accelerated scheme", "RPM round it")):
        runs, label = where(table, method=method), "as printed" if method == _PAPER else ""
        panels[0].plot(_CONTRASTS, printed, "s", fillstyle="none", color="grey", label=label)
        misses = [row["contrast"] for row, n in zip(runs, printed) if abs(row["iterations"] - n) > 2]
        measured = counts(runs, "iterations") + (f"; it differs at contrast {in_words(misses, 'g')}" if misses else "")
        claims.append(Claim(f"{name} takes {in_words(printed)} iterations", measured, not misses, len(misses) == 1))
    add_legend(figure, panels[0])
    paper, guarded = (where(sweep, method=method) for method in (_PAPER, "rpm-accelerated"))
    bare = where(table, method="accelerated", contrast=1e4)[0]["evaluations"]
    measured = (
        f"at contrast 1e4 the bare scheme takes {bare} evaluations. For n_max = {in_words(choices)} "
        f"the paper's RPM takes {counts(paper)}, and the guarded {counts(guarded)}"
    )
    helps = converged(paper) == paper and max(row["evaluations"] for row in paper) < bare
    helps_as_printed = where(paper, n_max=_N_MAX)[0]["evaluations"] < bare
    claims.append(Claim("RPM speeds up the accelerated scheme", measured, helps, helps_as_printed))
    return Outcome(table + sweep, figure, claims)
