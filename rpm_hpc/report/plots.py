"""The report's figures. Each reads a few slices of the result, never a whole field."""

import io
import itertools
import math
from dataclasses import dataclass, replace
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.colorbar import Colorbar
from matplotlib.figure import Figure
from numpy.typing import NDArray

from rpm_hpc.errors import InputError
from rpm_hpc.materials.properties import Tensor
from rpm_hpc.materials.restraint import Restraint
from rpm_hpc.report.path_plots import draw_curves
from rpm_hpc.report.path_text import main_components
from rpm_hpc.results.reader import Region, ResultReader

_MOST_PIXELS = 1024
_COLOURS = 10
_HISTOGRAM_SLICES = 8


class Picture(Figure):
    """A figure that needs no display, and shows itself in a notebook."""

    def __init__(self, width: float, height: float) -> None:
        super().__init__(figsize=(width, height), layout="constrained")

    def _repr_png_(self) -> bytes:
        content = io.BytesIO()
        self.savefig(content, format="png", dpi=100, bbox_inches="tight")
        return content.getvalue()


@dataclass(frozen=True)
class _Slice:
    """The ``values`` on a plane, indexed by the axes that are drawn ``across`` and ``up``."""

    across: int
    up: int
    title: str
    values: NDArray


class Plots:
    """Every method returns a matplotlib figure."""

    def __init__(self, result: ResultReader) -> None:
        self._result = result
        self._summary = result.typed_summary
        self._names = [phase.name.replace("$", r"\$") for phase in self._summary.phases]
        self._voids = [index for index, phase in enumerate(self._summary.phases) if phase.void]

    def phases(self) -> Picture:
        """The phases, or a polycrystal's grains, on the middle slices."""
        count = len(self._names)
        if "grain" in self._result.maps or count > _COLOURS:
            name = self._result.maps[-1]
            return self._slices(self._middles(name, 0, None), f"{name} number", cmap="turbo")[0]
        colours = mpl.colors.ListedColormap([f"C{n}" for n in range(count)])
        figure, bar = self._slices(self._middles("phase", 0, None), "phase", cmap=colours, vmin=-0.5, vmax=count - 0.5)
        bar.set_ticks(range(count), labels=[name[:30] for name in self._names])
        return figure

    def field(self, name: str, load: int = 0, component: str | None = None) -> Picture:
        """A field on the middle slices; by default its component with the largest mean. Voids are blank."""
        component = component or self._main_component(name, load)
        slices = [
            replace(shown, values=np.where(np.isin(phases.values, self._voids), np.nan, shown.values))
            for shown, phases in zip(self._middles(name, load, component), self._middles("phase", 0, None))
        ]
        low, high = _span(np.concatenate([shown.values.ravel() for shown in slices]))
        style = {"cmap": "viridis", "vmin": low, "vmax": high}
        return self._slices(slices, f"{name} {component or ''}", extend="both", **style)[0]

    def histograms(self, name: str, load: int = 0, component: str | None = None) -> Picture:
        """A field's distribution in each solid phase, sampled on a few slices."""
        result, component = self._result, component or self._main_component(name, load)
        region: Region = self._strides()
        if len(result.shape) == 3:
            region = (*region[:2], slice(None, None, math.ceil(result.shape[2] / _HISTOGRAM_SLICES)))
        values = result.field(name, load, component=component, region=region)
        phases = result.field("phase", region=region)
        figure = Picture(6, 3.4)
        axes = figure.subplots()
        edges = np.linspace(*_span(values[~np.isin(phases, self._voids)]), 61).tolist()
        for index in np.setdiff1d(phases, self._voids)[:_COLOURS]:
            inside = values[(phases == index) & np.isfinite(values)]
            shares = np.histogram(np.clip(inside, edges[0], edges[-1]), edges)[0] / max(inside.size, 1)
            axes.stairs(shares, edges, color=f"C{index}", linewidth=1.5, label=f" {self._names[index][:30]}")
        axes.set(xlabel=f"{name} {component or ''}", ylabel="share of the phase's voxels")
        axes.legend()
        return figure

    def curve(self, component: str | None = None) -> Picture:
        """A path's stress and strain, of the cell and of each solid phase; by default the largest stress."""
        if not self._summary.increments:
            raise InputError(f"{self._result.path} has no increments; run a case with [[step]] tables")
        if component not in (None, *self._result.physics.components):
            raise InputError(f"there is no component {component!r}; use {', '.join(self._result.physics.components)}")
        figure = Picture(11.2, 3.8)
        draw_curves(figure, self._summary, self._names, component)
        return figure

    def convergence(self) -> Picture:
        """The stopping measure of each load against the iterations; or the iterations of a path's increments."""
        summary, figure = self._summary, Picture(7.5, 3.6)
        axes = figure.subplots()
        if summary.increments is not None:
            counts = [increment.iterations for increment in summary.increments]
            axes.stairs(counts, np.arange(len(counts) + 1) + 0.5, fill=True)
            axes.set(xlabel="increment", ylabel="iterations")
            axes.locator_params(integer=True)
            return figure
        for index, load in enumerate(summary.loads[:_COLOURS]):
            axes.semilogy(np.clip(self._result.history(index), 1e-17, 1e30), label=f"{index}: {load.load[:34]}")
        axes.axhline(summary.tolerance, color="black", linestyle=":", label="tolerance")
        measure = "the paper's error" if summary.criterion == "paper" else "relative residual"
        axes.set(xlabel="iteration", ylabel="estimated error of the tensor" if summary.effective else measure)
        figure.legend(loc="outside right upper", fontsize="small")
        return figure

    def young(self) -> Picture:
        """Young's modulus, or the conductivity, by direction in each coordinate plane that has no free axis."""
        result, physics = self._result, self._result.physics
        effective = self._summary.effective
        if result.stiffness is None or effective is None or effective.properties is None:
            raise InputError(f"{result.path} has no converged effective tensor; run the case without a [[load]]")
        restraint = Restraint(physics, self._summary.boundary)
        tensor = Tensor(physics, physics.from_voigt(result.stiffness), effective.properties.zero_below, restraint)
        held = [axis for axis in range(physics.dimension) if axis not in restraint.axes("free")]
        planes = list(itertools.combinations(held, 2))
        if not planes:
            raise InputError(f"{result.path} is loaded along one axis only; directions need two that are not free")
        angles = np.radians(np.arange(361))
        unit = np.eye(physics.dimension)
        curves = [
            tensor.along(np.outer(np.cos(angles), unit[a]) + np.outer(np.sin(angles), unit[b])) for a, b in planes
        ]
        figure = Picture(3.5 * len(planes) + 0.5, 4.4)
        panels = figure.subplots(1, len(planes), squeeze=False, subplot_kw={"polar": True})[0]
        for axes, (a, b), curve in zip(panels, planes, curves):
            axes.plot(angles, curve)
            axes.set_xticks(np.radians([0, 90, 180, 270]), [f"{sign}{'xyz'[n]}" for sign in "+-" for n in (a, b)])
            axes.set(ylim=(0, 1.1 * np.max(curves) or 1), title=f"{'xyz'[a]}-{'xyz'[b]} plane")
            axes.yaxis.set_major_locator(mpl.ticker.MaxNLocator(4))
        figure.suptitle("Young's modulus by direction" if physics.elastic else "Conductivity by direction")
        return figure

    def _main_component(self, name: str, load: int) -> str | None:
        result = self._result
        if result.field(name, load, region=(0,) * len(result.shape)).ndim == 0:
            return None
        if self._summary.increments:
            main = main_components(self._summary.increments)[0]
            if name in ("displacement", "fluctuation"):
                return main[0]
            return main if main in result.components(name) else "1"
        words, entry = result.physics.words, self._summary.loads[load]
        means = entry.stress if name == words["stress"] else entry.strain
        # A load that only warms the cell has no mean strain, or no mean stress.
        main = max(means, key=lambda component: abs(means[component] or 0))
        is_vector = name not in (words["strain"], words["stress"])
        return main[0] if is_vector else main

    def _strides(self) -> tuple[slice, ...]:
        return tuple(slice(None, None, math.ceil(length / _MOST_PIXELS)) for length in self._result.shape)

    def _middles(self, name: str, load: int, component: str | None) -> list[_Slice]:
        """The middle slice in each coordinate plane."""
        shape, slices = self._result.shape, []
        for a, b in itertools.combinations(range(len(shape)), 2):
            region = tuple(run if n in (a, b) else shape[n] // 2 for n, run in enumerate(self._strides()))
            title = "".join(f"{'xyz'[n]} index {at}" for n, at in enumerate(region) if n not in (a, b))
            values = self._result.field(name, load, component=component, region=region)
            slices.append(_Slice(across=a, up=b, title=title, values=values))
        return slices

    def _slices(
        self, slices: list[_Slice], label: str, extend: str = "neither", **style: Any
    ) -> tuple[Picture, Colorbar]:
        edges = np.multiply(self._result.shape, self._result.spacing)
        size = (11.2, 3.6) if len(slices) > 1 else (7, 0.8 + 5 * np.clip(edges[1] / edges[0], 0.4, 1))
        figure = Picture(*size)
        panels = figure.subplots(1, len(slices), squeeze=False)[0]
        style.setdefault("vmin", min(shown.values.min() for shown in slices))
        style.setdefault("vmax", max(shown.values.max() for shown in slices))
        for axes, shown in zip(panels, slices):
            a, b = shown.across, shown.up
            aspect = "equal" if 0.1 < edges[a] / edges[b] < 10 else "auto"
            image = axes.imshow(
                shown.values.T,
                origin="lower",
                extent=(0, edges[a], 0, edges[b]),
                aspect=aspect,
                interpolation="nearest",
                **style,
            )
            axes.set(xlabel="xyz"[a], ylabel="xyz"[b], title=shown.title)
        return figure, figure.colorbar(image, ax=panels, label=label, extend=extend, shrink=0.85)


def _span(values: NDArray) -> tuple[float, float]:
    """A range that leaves out the few singular values at corners, and is never empty."""
    finite = values[np.isfinite(values)].astype(float)
    low, high = np.percentile(finite, [0.2, 99.8]).tolist() if finite.size else (0.0, 0.0)
    size = max(abs(low), abs(high))
    if high - low > 1e-6 * size:
        return low, high
    margin = 0.05 * size if size else 1.0
    return low - margin, high + margin
