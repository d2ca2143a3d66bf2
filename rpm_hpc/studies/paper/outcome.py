"""What a study finds, and the means of drawing it."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from rpm_hpc.plots.picture import Picture
from rpm_hpc.studies.paper.lab import Row

#: Each method's name in figures, and its colour.
METHODS = {
    "classical": ("classical", "C0"),
    "accelerated": ("accelerated", "C1"),
    "gradient-flow": ("gradient flow", "C0"),
    "rpm-classical:paper": ("rpm-classical, paper", "C3"),
    "rpm-accelerated:paper": ("rpm-accelerated, paper", "C3"),
    "rpm-gradient-flow:paper": ("rpm-gradient-flow, paper", "C3"),
    "rpm-classical": ("rpm-classical, guarded", "C2"),
    "rpm-accelerated": ("rpm-accelerated, guarded", "C2"),
    "rpm-gradient-flow": ("rpm-gradient-flow, guarded", "C2"),
    "rpm": ("rpm (default)", "black"),
}


@dataclass(frozen=True)
class Claim:
    """What the paper says, what was measured, and whether the first follows from the second."""

    paper: str
    measured: str
    holds: bool
    #: Whether something of it remains where it does not hold as stated.
    partly: bool = False

    @property
    def verdict(self) -> str:
        return "yes" if self.holds else "partly" if self.partly else "no"


@dataclass(frozen=True)
class Outcome:
    rows: list[Row]
    figure: Picture
    claims: list[Claim]


def where(rows: Sequence[Row], **values: Any) -> list[Row]:
    return [row for row in rows if all(row[key] == value for key, value in values.items())]


def converged(rows: Sequence[Row]) -> list[Row]:
    return where(rows, status="converged")


def in_words(values: Iterable[Any], format: str = "") -> str:
    return ", ".join(f"{value:{format}}" for value in values)


def counts(rows: Sequence[Row], column: str = "evaluations") -> str:
    """A column in words; a run that did not converge shows why."""
    return in_words(row[column] if row["status"] == "converged" else row["status"] for row in rows)


def exponent(rows: Sequence[Row], x: str, y: str) -> float:
    """The slope of the best line through the converged runs, on logarithmic axes; NaN with fewer than two."""
    points = np.log([[row[x], row[y]] for row in converged(rows)])
    return float(np.polyfit(points[:, 0], points[:, 1], 1)[0]) if len(points) > 1 else np.nan


def curve(axes: Any, rows: Sequence[Row], x: str, y: str, label: str, colour: str) -> None:
    """Draw a line through the converged runs, and a cross for each of the others."""
    good, failed = converged(rows), [row for row in rows if row["status"] != "converged"]
    axes.plot([row[x] for row in good], [row[y] for row in good], "o-", color=colour, label=label, markersize=4)
    axes.plot([row[x] for row in failed], [row[y] for row in failed], "x", color=colour)


def cost_curves(axes: Any, rows: Sequence[Row], x: str, y: str, x_label: str, x_scale: str = "log") -> None:
    """Draw one :func:`curve` per method."""
    for method in dict.fromkeys(row["method"] for row in rows):
        curve(axes, where(rows, method=method), x, y, *METHODS[method])
    axes.set(xlabel=x_label, ylabel=y, xscale=x_scale, yscale="log")


def add_legend(figure: Picture, axes: Any) -> None:
    axes.plot([], [], "x", color="grey", label="capped or diverged")
    figure.legend_below(axes)
