"""A result as one offline HTML page."""

from pathlib import Path
from typing import Any

from rpm_hpc.errors import InputError
from rpm_hpc.report import text as words
from rpm_hpc.report.pages import embedded, write_page
from rpm_hpc.report.plots import Picture
from rpm_hpc.report.result import Result

_MOST_PICTURED_LOADS = 8


def write_report(result: Result, path: Path) -> None:
    """The answer and its error first, then bounds, pictures, convergence and how it was run."""
    if path.exists() and not _is_page(path):
        raise InputError(
            f"{path} exists and is no HTML page, so the report will not replace it; choose another with -o"
        )
    summary = result.summary
    write_page(
        path,
        "report/report.html",
        title=summary["case"],
        converged=result.converged,
        verdict=words.verdict(summary),
        tensor=result.effective and _tensor(result),
        loads=[_load(result, index) for index in range(len(result.loads))],
        phases=words.phase_rows(summary),
        phase_picture=_source(result.plot.phases()),
        convergence=_source(result.plot.convergence()),
        run=[*words.run_rows(summary), ["Version", f"rpm-hpc {summary['version']}"]],
        notes=summary["notes"],
        case=result.case,
        conventions=list(result.conventions.items()),
    )


def _is_page(path: Path) -> bool:
    with path.open("rb") as file:
        start = file.read(15).lower()
    return not start or start.startswith((b"<!doctype html", b"<html"))


def _tensor(result: Result) -> dict[str, Any]:
    summary, effective = result.summary, result.summary["effective"]
    shown = {
        "name": words.words_of(summary)[2],
        "rows": words.tensor_rows(summary),
        "accuracy": words.accuracy(summary),
    }
    if not result.converged:
        return shown | {"warnings": []}
    shown |= {"constants": words.constant_rows(effective), "bounds": words.bound_rows(effective)}
    return shown | {"warnings": words.no_load(summary), "directional": _source(result.plot.young())}


def _load(result: Result, index: int) -> dict[str, Any]:
    summary, load = result.summary, result.loads[index]
    fields = result.fields if index < _MOST_PICTURED_LOADS else []
    pictures = [(f"Slices of {name}", _source(result.plot.field(name, index))) for name in fields]
    stress = words.words_of(summary)[1]
    for name in [name for name in ("von_mises", stress, *fields) if name in fields][:1]:
        pictures.append((f"Histograms of {name} by phase", _source(result.plot.histograms(name, index))))
    rows = [["Phase and field", "mean", "std", "min", "max"]]
    for phase, found in zip(summary["phases"][: words.MOST_PHASES], load["phases"]):
        for name in (name for name in (stress, "von_mises") if name in found and not phase["void"]):
            moments = found[name].values()
            for part in found[name]["mean"] if name == stress else [""]:
                rows.append(
                    [f"{phase['name']}: {name} {part}", *(words.number(m[part] if part else m, 4) for m in moments)]
                )
    return {
        "title": words.load_title(load),
        "means": words.mean_rows(summary, load),
        "pictures": pictures,
        "statistics": rows,
    }


def _source(picture: Picture) -> str:
    return embedded(picture._repr_png_())
