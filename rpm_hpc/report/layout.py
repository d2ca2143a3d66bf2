"""Numbers and tables as text."""

import math
import re
import textwrap
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Self

Rows = list[list[str]]

_LINE_WIDTH = 100
_NUMBER = re.compile(r"(-?\d+|-)((?:\.\d+)?(?:e[-+]?\d+)?)")


@dataclass(frozen=True)
class TextTable:
    """A table for the terminal and the page. The first row is a heading, and so is any whose first cell is empty.

    Attributes
    ----------
    remarks : whether the last column is running text
    """

    title: str
    rows: Rows
    remarks: bool = False

    @classmethod
    def labelled(cls, title: str, rows: Iterable[str], columns: Iterable[str], cells: Rows) -> Self:
        """A matrix with a name for each of its rows and columns."""
        return cls(title, [["", *columns], *([name, *row] for name, row in zip(rows, cells))])

    @property
    def cells(self) -> Rows:
        """The rows, with numbers padded so that a column which is set to the right has its points in line."""
        tails = [[_tail(cell) for cell in row] for row in self.rows]
        longest = [max(filter(None, column), default=0) for column in zip(*tails)]
        return [
            [cell if tail is None else cell + " " * (most - tail) for cell, tail, most in zip(row, lengths, longest)]
            for row, lengths in zip(self.rows, tails)
        ]

    def __str__(self) -> str:
        rows = self.cells
        lines = _with_remarks(rows) if self.remarks else aligned(rows)
        return f"{self.title}\n{lines}" if self.title else lines


#: A table, or a paragraph.
Block = TextTable | str


def number(value: float | None, digits: int = 6) -> str:
    """Write a number, with a dash for what is not defined, and never a negative zero."""
    return "-" if value is None or math.isnan(value) else f"{value + 0.0:.{digits}g}"


def times(values: Sequence[float]) -> str:
    return " x ".join(map(number, values))


def boundary_words(boundary: Sequence[str]) -> str:
    """The boundary in words, such as "mirror", or "free along x, y; clamped along z"."""
    axes = {kind: [axis for axis, faces in zip("xyz", boundary) if faces == kind] for kind in boundary}
    if len(axes) == 1:
        return boundary[0]
    return "; ".join(f"{kind} along {', '.join(names)}" for kind, names in axes.items())


def aligned(rows: Rows, right: bool = True) -> str:
    """A table in columns; all but the first are set to the ``right``."""
    widths = [max(map(len, column)) for column in zip(*rows)]
    justified = str.rjust if right else str.ljust
    lines = []
    for first, *others in rows:
        cells = [first.ljust(widths[0]), *map(justified, others, widths[1:])]
        lines.append(("  " + "  ".join(cells)).rstrip())
    return "\n".join(lines)


def shortened(text: str, most: int) -> str:
    return text if len(text) <= most else f"{text[: most - 3]}..."


def paragraphs(blocks: Iterable[Block]) -> str:
    """Join blocks with empty lines between them, and wrap those of a single line."""
    return "\n\n".join(
        text if "\n" in text else textwrap.fill(text, _LINE_WIDTH, break_on_hyphens=False) for text in map(str, blocks)
    )


def _tail(cell: str) -> int | None:
    """The length of what follows a number's whole part; None if the cell is no number."""
    found = _NUMBER.fullmatch(cell)
    return len(found[2]) if found else None


def _with_remarks(rows: Rows) -> str:
    starts = aligned([row[:-1] for row in rows]).split("\n")
    indent = max(map(len, starts)) + 2
    lines = []
    for start, row in zip(starts, rows):
        remark = textwrap.wrap(row[-1], max(_LINE_WIDTH - indent, 30), break_on_hyphens=False)
        lines.append((start.ljust(indent) + ("\n" + " " * indent).join(remark)).rstrip())
    return "\n".join(lines)
