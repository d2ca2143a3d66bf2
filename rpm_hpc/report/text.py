"""The summary of a run, in words for people."""

import textwrap
from collections.abc import Iterable, Sequence
from typing import Any

from rpm_hpc.parallel.memory import readable

Rows = list[list[str]]

ELEMENT_NAMES = {
    "fourier": "Fourier derivatives",
    "hex8r": "one-point element",
    "hex8": "fully integrated element",
    "hex8s": "hourglass-stabilised element",
}

MOST_PHASES = 12


def words_of(summary: dict[str, Any]) -> tuple[str, str, str]:
    """The names of the strain, the stress and the effective tensor."""
    elastic = summary["physics"] == "elasticity"
    return ("strain", "stress", "stiffness") if elastic else ("gradient", "flux", "conductivity")


def number(value: float | None, digits: int = 6) -> str:
    return "-" if value is None else f"{value + 0.0:.{digits}g}"


def describe(summary: dict[str, Any]) -> str:
    """The answer first, then the cell and the run."""
    blocks = [verdict(summary)]
    if effective := summary.get("effective"):
        blocks += [f"Effective {words_of(summary)[2]}\n{aligned(tensor_rows(summary))}", accuracy(summary)]
        if effective["converged"]:
            blocks += [
                *no_load(summary),
                aligned(constant_rows(effective), right=False),
                aligned(bound_rows(effective)),
            ]
    else:
        blocks += [
            f"Load {n}: {load_title(load)}\n{aligned(mean_rows(summary, load))}"
            for n, load in enumerate(summary["loads"])
        ]
    blocks += [aligned(phase_rows(summary)), aligned(run_rows(summary), right=False)]
    blocks += [f"Note: {note}" for note in summary["notes"]]
    return "\n\n".join(
        block if "\n" in block else textwrap.fill(block, 100, break_on_hyphens=False) for block in blocks
    )


def verdict(summary: dict[str, Any]) -> str:
    if summary["converged"]:
        return f"{summary['case']}: converged."
    failed = next(load for load in summary["loads"] if not load["converged"])
    return f"{summary['case']}: NOT CONVERGED ({failed['status']}). The figures below are not a result."


def accuracy(summary: dict[str, Any]) -> str:
    effective = summary["effective"]
    size = f"{'at most' if effective['error_is_bound'] else 'an estimated'} {number(effective['error'], 2)}"
    grid = "`rpm-hpc refine` estimates" if summary["generated"] else "only a finer image can tell"
    return (
        f"The error of any entry is {size} of the largest entry. That is the solver's error on this grid; "
        f"it leaves out the grid's own error, which {grid}."
    )


def no_load(summary: dict[str, Any]) -> list[str]:
    effective = summary["effective"]
    if not effective.get("no_load"):
        return []
    return [
        f"The cell carries no load in {', '.join(effective['no_load'])}: pores cut it there, or its "
        f"{words_of(summary)[2]} is below {number(effective['zero_below'], 2)}, "
        f"which this tolerance cannot tell from none."
    ]


def load_title(load: dict[str, Any]) -> str:
    state = "" if load["converged"] else "; NOT CONVERGED"
    return f"{load['load']} ({load['iterations']} iterations, residual {number(load['residual'], 2)}{state})"


def tensor_rows(summary: dict[str, Any]) -> Rows:
    """Entries that are within the error of zero are shown as 0."""
    strain, _, word = words_of(summary)
    effective, names = summary["effective"], list(summary["loads"][0][strain])
    noise = max(effective.get("zero_below", 0), 1e-12 * max(abs(v or 0) for row in effective[word] for v in row))
    shown = [[number(v if v is None or abs(v) > noise / 10 else 0, 7) for v in row] for row in effective[word]]
    return [["", *names], *([name, *row] for name, row in zip(names, shown))]


def mean_rows(summary: dict[str, Any], load: dict[str, Any]) -> Rows:
    kinds = words_of(summary)[:2]
    return [["", *load[kinds[0]]], *([f"mean {kind}", *map(number, load[kind].values())] for kind in kinds)]


def constant_rows(effective: dict[str, Any]) -> Rows:
    titles = {
        "young": "Young's moduli",
        "shear": "Shear moduli",
        "poisson": "Poisson's ratios",
        "expansion": "Thermal expansion",
    }
    rows = [[title, _pairs(effective[key].items())] for key, title in titles.items() if key in effective]
    rows += [["Principal values", "  ".join(map(number, effective["principal"]))]] if "principal" in effective else []
    rows += [["Nearest isotropic", _pairs(effective["isotropic"].items())]]
    return [*rows, ["Anisotropy index", number(effective["anisotropy"], 3)]]


def bound_rows(effective: dict[str, Any]) -> Rows:
    found = effective["bounds"] | {"cell": effective["isotropic"]}
    keys = [key for key in found["voigt"] if key != "matrix"]
    titles = {
        "voigt": "Voigt bound",
        "hashin_shtrikman_upper": "Hashin-Shtrikman upper (if isotropic)",
        "cell": "This cell, nearest isotropic",
        "hashin_shtrikman_lower": "Hashin-Shtrikman lower (if isotropic)",
        "reuss": "Reuss bound",
    }
    return [
        ["", *keys],
        *([title, *(number(found[name][key]) for key in keys)] for name, title in titles.items() if name in found),
    ]


def phase_rows(summary: dict[str, Any]) -> Rows:
    phases = summary["phases"]
    rows = [[phase["name"], phase["values"], f"{phase['fraction']:.2%}"] for phase in phases[:MOST_PHASES]]
    rows += [[f"{len(phases) - MOST_PHASES} more", "", ""]] * (len(phases) > MOST_PHASES)
    return [["Phase", "values", "fraction"], *rows]


def run_rows(summary: dict[str, Any]) -> Rows:
    loads, seconds, element = summary["loads"], summary["seconds"], summary["discretization"]
    iterations, evaluations = (sum(load[key] for load in loads) for key in ("iterations", "evaluations"))
    plane = f", plane {summary['plane']}" if summary["plane"] else ""
    return [
        ["Grid", f"{times(summary['grid'])}, voxel {times(summary['spacing'])}{plane}"],
        ["Method", f"{summary['method']} on {element} ({ELEMENT_NAMES[element]}), tolerance {summary['tolerance']:g}"],
        ["Work", f"{iterations} iterations, {evaluations} evaluations, in {summary['precision']} precision"],
        ["Ranks", f"{summary['ranks']}, as {times(summary['process_grid'])}"],
        ["Cost", f"{seconds['total']:.1f} s ({seconds['solve']:.1f} s solving), {readable(summary['peak_bytes'])}"],
        ["Result", f"{summary['result'] or 'not written'}{' (parallel HDF5)' * summary['parallel_hdf5']}"],
    ]


def times(values: Sequence[float]) -> str:
    return " x ".join(map(number, values))


def aligned(rows: Rows, right: bool = True) -> str:
    """A table in columns; all but the first are set to the ``right``."""
    widths = [max(map(len, column)) for column in zip(*rows)]
    lines = (
        [cell.rjust(w) if right and n else cell.ljust(w) for n, (cell, w) in enumerate(zip(row, widths))]
        for row in rows
    )
    return "\n".join(("  " + "  ".join(cells)).rstrip() for cells in lines)


def _pairs(items: Iterable[tuple[str, float | None]]) -> str:
    return "  ".join(f"{name} {number(value, 5)}" for name, value in items)
