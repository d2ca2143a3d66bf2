"""Draws a path's curves."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import NDArray

from rpm_hpc.plots.colours import phase_colours
from rpm_hpc.plots.picture import literal
from rpm_hpc.report.path_text import stress_error
from rpm_hpc.report.phase_text import solid_phases
from rpm_hpc.summary.path import Increment
from rpm_hpc.summary.run import Summary
from rpm_hpc.summary.units import titled, unit_of

_MOST_PHASES = 8
# Increments get a dot each, up to this many.
_MOST_DOTS = 100


def draw_curves(figure: Figure, summary: Summary, names: Sequence[str], component: str) -> None:
    """Stress against strain, and both against time: the cell's and each solid phase's, whose ``names`` are given."""
    increments = summary.increments or []
    times = np.array([0.0, *(increment.time for increment in increments)])
    cell = {"color": "black", "marker": "." if len(increments) <= _MOST_DOTS else "", "label": "the cell", "zorder": 3}
    lines: list[tuple[NDArray, dict[str, Any]]] = [(_curve(increments, component, None), cell)]
    colours = phase_colours(summary.phases)
    for index in list(solid_phases(summary))[:_MOST_PHASES] if len(summary.phases) > 1 else ():
        style = {"color": colours[index], "linewidth": 1.2, "label": f" {names[index]}"}
        lines.append((_curve(increments, component, index), style))
    curve, stresses, strains = figure.subplots(1, 3)
    for (strain, stress), keys in lines:
        curve.plot(strain, stress, **keys)
        stresses.plot(times, stress, **keys | {"label": None})
        strains.plot(times, strain, **keys | {"label": None})
    if not increments[-1].converged:
        curve.plot(*lines[0][0][:, -1], "x", color="red", zorder=4, label="last equilibrium; NOT CONVERGED")
    if (found := summary.offset_yield) and found.component == component:
        ends = [found.strain - found.stress / found.modulus, found.strain], [0, found.stress]
        curve.plot(*ends, ":o", color="grey", markevery=[1], label=f"{100 * found.offset:g} % offset")
    stress_label = literal(titled(f"stress {component}", unit_of("stress", summary.units)))
    curve.set(xlabel=f"strain {component}", ylabel=stress_label)
    for axes, label in ((stresses, stress_label), (strains, f"strain {component}")):
        axes.set(xlabel=literal(titled("time", unit_of("time", summary.units))), ylabel=label)
        _choose_time_scale(axes, times)
    if (noise := stress_error(summary)) and max(map(abs, curve.get_ylim())) < 2 * noise:  # there is no stress to show
        for axes in (curve, stresses):
            axes.set_ylim(-100 * noise, 100 * noise)
    curve.locator_params(axis="x", nbins=5)
    figure.legend(loc="outside upper center", ncols=min(len(lines) + 1, 5), frameon=False)


def _curve(increments: Sequence[Increment], component: str, phase: int | None) -> NDArray:
    """The strains and the stresses [2, increment] of a phase, or else of the cell, starting from rest."""
    owners = [increment if phase is None else increment.phases[phase] for increment in increments]
    return np.array([(0.0, 0.0), *((owner.strain[component], owner.stress[component]) for owner in owners)], float).T


def _choose_time_scale(axes: Axes, times: NDArray) -> None:
    """A relaxation has most of its increments near the start, and needs a logarithmic axis."""
    later = times[times > 0]
    if later.size and np.median(later) < later[-1] / 20:
        axes.set_xscale("log", nonpositive="mask")
