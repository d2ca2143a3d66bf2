"""Text files and tables of numbers, as people, Windows and spreadsheets save them."""

import codecs
import csv
import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from rpm_hpc.errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_LOOKALIKES = str.maketrans({"\u00a0": " ", "\u2212": "-", "\ufeff": None, "\u200b": None, "\x1a": None})
_NUMBER = re.compile(r"[-+]?(\d+[.,]?\d*|[.,]\d+)([eEdD][-+]?\d+)?|[-+]?(nan|inf)", re.IGNORECASE)
# A spreadsheet's error, such as #DIV/0! or #N/A, is a cell and no comment.
_COMMENT = re.compile(r"\s*(%|#(?![A-Z/0]+[!?]|N/?[AV]\b))")


def read_text(path: Path) -> str:
    """The file's text with plain line ends, from UTF-8, UTF-16, UTF-32 or Windows-1252."""
    try:
        content = path.read_bytes()
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}); check the path") from None
    encoding = next((name for mark, name in _MARKS if content.startswith(mark)), "utf-8")
    if encoding == "utf-8" and content[:2].count(0) == 1:
        encoding = "utf-16-be" if content[0] == 0 else "utf-16-le"
    try:
        text = content.decode(encoding)
    except UnicodeDecodeError:
        text = content.decode("cp1252", errors="replace")
    if "\0" in text:
        raise InputError(f"{path} is not a text file; check the path, or save it as UTF-8")
    return text.replace("\r\n", "\n").replace("\r", "\n").translate(_LOOKALIKES)


@dataclass(frozen=True, eq=False)
class NumberTable:
    """``values`` is [row, column]; ``header`` is the line above them, if it has one name per column."""

    values: NDArray
    header: list[str]


def read_table(path: Path) -> NumberTable:
    """Numbers separated by commas, semicolons, tabs or spaces, under optional title and header lines."""
    lines = [(n, line) for n, line in enumerate(read_text(path).split("\n"), 1) if line.strip(' \t,;"')]
    data = [line for _, line in lines if not _COMMENT.match(line)]
    if not data:
        raise InputError(f"{path} holds no numbers; check the file")
    delimiter = _delimiter(data[-1])
    rows: list[tuple[int, list[str]]] = []
    above: list[str] = []
    width = len(_cells(data[-1], delimiter))
    for number, line in lines:
        comment = _COMMENT.match(line)
        cells = _cells(line.lstrip().lstrip("#%") if comment else line, delimiter)
        if not rows and (comment or _is_title(cells, width)):
            above = cells[:width] if len(cells) >= width and _is_title(cells[:width], width) else above
        elif not comment:
            rows.append((number, cells))
    if not rows:
        raise InputError(f"{path} holds no rows of numbers; separate them by commas, semicolons, tabs or spaces")
    if above and all(len(cells) == width for _, cells in rows):  # named columns of words are left out
        kept = [column for column in range(width) if any(_NUMBER.fullmatch(cells[column]) for _, cells in rows)]
        above, rows = [above[c] for c in kept], [(number, [cells[c] for c in kept]) for number, cells in rows]
    return NumberTable(_numbers(path, rows), above)


def _delimiter(line: str) -> str | None:
    """None for spaces. A comma separates only if nothing else does."""
    line = line.split(" # ")[0].strip()
    if mark := next((mark for mark in ";\t|" if mark in line), None):
        return mark
    return "," if "," in line and not any(len(cell.split()) > 1 for cell in _cells(line, ",")) else None


def _cells(line: str, delimiter: str | None) -> list[str]:
    line = line.split(" # ")[0].strip(" ")
    cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), []) if delimiter else line.split()
    cells = [cell.strip(" \t\"'") for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _is_title(cells: list[str], width: int) -> bool:
    """A row of data with one mistyped cell is no title."""
    words = sum(bool(cell) and not _NUMBER.fullmatch(cell) for cell in cells)
    return words > (len(cells) / 2 if len(cells) == width else 0)


def _numbers(path: Path, rows: list[tuple[int, list[str]]]) -> NDArray:
    first, width = rows[0][0], len(rows[0][1])
    marks: dict[str, str] = {}
    for number, cells in rows:
        if len(cells) != width:
            raise InputError(
                f"{path}, line {number}: {len(cells)} columns, but line {first} has {width}; make the rows "
                "equal (with decimal commas, separate the columns by semicolons)"
            )
        for cell in set(cells):
            if not _NUMBER.fullmatch(cell):
                raise InputError(f"{path}, line {number}: {cell!r} is not a number; correct it")
            marks |= {mark: f"{cell} in line {number}" for mark in ".," if mark in cell}
    if len(marks) > 1:
        raise InputError(
            f"{path} has both {marks['.']} and {marks[',']}; use one decimal mark and no thousands separator"
        )
    plain = str.maketrans(",dD", ".ee")
    return np.array([[float(cell.translate(plain)) for cell in cells] for _, cells in rows])
