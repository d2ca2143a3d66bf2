"""A table of measured points: a line of column names, then a row of numbers for each point."""

import math
import re
from collections.abc import Sequence
from pathlib import Path

from rpm_hpc.errors import InputError, suggestion
from rpm_hpc.materials.physics import Physics


def column_names(physics: Physics) -> list[str]:
    tensors = [f"{word}_{name}" for word in ("strain", "stress") for name in physics.components]
    return ["time", "temperature_change", *tensors]


def read_rows(path: Path, columns: Sequence[str] | None, physics: Physics, place: str) -> list[dict[str, float]]:
    """Each row's values by name: those of ``columns``, or all. Commas, semicolons, tabs or spaces part them."""
    try:
        text = path.read_text(encoding="utf-8-sig", errors="replace")
    except OSError as error:
        raise InputError(f"{place}: {path} cannot be read ({error.strerror}); check the path") from None
    lines = [(n, line) for n, line in enumerate(text.splitlines(), 1) if line.strip() and line.lstrip()[0] != "#"]
    if len(lines) < 2:
        raise InputError(f"{place}: {path} has no rows; give a line of names such as time,strain_xx, then the numbers")
    separator = next((mark for mark in ";,\t" if mark in lines[0][1]), r"\s+")

    def cells(line: str) -> list[str]:
        return [cell.strip().strip('"').lower() for cell in re.split(separator, line.strip())]

    header, known = cells(lines[0][1]), column_names(physics)
    chosen = header if columns is None else [name.lower() for name in columns]
    for name in chosen:
        if name not in known:
            raise InputError(
                f"{place}: {path} has a column {name!r} that is unknown; {suggestion(name, known)}, or list the "
                "columns to follow under `columns`"
            )
        if header.count(name) != 1:
            raise InputError(f"{place}: {path} has {header.count(name)} columns named {name}; it needs one")
    if not chosen:
        raise InputError(f"{place}: columns is empty; name those to follow")
    rows = []
    for number, line in lines[1:]:
        if len(values := cells(line)) != len(header):
            raise InputError(f"{place}: {path}, line {number}, has {len(values)} values; give {len(header)}")
        rows.append({name: _number(values[header.index(name)], f"{place}: {path}, line {number}") for name in chosen})
    return rows


def _number(text: str, place: str) -> float:
    try:
        if math.isfinite(value := float(text)):
            return value
    except ValueError:
        pass
    raise InputError(f"{place}: {text!r} is not a finite number; write it like 0.002")
