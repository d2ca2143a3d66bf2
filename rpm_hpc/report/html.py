"""A result as one offline HTML page."""

from dataclasses import dataclass, field, replace
from pathlib import Path

from rpm_hpc.errors import InputError
from rpm_hpc.report import path_text, tensor_text, text
from rpm_hpc.report.layout import Rows, number
from rpm_hpc.report.pages import embedded, write_page
from rpm_hpc.report.plots import Picture
from rpm_hpc.report.result import Result
from rpm_hpc.summary.effective import EffectiveSummary
from rpm_hpc.summary.load import Moments
from rpm_hpc.summary.path import Increment

_MOST_PICTURED_LOADS = 8


@dataclass(frozen=True, kw_only=True)
class _TensorSection:
    """A tensor that did not converge shows only its entries and their accuracy."""

    name: str
    rows: Rows
    accuracy: str
    warnings: list[str] = field(default_factory=list)
    transport: Rows = field(default_factory=list)
    floating: str = ""
    constants: Rows = field(default_factory=list)
    bounds: Rows = field(default_factory=list)
    directional: str = ""


@dataclass(frozen=True, kw_only=True)
class _LoadSection:
    """Each of the ``pictures`` is a description and a source."""

    title: str
    means: Rows
    pictures: list[tuple[str, str]]
    statistics: Rows


@dataclass(frozen=True, kw_only=True)
class _PathSection:
    """``pictures`` are of the last increment that has fields, whose number is ``pictured``."""

    curves: list[str]
    offset_yield: str
    rows: Rows
    pictured: int | None
    pictures: list[tuple[str, str]]


def write_report(result: Result, path: Path) -> None:
    """The answer and its error first, then bounds, pictures, convergence and how it was run."""
    if path.exists() and not _is_page(path):
        raise InputError(
            f"{path} exists and is no HTML page, so the report will not replace it; choose another with -o"
        )
    summary = result.typed_summary
    write_page(
        path,
        "report/report.html",
        title=summary.case,
        converged=result.converged,
        verdict=text.verdict(summary),
        tensor=_tensor(result, summary.effective) if summary.effective else None,
        curve=_path(result, summary.increments) if summary.increments else None,
        loads=[_load(result, index) for index in range(len(result.loads))],
        phases=text.phase_rows(summary.phases),
        phase_picture=_source(result.plot.phases()),
        convergence=_source(result.plot.convergence()),
        run=[*text.run_rows(summary), ["Version", f"rpm-hpc {summary.version}"]],
        notes=summary.notes,
        case=result.case,
        conventions=list(result.conventions.items()),
    )


def _is_page(path: Path) -> bool:
    with path.open("rb") as file:
        start = file.read(15).lower()
    return not start or start.startswith((b"<!doctype html", b"<html"))


def _tensor(result: Result, effective: EffectiveSummary) -> _TensorSection:
    summary, properties = result.typed_summary, effective.properties
    section = _TensorSection(
        name=result.physics.words["stiffness"],
        rows=tensor_text.tensor_rows(result.physics, effective),
        accuracy=tensor_text.accuracy(summary, effective),
    )
    if properties is None:
        return section
    if transport := properties.transport:
        section = replace(
            section, transport=tensor_text.transport_rows(transport), floating=tensor_text.floating(transport)
        )
    has_directions = len(summary.grid) - summary.boundary.count("free") >= 2
    return replace(
        section,
        warnings=tensor_text.warnings(summary, properties),
        constants=tensor_text.constant_rows(properties),
        bounds=tensor_text.bound_rows(summary, effective, properties),
        directional=_source(result.plot.young()) if has_directions else "",
    )


def _path(result: Result, increments: list[Increment]) -> _PathSection:
    found = result.typed_summary.offset_yield
    return _PathSection(
        curves=[_source(result.plot.curve(component)) for component in path_text.main_components(increments)],
        offset_yield=path_text.yield_words(found) if found else "",
        rows=path_text.curve_rows(increments),
        pictured=max(result.outputs, default=None),
        pictures=_pictures(result, 0) if result.outputs else [],
    )


def _load(result: Result, index: int) -> _LoadSection:
    load = result.typed_summary.loads[index]
    return _LoadSection(
        title=text.load_title(load),
        means=text.mean_rows(result.physics, load),
        pictures=_pictures(result, index) if index < _MOST_PICTURED_LOADS else [],
        statistics=_statistics(result, index),
    )


def _pictures(result: Result, index: int) -> list[tuple[str, str]]:
    """Slices of every stored field, and histograms of the one that says most about the stress."""
    pictures = [(f"Slices of {name}", _source(result.plot.field(name, index))) for name in result.fields]
    if result.fields:
        preferred = ("von_mises", result.physics.words["stress"], *result.fields)
        name = next(name for name in preferred if name in result.fields)
        pictures.append((f"Histograms of {name} by phase", _source(result.plot.histograms(name, index))))
    return pictures


def _statistics(result: Result, index: int) -> Rows:
    """The moments of the stress in each solid phase."""
    summary, stress = result.typed_summary, result.physics.words["stress"]
    rows = [["Phase and field", "mean", "std", "min", "max"]]
    for phase, found in zip(summary.phases[: text.MOST_PHASES], summary.loads[index].phases):
        if phase.void or not found:
            continue
        for component in result.physics.components:
            rows.append([f"{phase.name}: {stress} {component}", *_moments(found[stress], component)])
        if "von_mises" in found:
            rows.append([f"{phase.name}: von_mises", *_moments(found["von_mises"])])
    return rows


def _moments(moments: Moments, component: str = "") -> list[str]:
    values = (moments.mean, moments.std, moments.min, moments.max)
    return [number(value[component] if isinstance(value, dict) else value, 4) for value in values]


def _source(picture: Picture) -> str:
    return embedded(picture._repr_png_())
