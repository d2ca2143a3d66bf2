"""A path's curve, in words and tables."""

from collections.abc import Sequence

import numpy as np

from rpm_hpc.report.layout import Rows, aligned, number
from rpm_hpc.summary.path import Increment, OffsetYield
from rpm_hpc.summary.run import Summary

_MOST_ROWS = 40
# A component is shown if its stress, or its work, comes to this share of the largest.
_SHOWN_SHARE = 0.05


def path_blocks(summary: Summary) -> list[str]:
    blocks = [aligned(curve_rows(summary.increments))] if summary.increments else []
    return [*blocks, yield_words(summary.offset_yield)] if summary.offset_yield else blocks


def path_verdict(summary: Summary) -> str:
    """Of a path that has not come to its end."""
    increments = summary.increments or []
    if not increments or increments[-1].converged:
        return (
            f"{summary.case}: NOT FINISHED. The path stopped, or is still running, after increment {len(increments)}."
        )
    return (
        f"{summary.case}: NOT CONVERGED in increment {len(increments)} ({increments[-1].status}). The earlier "
        "increments hold; its own figures are those of the last equilibrium before it."
    )


def main_components(increments: Sequence[Increment]) -> list[str]:
    """Up to three that carry the load, the largest first. In a cell that only expands, the largest strain."""
    strains, stresses = (
        np.abs(np.array([list(getattr(increment, word).values()) for increment in increments], float)).max(axis=0)
        for word in ("strain", "stress")
    )
    names = list(increments[0].strain)
    local = [
        abs(value or 0) for increment in increments for means in increment.phases for value in means.stress.values()
    ]
    if stresses.max() <= 1e-3 * max(local):
        return [names[np.argmax(strains)]]
    order = np.argsort(-stresses, kind="stable")[:3]
    return [names[index] for index in order if stresses[index] >= _SHOWN_SHARE * stresses.max()]


def curve_rows(increments: Sequence[Increment]) -> Rows:
    """A long path is thinned evenly."""
    components, warms = main_components(increments), any(increment.temperature_change for increment in increments)
    names = [f"{word} {component}" for component in components for word in ("strain", "stress")]
    rows = [["Increment", "step", "time", *(["temperature"] if warms else []), *names, "iterations"]]
    for index in np.unique(np.linspace(0, len(increments) - 1, _MOST_ROWS).round().astype(int)):
        entry = increments[index]
        values = [entry.time, entry.temperature_change] if warms else [entry.time]
        means = [part[component] for component in components for part in (entry.strain, entry.stress)]
        label = f"{index + 1}" if entry.converged else f"{index + 1}, NOT CONVERGED"
        work = f"{entry.iterations}, {entry.cuts} cuts" if entry.cuts else str(entry.iterations)
        rows.append([label, str(entry.step), *(number(value, 5) for value in (*values, *means)), work])
    return rows


def yield_words(found: OffsetYield) -> str:
    kind = "von Mises" if found.component == "equivalent" else found.component
    return (
        f"{100 * found.offset:g} % offset yield stress ({kind}): {number(found.stress, 4)}, at strain "
        f"{number(found.strain, 4)}; elastic slope {number(found.modulus, 4)}."
    )
