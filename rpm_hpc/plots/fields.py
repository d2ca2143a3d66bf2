"""Slices and histograms. Each reads a few slices of its source, never a whole field."""

from collections.abc import Mapping
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.colorbar import Colorbar
from numpy.typing import NDArray

from rpm_hpc.plots.colours import SOLID_COLOURS, VOID_COLOUR, ColourRange, phase_colours
from rpm_hpc.plots.picture import Picture, literal
from rpm_hpc.plots.sampling import Sample, has_checkerboard, planes, spread
from rpm_hpc.plots.source import Channel, FieldSource
from rpm_hpc.summary.units import titled, unit_of

_MOST_PIXELS = 1024
_HISTOGRAM_SLICES = 8
# More voxel edges than this would black out the slice.
_MOST_OUTLINE_EDGES = 40_000


class FieldPlots:
    """The plots that a solution and a result have in common. Every method returns a matplotlib figure."""

    def __init__(self, source: FieldSource) -> None:
        self._source = source
        self._names = [literal(phase.name[:30]) for phase in source.phases]
        self._colours = phase_colours(source.phases)

    def phases(self) -> Picture:
        """The phases, or a polycrystal's grains, on the middle slices. For a single phase, its scale if it has one."""
        if "scale" in self._source.maps and sum(not phase.void for phase in self._source.phases) == 1:
            return self.field("scale", smooth=False)
        count, middles = len(self._names), self._middles(smooth=False)
        if "grain" in self._source.maps or count > len(SOLID_COLOURS):
            grains = [middle.grains for middle in middles]
            low, high = min(part.min() for part in grains), max(part.max() for part in grains)
            label = "grain number" if "grain" in self._source.maps else "phase number"
            return self._slices(middles, grains, label, cmap="turbo", vmin=low, vmax=high)[0]
        colours, values = mpl.colors.ListedColormap(self._colours), [middle.phases for middle in middles]
        figure, bar = self._slices(middles, values, "phase", cmap=colours, vmin=-0.5, vmax=count - 0.5)
        bar.set_ticks(range(count), labels=self._names)
        return figure

    def field(
        self,
        name: str,
        load: int = 0,
        component: str | None = None,
        *,
        increment: int | None = None,
        smooth: bool = True,
    ) -> Picture:
        """A field on the middle slices, with the phases outlined and voids in grey.

        Parameters
        ----------
        component : by default the one with the largest mean
        increment : of a path; by default the last that has fields
        smooth : on hex8r, average each voxel with its neighbours of the same phase, which removes the checkerboard
        """
        channel, middles = self._channel(name, load, component, increment), self._middles(smooth)
        values = [middle.values(channel) for middle in middles]
        limits = ColourRange.of(values)
        colours = mpl.colormaps[limits.colour_map].with_extremes(bad=VOID_COLOUR)
        label = literal(self._source.label(channel))
        figure, _ = self._slices(middles, values, label, "both", cmap=colours, vmin=limits.low, vmax=limits.high)
        if has_checkerboard(self._source, name):
            words = "Averaged over neighbours of one phase, to remove" if smooth else "A checkerboard is"
            figure.supxlabel(f"{words} an artefact of the one-point element hex8r.", fontsize="small", color="grey")
        return figure

    def histograms(
        self, name: str, load: int = 0, component: str | None = None, *, increment: int | None = None
    ) -> Picture:
        """A field's distribution in each solid phase, sampled on a few slices."""
        source, channel = self._source, self._channel(name, load, component, increment)
        counts = (_MOST_PIXELS // 2, _MOST_PIXELS // 2, _HISTOGRAM_SLICES)
        sample = Sample(source, [spread(length, count) for length, count in zip(source.shape, counts)])
        values = sample.values(channel)
        limits, known = ColourRange.of([values]), np.isfinite(values)
        edges = np.linspace(limits.low, limits.high, 61).tolist()
        figure = Picture(6, 3.4)
        axes = figure.subplots()
        for index in np.unique(sample.phases[known])[: len(SOLID_COLOURS)]:
            inside = values[known & (sample.phases == index)]
            shares = np.histogram(np.clip(inside, limits.low, limits.high), edges)[0] / inside.size
            axes.stairs(shares, edges, color=self._colours[index], linewidth=1.5, label=f" {self._names[index]}")
        axes.set(xlabel=literal(source.label(channel)), ylabel="share of the phase's voxels")
        if known.any():
            axes.legend()
        return figure

    def _channel(self, name: str, load: int, component: str | None, increment: int | None) -> Channel:
        main = self._source.main_component(name, load)  # this also refuses a field that is not there
        return Channel(name, load, component or main, increment)

    def _middles(self, smooth: bool) -> list[Sample]:
        """The middle slice in each coordinate plane."""
        shape, middles = self._source.shape, []
        for plane in planes(shape):
            picks = [spread(length, _MOST_PIXELS if axis in plane else 1) for axis, length in enumerate(shape)]
            middles.append(Sample(self._source, picks, plane if smooth else ()))
        return middles

    def _slices(
        self, middles: list[Sample], values: list[NDArray], label: str, extend: str = "neither", **style: Any
    ) -> tuple[Picture, Colorbar]:
        source = self._source
        edges, pairs = np.multiply(source.shape, source.spacing), planes(source.shape)
        height = edges[pairs[0][1]] / edges[pairs[0][0]]
        figure = Picture(*((11.2, 3.8) if len(pairs) > 1 else (7, 1 + 5 * np.clip(height, 0.4, 1))))
        panels = figure.subplots(1, len(pairs), squeeze=False)[0]
        names = [literal(titled(axis, unit_of("length", source.units))) for axis in "xyz"]
        for axes, (a, b), middle, shown in zip(panels, pairs, middles, values):
            flat = (len(middle.picks[a]), len(middle.picks[b]))
            image = axes.imshow(
                shown.reshape(flat).T,
                origin="lower",
                extent=(0, edges[a], 0, edges[b]),
                aspect="equal" if 0.1 < edges[a] / edges[b] < 10 else "auto",
                interpolation="nearest",
                **style,
            )
            _outline(axes, [middle.phases.reshape(flat), middle.grains.reshape(flat)], edges[[a, b]] / flat)
            title = "".join(f"{'xyz'[n]} index {at[0]}" for n, at in enumerate(middle.picks) if n not in (a, b))
            axes.set(xlabel=names[a], ylabel=names[b], title=title)
        return figure, figure.colorbar(image, ax=panels, label=label, extend=extend, shrink=0.85)


def convergence(histories: Mapping[str, NDArray], measure: str, tolerance: float | None = None) -> Picture:
    """The stopping ``measure`` of some loads, by name, against the iterations."""
    figure = Picture(7.5, 3.4)
    axes = figure.subplots()
    for name, history in histories.items():
        axes.semilogy(np.clip(history, 1e-17, 1e30), label=name)
    if tolerance:
        axes.axhline(tolerance, color="black", linestyle=":", label="tolerance")
    axes.set(xlabel="iteration", ylabel=measure)
    axes.locator_params(axis="x", integer=True)
    axes.minorticks_off()
    figure.legend(loc="outside right upper", fontsize="small", frameon=False)
    return figure


def _outline(axes: Axes, maps: list[NDArray], pixel: NDArray) -> None:
    """Draws the voxel edges across which any of the ``maps`` changes, as one broken line."""
    strokes = []
    for axis, step in enumerate(np.eye(2)):
        starts = np.argwhere(np.any([np.diff(values, axis=axis) != 0 for values in maps], axis=0)) + step
        strokes.append(np.stack([starts, starts + step[::-1], np.full_like(starts, np.nan)], axis=1))
    points = np.concatenate(strokes) * pixel
    if len(points) <= _MOST_OUTLINE_EDGES:
        axes.plot(*points.reshape(-1, 2).T, color="#222222", linewidth=0.5, scalex=False, scaley=False)
