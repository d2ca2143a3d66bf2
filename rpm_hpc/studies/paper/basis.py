"""Section 5.3: the size of RPM's basis against the grid, at a volume fraction of 1.2 %."""

from rpm_hpc.plots.picture import Picture
from rpm_hpc.studies.paper.lab import PAPER_RPM, Lab, Point
from rpm_hpc.studies.paper.outcome import METHODS, Claim, Outcome, add_legend, counts, curve, exponent, where

_CONTRASTS = (10, 100, 1e3)
# A logarithm of these grids' points fits a power of about this much, at most.
_LOGARITHMIC = 0.3


def run(lab: Lab) -> Outcome:
    sizes = lab.pick((32, 48, 64, 96, 128), (32, 64, 128, 256, 512))
    rows = lab.points([Point(m, k, size, 1 / 16) for m in (PAPER_RPM, "rpm") for k in _CONTRASTS for size in sizes])
    rows = [row | {"points": row["size"] ** 2} for row in rows]
    figure = Picture(10, 4)
    panels = figure.subplots(1, 2)
    by_contrast = {contrast: where(rows, method=PAPER_RPM, contrast=contrast) for contrast in _CONTRASTS}
    default = where(rows, method="rpm", contrast=1e3)
    for axes, column in zip(panels, ("basis_size", "evaluations")):
        for index, (contrast, runs) in enumerate(by_contrast.items()):
            curve(axes, runs, "points", column, f"paper, contrast {contrast:g}", f"C{index}")
        curve(axes, default, "points", column, f"{METHODS['rpm'][0]}, contrast 1000", "black")
        axes.set(xlabel="grid points", ylabel=column.replace("_", " "), xscale="log")
    add_legend(figure, panels[0])
    power, mildest = (exponent(by_contrast[contrast], "points", "basis_size") for contrast in (1e3, 10))
    measured = (
        f"at contrast 1e3 it has {counts(by_contrast[1e3], 'basis_size')} vectors on {sizes[0]} to {sizes[-1]} "
        f"points per side: a power of {power:.2f}; at contrast 10, of {mildest:.2f}"
    )
    paper = "The basis grows about as the logarithm of the points"
    return Outcome(rows, figure, [Claim(paper, measured, power < _LOGARITHMIC, mildest < _LOGARITHMIC)])
