"""Section 5.3: the size of RPM's basis against the grid, at a volume fraction of 1.2 %."""

from rpm_hpc.plots.picture import Picture
from rpm_hpc.studies.paper.lab import Lab, Point
from rpm_hpc.studies.paper.outcome import METHODS, Claim, Outcome, add_legend, counts, curve, exponent, where

_PAPER = "rpm-classical:paper"
_CONTRASTS = (10, 100, 1e3)
# A logarithm of these grids' points fits a power of about this much, at most.
_LOGARITHMIC = 0.3


def run(lab: Lab) -> Outcome:
    sizes = lab.pick((32, 48, 64, 96, 128), (32, 64, 128, 256, 512))
    rows = lab.points([Point(m, k, size, 1 / 16) for m in (_PAPER, "rpm") for k in _CONTRASTS for size in sizes])
    rows = [row | {"points": row["size"] ** 2} for row in rows]
    figure = Picture(10, 4)
    panels = figure.subplots(1, 2)
    for axes, column in zip(panels, ("basis_size", "evaluations")):
        for index, contrast in enumerate(_CONTRASTS):
            curve(
                axes,
                where(rows, method=_PAPER, contrast=contrast),
                "points",
                column,
                f"paper, contrast {contrast:g}",
                f"C{index}",
            )
        curve(
            axes,
            where(rows, method="rpm", contrast=1e3),
            "points",
            column,
            f"{METHODS['rpm'][0]}, contrast 1000",
            "black",
        )
        axes.set(xlabel="grid points", ylabel=column.replace("_", " "), xscale="log")
    add_legend(figure, panels[0])
    stiffest = where(rows, method=_PAPER, contrast=1e3)
    power = exponent(stiffest, "points", "basis_size")
    measured = (
        f"at contrast 1e3 it has {counts(stiffest, 'basis_size')} vectors "
        f"on {sizes[0]} to {sizes[-1]} points per side: a power of {power:.2f}"
    )
    mildest = exponent(where(rows, method=_PAPER, contrast=10), "points", "basis_size")
    measured += f"; at contrast 10, of {mildest:.2f}"
    claim = Claim(
        "The basis grows about as the logarithm of the points", measured, power < _LOGARITHMIC, mildest < _LOGARITHMIC
    )
    return Outcome(rows, figure, [claim])
