"""Tells the titles, names and units above a table from its rows of numbers."""

import re

from rpm_hpc.text.delimited import NUMBER, Line

# Digits with one stray character, letters that look like digits, or a mark for a missing value.
_MISTYPED = re.compile(r"[-+]?\d[\d.,]*+\D?[\d.,]*|[^A-Za-z]\d[\d.,]*|[\d.OolI]+|NA|N/A|#.*")
_BRACKETED = re.compile(r"\(.*\)|\[.*\]")
_WITH_UNIT = re.compile(r"(?P<name>.*?)\s*[(\[](?P<unit>.*)[)\]]")
_UNIT = re.compile(
    r"\(.*\)|\[.*\]|[-\u2013/1%°º]?|deg(rees?|\.)?|rad(ians?)?|[ncmuµμ]?m([23²³]|\^[23])?|microns?|px|pixels?|none|units?",
    re.IGNORECASE,
)
# Below a known header, any word can be a unit, such as "s" or "N/mm2".
_ANY_UNIT = re.compile(r"|-|[(\[].*[)\]]|(?!(nan|inf)$)([^\W\d]|[%°])[\w/^]*", re.IGNORECASE)


def name_and_unit(title: str) -> tuple[str, str]:
    """The two parts of a title such as "time (s)" or "stress_xx [MPa]". Without brackets, the unit is empty."""
    match = _WITH_UNIT.fullmatch(title)
    return (match["name"], match["unit"].strip()) if match else (title, "")


def could_be_units(cells: list[str]) -> bool:
    return all(map(_ANY_UNIT.fullmatch, cells))


def is_measure(cell: str) -> bool:
    """Whether a cell is a number, perhaps with a unit. A column of those is never left out as one of words."""
    number = NUMBER.match(cell)
    return number is not None and _UNIT.fullmatch(cell[number.end() :].strip()) is not None


def _is_word(cell: str) -> bool:
    return bool(cell) and not is_measure(cell) and not _MISTYPED.fullmatch(cell)


def is_heading(line: Line, last: list[str]) -> bool:
    """Whether a line is unlike the ``last`` row. A row of data with a typo is no heading, so it gets refused."""
    if numbers_the_columns(line.cells, len(last)):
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


def numbers_the_columns(cells: list[str], width: int) -> bool:
    """Whether the cells are 0, 1, 2 and so on with nothing above the row names, as pandas writes them."""
    names = cells[1:] if cells[:1] == [""] else cells
    counts = ([str(number) for number in range(start, start + width - 1)] for start in (0, 1))
    return len(names) == width - 1 and len(names) > 1 and names in counts


def names_units_and_titles(above: list[Line], rows: list[Line], spaced: bool) -> tuple[list[str], list[str], list[str]]:
    """Sort the lines ``above`` the ``rows``. ``spaced`` says that spaces separate their cells."""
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
        names = with_their_units(line.cells) if spaced else line.cells
        if len(names) == width - 1 and not line.is_comment and _lacks_only_row_names(line, rows):
            names = ["", *names]
        if len(names) >= width and is_heading(line._replace(cells=names[:width]), rows[-1].cells):
            header, units = names[:width], []
            # Numbers beyond the names may be a row that lost its line end, so that line counts as a title too.
            used = [] if any(map(NUMBER.fullmatch, names[width:])) else [line.number]
    titles = [line.text.strip(' \t,;"') for line in above if not line.is_comment and line.number not in used]
    return header, units, [title for title in titles if not title.startswith("sep=")]


def _are_units(cells: list[str], width: int) -> bool:
    """Whether the cells are a row of units. Some of those may be unknown here, such as GPa."""
    known = [cell for cell in cells if _UNIT.fullmatch(cell)]
    return 0 < len(cells) <= width and (len(known) == len(cells) or sum(len(cell) > 1 for cell in known) > 1)


def with_their_units(cells: list[str]) -> list[str]:
    """The names in a header that spaces separate, where "x (mm)" is one name."""
    names: list[str] = []
    for cell in cells:
        if names and _BRACKETED.fullmatch(cell):
            names[-1] += f" {cell}"
        else:
            names.append(cell)
    return names


def _lacks_only_row_names(line: Line, rows: list[Line]) -> bool:
    """R's write.table and pandas' to_string put nothing above the row names, not even a separator."""
    names = [row.cells[0] for row in rows if row.cells]
    counted = any(names == [str(start + index) for index in range(len(rows))] for start in (0, 1))
    quoted = line.text.lstrip().startswith('"') and rows[0].text.lstrip().startswith('"')
    return len(line.cells) > 1 and (quoted or (counted and (len(rows) > 3 or not any(map(_is_word, line.cells)))))
