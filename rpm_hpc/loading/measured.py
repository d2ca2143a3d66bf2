"""A table of measured points: a line of column names, then a row of numbers for each point.

Only the columns that a step follows are read, so a testing machine's others may hold words or gaps.
"""

import csv
import math
import re
from collections.abc import Sequence
from pathlib import Path

from rpm_hpc.errors import InputError, suggestion
from rpm_hpc.physics import Physics
from rpm_hpc.text import is_comment, read_text

# Such as "time (s)" or "stress_xx [MPa]".
_WITH_UNIT = re.compile(r"(?P<name>.*?)\s*[(\[](?P<unit>.*)[)\]]")
# A cell in a row of units: empty, in brackets, or such as "s", "%", "-" or "N/mm2".
_UNIT = re.compile(r"|-|[(\[].*[)\]]|([^\W\d]|[%°])[\w/^]*")
# The units of a strain that is a plain ratio, such as "-" or "mm/mm".
_RATIO = re.compile(r"-?|1|(\w+)/\1")


def column_names(physics: Physics) -> list[str]:
    tensors = [f"{word}_{name}" for word in ("strain", "stress") for name in physics.components]
    return ["time", "temperature_change", *tensors]


def read_rows(path: Path, columns: Sequence[str] | None, physics: Physics, place: str) -> list[dict[str, float]]:
    """Each row's values by name: those of ``columns``, or all. Commas, semicolons, tabs or spaces part them."""
    try:
        return _rows(path, columns, column_names(physics))
    except InputError as error:
        raise InputError(f"{place}: {error}") from None
    except csv.Error as error:
        raise InputError(f"{place}: {path} is not a table ({error}); check its separators and quotes") from None


def _rows(path: Path, columns: Sequence[str] | None, known: list[str]) -> list[dict[str, float]]:
    lines = _lines(path, known)
    if len(lines) < 2:
        raise InputError(f"{path} has no rows; give a line of names such as time,strain_xx, then the numbers")
    (_, header), *rows = lines
    while not header[-1]:  # a line may end with a separator
        header.pop()
    if len(rows) > 1 and _holds_units(rows[0][1]):
        header = _with_units(path, header, rows.pop(0)[1])
    indices = _indices(path, header, columns, known)
    values = [_row(f"{path}, line {number}", cells, len(header), indices) for number, cells in rows]
    followed = "".join(cells[index] for _, cells in rows for index in indices.values())
    if "." in followed and "," in followed:
        raise InputError(f"{path} has both points and commas in its numbers; use no thousands separator")
    return values


def _lines(path: Path, known: list[str]) -> list[tuple[int, list[str]]]:
    """The number and the cells of the header and of each row. Titles above the header are passed over."""
    texts = [(number, text) for number, text in enumerate(read_text(path).split("\n"), 1) if text.strip()]
    kept = [(number, text.lower()) for number, text in texts if not is_comment(text)]
    if not kept:
        return []
    # numpy.savetxt writes its header as a comment.
    remarks = [(number, text.lower().lstrip("#% \t")) for number, text in texts if number < kept[0][0]]
    header = next((line for line in [*kept, *remarks[-1:]] if _is_header(line[1], known)), kept[0])
    rows = [line for line in kept if line[0] > header[0]]
    separator = _separator(header[1])
    lines = [(number, _cells(text, separator, number == header[0])) for number, text in [header, *rows]]
    return [(number, cells) for number, cells in lines if any(cells)]


def _is_header(line: str, known: list[str]) -> bool:
    return any(_name_and_unit(cell)[0] in known for cell in _cells(line, _separator(line), is_header=True))


def _holds_units(cells: list[str]) -> bool:
    return all(_UNIT.fullmatch(cell) and cell not in ("nan", "inf") for cell in cells)


def _with_units(path: Path, header: list[str], units: list[str]) -> list[str]:
    """The titles with the units from the row below them."""
    if len(units) < len(header) or any(units[len(header) :]):
        raise InputError(f"{path} has {len(units)} units under {len(header)} names; give one for each")
    titles = []
    for title, cell in zip(header, units):
        (name, own), unit = _name_and_unit(title), cell.strip("()[] ")
        if own and unit and own != unit:
            raise InputError(f"{path} has {name} both in {own} and in {unit}; give one unit")
        titles.append(f"{name} [{own or unit}]")
    return titles


def _separator(header: str) -> str:
    return next((mark for mark in ";,\t" if mark in header), " ")


def _cells(line: str, separator: str, is_header: bool) -> list[str]:
    if separator == " ":
        line = " ".join(line.split())
    if separator == " " and is_header:
        line = re.sub(r" ([(\[])", r"\1", line)  # a unit belongs to the name before it
    return [cell.strip() for cell in next(csv.reader([line], delimiter=separator, skipinitialspace=True))]


def _indices(path: Path, header: list[str], columns: Sequence[str] | None, known: list[str]) -> dict[str, int]:
    """Where each column that is to be followed stands in the ``header``."""
    names, units = zip(*map(_name_and_unit, header))
    chosen = names if columns is None else [_name_and_unit(name.lower())[0] for name in columns]
    if not chosen:
        raise InputError("columns is empty; name those to follow")
    for name in chosen:
        if name not in known:
            raise InputError(
                f"{path} has a column {name!r} that is unknown; {suggestion(name, known)}, or list the "
                "columns to follow under `columns`"
            )
        if names.count(name) != 1:
            raise InputError(f"{path} has {names.count(name)} columns named {name}; it needs one")
        unit = units[names.index(name)]
        if name.startswith("strain") and not _RATIO.fullmatch(unit):
            raise InputError(f"{path} has {name} in {unit}, but no unit is converted; give 0.01 for a strain of 1 %")
    return {name: names.index(name) for name in chosen}


def _name_and_unit(title: str) -> tuple[str, str]:
    match = _WITH_UNIT.fullmatch(title)
    name, unit = (match["name"], match["unit"]) if match else (title, "")
    return name.replace(" ", "_"), unit.strip()


def _row(place: str, cells: list[str], width: int, indices: dict[str, int]) -> dict[str, float]:
    if len(cells) < width or any(cells[width:]):
        raise InputError(f"{place}, has {len(cells)} values; give {width}")
    return {name: _number(cells[index], place) for name, index in indices.items()}


def _number(text: str, place: str) -> float:
    """With a decimal point or a decimal comma."""
    try:
        value = float(text.replace(",", "."))
    except ValueError:
        value = math.nan
    if not math.isfinite(value):
        raise InputError(f"{place}: {text!r} is not a finite number; write it like 0.002")
    return value
