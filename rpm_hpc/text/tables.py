"""Tables of numbers, with the titles, names and units that stand above them."""

import csv
import itertools
import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rpm_hpc.errors import InputError
from rpm_hpc.text.decoding import read_text

_NUMBER = re.compile(r"[-+]?(\d+([.,]\d*)?|[.,]\d+)([ed][-+]?\d+)?|[-+]?(nan|inf)|true|false", re.IGNORECASE)
# Digits with one stray character, letters that look like digits, or a mark for a missing value.
_MISTYPED = re.compile(r"[-+]?\d[\d.,]*+\D?[\d.,]*|[^A-Za-z]\d[\d.,]*|[\d.OolI]+|NA|N/A|#.*")
# A spreadsheet's error, such as #DIV/0! or #N/A, is a cell and no comment.
_COMMENT = re.compile(r"\s*(%|#(?![A-Z/0]+[!?]|N/?[AV]\b))")
_BRACKETED = re.compile(r"\(.*\)|\[.*\]")
_UNIT = re.compile(
    r"\(.*\)|\[.*\]|[-\u2013/1%°º]?|deg(rees?|\.)?|rad(ians?)?|[ncmuµμ]?m([23²³]|\^[23])?|microns?|px|pixels?|none|units?",
    re.IGNORECASE,
)
_NO_UNIT = ("", "-", "\u2013", "/", "1", "[-]", "(-)", "[1]", "(1)", "none", "unit", "units")
_PLAIN_NUMBER = str.maketrans(",dD", ".ee")
_TRUTHS = {"true": 1.0, "false": 0.0}


@dataclass(frozen=True, eq=False)
class NumberTable:
    """The numbers of a table, and what stands around them.

    Attributes
    ----------
    values : [row, column]; True is 1 and False is 0
    header : one name per column, or none. A unit from the row below follows its name, as in "phi1 deg". The
        column of row names that R and pandas write is named ""
    units : one unit per column (perhaps "") from a row under the header, or none
    titles : the other lines above the numbers that are no comments
    word_columns : the names of the columns that hold no numbers, which are left out
    blocks : how many rows each run of lines has, between blank lines and comments
    """

    values: NDArray
    header: list[str]
    units: list[str] = field(default_factory=list)
    titles: list[str] = field(default_factory=list)
    word_columns: list[str] = field(default_factory=list)
    blocks: list[int] = field(default_factory=list)


class _Line(NamedTuple):
    number: int
    text: str
    cells: list[str]
    comment: bool


def read_table(path: Path) -> NumberTable:
    """Numbers separated by commas, semicolons, tabs or spaces, under optional title, header and units lines."""
    lines, spaced = _lines(path)
    last = next(line.cells for line in reversed(lines) if not line.comment)
    above = list(itertools.takewhile(lambda line: line.comment or _is_heading(line, last), lines))
    rows = [line for line in lines[len(above) :] if not line.comment]
    if not rows or not last:
        raise InputError(f"{path} holds no rows of numbers; separate them by commas, semicolons, tabs or spaces")
    header, units, titles = _headings(above, rows, spaced)
    short_rows = [line for line in above if not line.comment and _numbers_the_columns(line.cells, len(last))]
    _require_equal_widths(path, rows if header[:1] == [""] else [*short_rows, *rows])

    word_columns = []
    if header:
        kept = [c for c in range(len(last)) if any(_is_measure(row.cells[c]) for row in rows)]
        word_columns = [name for column, name in enumerate(header) if column not in kept]
        header, units = [header[c] for c in kept], [units[c] for c in kept if units]
        rows = [row._replace(cells=[row.cells[c] for c in kept]) for row in rows]
    runs = itertools.groupby(row.number - index for index, row in enumerate(rows))
    return NumberTable(
        values=_numbers(path, rows),
        header=header,
        units=units,
        titles=titles,
        word_columns=word_columns,
        blocks=[len(list(run)) for _, run in runs],
    )


def is_comment(line: str) -> bool:
    return _COMMENT.match(line) is not None


def _lines(path: Path) -> tuple[list[_Line], bool]:
    """The lines that are not blank, and whether spaces separate their cells."""
    texts = [(number, text) for number, text in enumerate(read_text(path).split("\n"), 1) if text.strip(' \t,;"')]
    data = [text for _, text in texts if not is_comment(text)]
    if not data:
        raise InputError(f"{path} holds no numbers; check the file")
    lines = []
    try:
        delimiter = _delimiter(data[-1])
        for number, text in texts:
            comment = is_comment(text)
            lines.append(
                _Line(number, text, _cells(text.lstrip().lstrip("#%") if comment else text, delimiter), comment)
            )
    except csv.Error as error:
        raise InputError(f"{path} is not a table ({error}); check its separators and quotes") from None
    return lines, delimiter is None


def _delimiter(line: str) -> str | None:
    """None for spaces. A comma separates only if nothing else does."""
    line = line.split(" # ")[0].strip()
    if mark := next((mark for mark in ";\t|" if mark in line), None):
        return mark
    if "," not in line:
        return None
    spaced_numbers = any(sum(map(_is_number, cell.split())) > 1 for cell in _cells(line, ","))
    return None if spaced_numbers else ","


def _cells(line: str, delimiter: str | None) -> list[str]:
    line = line.split(" # ")[0].strip(" ")
    cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), []) if delimiter else line.split()
    cells = [cell.strip(" \t\"'") for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _is_number(cell: str) -> bool:
    return _NUMBER.fullmatch(cell) is not None


def _is_measure(cell: str) -> bool:
    """A number, perhaps with a unit. A column of those is no column of words, to be left out."""
    number = _NUMBER.match(cell)
    return number is not None and _UNIT.fullmatch(cell[number.end() :].strip()) is not None


def _is_word(cell: str) -> bool:
    return bool(cell) and not _is_measure(cell) and not _MISTYPED.fullmatch(cell)


def _is_heading(line: _Line, last: list[str]) -> bool:
    """Whether a line is unlike the ``last`` row. A row of data with a typo is no heading, so it gets refused."""
    if _numbers_the_columns(line.cells, len(last)):
        return True
    if len(line.cells) == len(last):
        over_numbers = [cell for cell, below in zip(line.cells, last) if cell and not _is_word(below)]
        words = [cell for cell in over_numbers if _is_word(cell)]
        only_units = all(_UNIT.fullmatch(cell) for cell in line.cells) and any(len(word) > 1 for word in words)
        return only_units or not over_numbers or len(words) > len(over_numbers) / 2
    # The typo may be in a separator, so try them all.
    tokens = re.findall(r"[^\s,;|\"']+", line.text)
    word_count = sum(map(_is_word, tokens))
    number_count = len(tokens) - word_count
    like_a_row = number_count > 2 * word_count and abs(len(tokens) - len(last)) <= 1
    return word_count > 0 and not like_a_row


def _numbers_the_columns(cells: list[str], width: int) -> bool:
    """As pandas does: 0, 1, 2 and so on, with nothing above the row names."""
    names = cells[1:] if cells[:1] == [""] else cells
    counts = ([str(number) for number in range(start, start + width - 1)] for start in (0, 1))
    return len(names) == width - 1 and len(names) > 1 and names in counts


def _headings(above: list[_Line], rows: list[_Line], spaced: bool) -> tuple[list[str], list[str], list[str]]:
    """The names, units and titles in the lines ``above`` the ``rows``."""
    width = len(rows[-1].cells)
    header: list[str] = []
    units: list[str] = []
    used: list[int] = []
    for line in above:
        if header and _are_units(line.cells, width):
            # Spaces cannot mark an empty cell, and the column without a unit is the first, of labels.
            blanks = [""] * (width - len(line.cells))
            units = blanks + line.cells if spaced else line.cells + blanks
            used.append(line.number)
            continue
        names = _with_their_units(line.cells) if spaced else line.cells
        if len(names) == width - 1 and not line.comment and _lacks_only_row_names(line, rows):
            names = ["", *names]
        if len(names) >= width and _is_heading(line._replace(cells=names[:width]), rows[-1].cells):
            header, units = names[:width], []
            # Numbers beyond the names may be a row that lost its line end, so that line counts as a title too.
            used = [] if any(map(_is_number, names[width:])) else [line.number]
    titles = [line.text.strip(' \t,;"') for line in above if not line.comment and line.number not in used]
    if units:
        header = [_with_unit(name, unit) for name, unit in zip(header, units)]
    return header, units, [title for title in titles if not title.startswith("sep=")]


def _are_units(cells: list[str], width: int) -> bool:
    """Other columns may have units that are not known here, such as GPa."""
    known = [cell for cell in cells if _UNIT.fullmatch(cell)]
    return 0 < len(cells) <= width and (len(known) == len(cells) or sum(len(cell) > 1 for cell in known) > 1)


def _with_unit(name: str, unit: str) -> str:
    repeated = unit.strip("()[]") in re.split(r"[\s_()\[\]]", name)
    return name if unit in _NO_UNIT or repeated else f"{name} {unit}"


def _with_their_units(cells: list[str]) -> list[str]:
    """In a header that spaces separate, "x (mm)" is one name."""
    names: list[str] = []
    for cell in cells:
        if names and _BRACKETED.fullmatch(cell):
            names[-1] += f" {cell}"
        else:
            names.append(cell)
    return names


def _lacks_only_row_names(line: _Line, rows: list[_Line]) -> bool:
    """R's write.table and pandas' to_string put nothing above the row names, not even a separator."""
    names = [row.cells[0] for row in rows if row.cells]
    counted = any(names == [str(start + index) for index in range(len(rows))] for start in (0, 1))
    quoted = line.text.lstrip().startswith('"') and rows[0].text.lstrip().startswith('"')
    return len(line.cells) > 1 and (quoted or (counted and (len(rows) > 3 or not any(map(_is_word, line.cells)))))


def _require_equal_widths(path: Path, rows: list[_Line]) -> None:
    first = rows[0]
    for row in rows:
        if len(row.cells) != len(first.cells):
            raise InputError(
                f"{path}, line {row.number}: {len(row.cells)} columns, but line {first.number} has "
                f"{len(first.cells)}; make the rows equal (with decimal commas, separate the columns by semicolons)"
            )


def _numbers(path: Path, rows: list[_Line]) -> NDArray:
    values: dict[str, float] = {}
    marks: dict[str, str] = {}
    for row in rows:
        for cell in sorted(set(row.cells).difference(values)):
            if not _is_number(cell) or not cell.isascii():
                raise InputError(f"{path}, line {row.number}: {cell[:40]!r} is not a number; correct it")
            marks |= {mark: f"{cell} in line {row.number}" for mark in ".," if mark in cell}
            values[cell] = _TRUTHS[cell.lower()] if cell.lower() in _TRUTHS else float(cell.translate(_PLAIN_NUMBER))
    if len(marks) > 1:
        raise InputError(
            f"{path} has both {marks['.']} and {marks[',']}; use one decimal mark and no thousands separator"
        )
    if not values:
        raise InputError(f"{path} holds no numbers; check the file")
    return np.array([[values[cell] for cell in row.cells] for row in rows])
