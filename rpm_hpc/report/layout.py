"""Numbers and tables as text."""

import math
import textwrap
from collections.abc import Iterable, Sequence

Rows = list[list[str]]

_LINE_WIDTH = 100


def number(value: float | None, digits: int = 6) -> str:
    """A dash for what is not defined, and never a negative zero."""
    return "-" if value is None or math.isnan(value) else f"{value + 0.0:.{digits}g}"


def times(values: Sequence[float]) -> str:
    return " x ".join(map(number, values))


def boundary_words(boundary: Sequence[str]) -> str:
    """Such as "mirror", or "free along x, y; clamped along z"."""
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


def paragraphs(blocks: Iterable[str]) -> str:
    """Blocks with empty lines between them. Those of a single line are wrapped."""
    return "\n\n".join(
        block if "\n" in block else textwrap.fill(block, _LINE_WIDTH, break_on_hyphens=False) for block in blocks
    )
