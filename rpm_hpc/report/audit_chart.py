"""An audit's ranges as bars round the value, in a panel for each axis."""

from typing import Any

from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from rpm_hpc.plots.picture import Picture, literal
from rpm_hpc.report.audit_text import effect_words, loaded_axes, quantity_title
from rpm_hpc.report.layout import number
from rpm_hpc.summary.audit import MEASURED, Audit, ErrorSource

_LARGEST = "#e08a3c"
_OTHER = "#7fa8cf"
_UNRANKED = "#d0d0d0"
_BAR_HEIGHT = 0.5
_MARKER: dict[str, Any] = {"color": "black", "linestyle": "none"}
_GUARANTEED: dict[str, Any] = _MARKER | {"marker": "|", "markersize": 20, "markeredgewidth": 2.5}
_COARSENED: dict[str, Any] = _MARKER | {"markersize": 6, "fillstyle": "none"}
_COARSENED_MARKERS = "oD"
# A panel reaches at least so far to either side of its value.
_LEAST_REACH = 2e-3


def draw_audit(audit: Audit) -> Picture:
    axes = loaded_axes(audit)
    figure = Picture(max(2 + 2.8 * len(axes), 8.5), 3.6)
    state = "" if audit.converged else " (NOT CONVERGED)"
    figure.suptitle(literal(f"{quantity_title(audit)} of {audit.case}, by source of error{state}"))
    if not axes:
        figure.text(0.5, 0.5, "The case itself did not converge.", ha="center")
        return figure
    panels = figure.subplots(1, len(axes), sharey=True, squeeze=False)[0]
    for panel, axis in zip(panels, axes):
        _draw_axis(panel, audit, axis)
    labels = [
        f"{name}\n{effect_words(source) if source.status == MEASURED else source.status}"
        for name, source in audit.sources.items()
    ]
    panels[0].set_yticks(range(len(labels)), labels)
    panels[0].set_ylim(len(labels) - 0.5, -0.5)
    keys = [Patch(color=_LARGEST, label="matters most"), Line2D([], [], label="guaranteed end", **_GUARANTEED)]
    for factor, marker in zip(audit.sources["grid"].coarsened or (), _COARSENED_MARKERS):
        keys.append(Line2D([], [], label=f"coarsened {factor}-fold", marker=marker, **_COARSENED))
    if not all(source.ranked for source in audit.sources.values()):
        keys.append(Patch(color=_UNRANKED, label="no error of this cell"))
    figure.legend(handles=keys, loc="outside lower center", ncols=len(keys), frameon=False)
    return figure


def _draw_axis(panel: Axes, audit: Audit, axis: str) -> None:
    value = audit.value[axis] or 0.0
    panel.use_sticky_edges = False
    panel.axvline(value, color="black", linewidth=0.8, linestyle=":")
    panel.update_datalim([(value * (1 - _LEAST_REACH), 0), (value * (1 + _LEAST_REACH), 0)])
    for row, (name, source) in enumerate(audit.sources.items()):
        colour = _LARGEST if name == audit.largest else _OTHER if source.ranked else _UNRANKED
        _draw_range(panel, source, axis, row, colour)
    panel.set_title(f"along {axis}: {number(value, 4)}", fontsize="medium")
    panel.ticklabel_format(axis="x", useOffset=False)
    panel.locator_params(axis="x", nbins=5)
    panel.tick_params(axis="y", length=0)
    panel.spines[["top", "right", "left"]].set_visible(False)


def _draw_range(panel: Axes, source: ErrorSource, axis: str, row: int, colour: str) -> None:
    if not (source.low and source.high and source.guaranteed):
        return
    low, high = source.low[axis], source.high[axis]
    if low is None or high is None:
        return
    panel.barh(row, high - low, _BAR_HEIGHT, left=low, color=colour, edgecolor=colour)
    bounds = [end for end, sure in ((low, source.guaranteed.low), (high, source.guaranteed.high)) if sure]
    panel.plot(bounds, [row] * len(bounds), **_GUARANTEED)
    for moduli, marker in zip((source.coarsened or {}).values(), _COARSENED_MARKERS):
        if (modulus := moduli[axis]) is not None:
            panel.plot(modulus, row, marker=marker, **_COARSENED)
