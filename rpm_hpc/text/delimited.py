"""Splits delimited text into lines and cells, and turns cells into numbers."""

import csv
import math
import re
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rpm_hpc.errors import InputError
from rpm_hpc.text.decoding import read_text

NUMBER = re.compile(r"[-+]?(\d+([.,]\d*)?|[.,]\d+)([ed][-+]?\d+)?|[-+]?(nan|inf)|true|false", re.IGNORECASE)

# A spreadsheet's error, such as #DIV/0! or #N/A, is a cell and no comment.
_COMMENT = re.compile(r"\s*(%|#(?![A-Z/0]+[!?]|N/?[AV]\b))")
_PYTHON_SPELLING = str.maketrans(",dD", ".ee")
_TRUTHS = {"true": 1.0, "false": 0.0}


class Line(NamedTuple):
    """A line of a file, by its ``number`` from 1. Its ``cells`` are empty until the separator is known."""

    number: int
    text: str
    is_comment: bool
    cells: list[str]


def read_lines(path: Path) -> list[Line]:
    """The lines of a file that are not blank."""
    texts = enumerate(read_text(path).split("\n"), 1)
    return [Line(number, text, bool(_COMMENT.match(text)), []) for number, text in texts if text.strip()]


def split(path: Path, text: str, separator: str) -> list[str]:
    """The cells of a line, which may stand in double quotes. The ``separator`` " " stands for any run of spaces."""
    text = " ".join(text.split()) if separator == " " else text
    try:
        return [cell.strip() for cell in next(csv.reader([text], delimiter=separator, skipinitialspace=True), [])]
    except csv.Error as error:
        raise InputError(f"{path} is not a table ({error}); check its separators and quotes") from None


def only_columns(rows: Sequence[Line], columns: Sequence[int]) -> list[Line]:
    return [Line(row.number, row.text, row.is_comment, [row.cells[column] for column in columns]) for row in rows]


def trimmed(cells: list[str]) -> list[str]:
    """The cells without the empty ones at their end, since a line may end with separators."""
    while cells and not cells[-1]:
        cells.pop()
    return cells


def require_width(path: Path, rows: Sequence[Line], first: Line) -> None:
    """Refuse rows that do not have as many cells as the line ``first``."""
    width = len(first.cells)
    for row in rows:
        if len(row.cells) < width or any(row.cells[width:]):
            raise InputError(
                f"{path}, line {row.number}: {len(row.cells)} columns, but line {first.number} has {width}; "
                "make the rows equal (with decimal commas, separate the columns by semicolons)"
            )


def numbers(path: Path, rows: Sequence[Line], finite: bool) -> NDArray:
    """The cells of the rows as an array [row, column], with decimal points or with decimal commas.

    Unless they must be ``finite``, a cell may also be NaN, infinite, True (1) or False (0).
    """
    values: dict[str, float] = {}
    marks: dict[str, str] = {}
    for row in rows:
        for cell in sorted(set(row.cells).difference(values)):
            try:
                value = float(cell.translate(_PYTHON_SPELLING))
            except ValueError:
                value = math.nan
            if not (math.isfinite(value) if finite else NUMBER.fullmatch(cell) and cell.isascii()):
                wanted = "a finite number; write it like 0.002" if finite else "a number; correct it"
                raise InputError(f"{path}, line {row.number}: {cell[:40]!r} is not {wanted}")
            marks |= {mark: f"{cell} in line {row.number}" for mark in ".," if mark in cell}
            values[cell] = _TRUTHS.get(cell.lower(), value)
    if len(marks) > 1:
        raise InputError(
            f"{path} has both {marks['.']} and {marks[',']}; use one decimal mark and no thousands separator"
        )
    return np.array([[values[cell] for cell in row.cells] for row in rows])
