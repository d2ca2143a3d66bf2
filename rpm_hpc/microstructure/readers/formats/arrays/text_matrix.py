"""A text table as an image: a matrix with one line per x, or a list of points with one line per voxel."""

import math
import re
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from rpm_hpc.errors import InputError
from rpm_hpc.microstructure.image import Image
from rpm_hpc.microstructure.readers import voxel_layouts
from rpm_hpc.microstructure.readers.formats.arrays import point_list
from rpm_hpc.microstructure.readers.source import Source
from rpm_hpc.text import TextTable, read_table

_INDEX_NAMES = ("", "index", "row", "unnamed: 0")
# A rising sequence this short is as likely to be labels as to number anything.
_SHORT_SEQUENCE = 3


def read(source: Source) -> Image:
    """With a 3D ``shape`` given, the numbers of a matrix fill it in the order in which they stand."""
    path = source.path
    table = read_table(path)
    notes = [f"the line {title[:60]!r} of {path.name} is taken for a title" for title in table.titles[:3]]
    if (columns := point_list.coordinate_columns(source, table)) is not None:
        return point_list.read(source, table, columns, notes)
    if source.dataset is not None:
        notes.append(f"microstructure.dataset is not used, since {path.name} has no columns x and y")
    notes += [
        f"the column {name!r} of {path.name} holds no numbers and is left out" for name in table.word_columns if name
    ]
    if any(character.isdigit() for character in "".join(table.header)[:1]):
        notes.append(f"the first row of {path.name} is taken for the columns' names")
    elif len({re.sub(r"\d", "", name) for name in table.header if len(name) > 2}) > 1:  # unlike V1, V2 or A, B
        notes.append(f"{path.name} has no columns x and y, so its columns ({table.header[0]}, ...) are voxels along y")

    values = _without_numbering(source, table, notes)
    if source.shape is not None and len(source.shape) == 3:
        if values.size != math.prod(source.shape):
            raise InputError(
                f"{path} has {values.size} values, but shape {list(source.shape)} needs {math.prod(source.shape)}; "
                "correct microstructure.shape"
            )
        values = values.reshape([source.shape["xyz".index(axis)] for axis in source.order(3, "xyz")])
    elif source.shape is None and len(table.blocks) > 1 and len(set(table.blocks)) == 1 and table.blocks[0] > 1:
        notes.append(
            f"{path.name} has {len(table.blocks)} blocks of {table.blocks[0]} rows, which are read as one 2D image; "
            "if they are slices, give shape and axes"
        )
    elif source.shape is None and 1 in values.shape:
        notes.append(f"{path.name} has one row or column; if it lists a larger image's voxels, give shape and axes")
    return voxel_layouts.loaded_whole(path, values.shape, lambda: values, axes="xyz", notes=tuple(notes))


def _without_numbering(source: Source, table: TextTable, notes: list[str]) -> NDArray:
    """The values without a first column that numbers the rows and a first row that numbers the columns."""
    values, name = table.values, source.path.name
    if source.shape is not None and math.prod(source.shape) == values.size:
        return values
    if table.header and table.header[0].lower() in _INDEX_NAMES and values.shape[1] > 1:
        notes.append(f"the first column of {name} holds the rows' names and is left out")
        return values[:, 1:]
    if source.shape is not None:
        # The shape says which, but only evenly rising numbers are ever left out.
        for top, left in ((1, 0), (0, 1), (1, 1)):
            rest = values[top:, left:]
            numbered = (not top or _rises_evenly(values[0, left:])) and (not left or _rises_evenly(values[top:, 0]))
            if numbered and rest.size == math.prod(source.shape):
                return rest
        return values
    both_rise = _only_first_rises(values[:, 1:]) and _only_first_rises(values.T[:, 1:])
    if not table.header and min(values.shape) > _SHORT_SEQUENCE and both_rise:
        notes.append(f"the first row and column of {name} number the others and are left out; else give shape")
        return values[1:, 1:]
    if not table.header and _is_numbering(source.path, values, "row", notes):
        values = values[1:]
    if _is_numbering(source.path, values.T, "column", notes):
        values = values[:, 1:]
    return values


def _rises_evenly(line: NDArray) -> bool:
    """Whether the numbers rise in even steps, as indices and coordinates do."""
    if len(line) < 2 or not np.isfinite(line).all() or abs(line).max() > 1e100:
        return False
    steps = np.diff(line)
    return bool(steps[0] > 0 and np.allclose(steps, steps[0], rtol=0.05, atol=0))


def _only_first_rises(lines: NDArray) -> bool:
    """Whether the first line rises evenly and the second does not."""
    return len(lines) > 1 and _rises_evenly(lines[0]) and not _rises_evenly(lines[1])


def _is_numbering(path: Path, lines: NDArray, kind: str, notes: list[str]) -> bool:
    """Whether the first of ``lines``, each a ``kind`` of the table, only numbers their entries."""
    if not _only_first_rises(lines):
        return False
    first, others = lines[0], np.unique(lines[1:])
    counts = first[0] in (0, 1) and first[1] == first[0] + 1
    if len(first) <= _SHORT_SEQUENCE:
        if counts:
            notes.append(f"the first {kind} of {path.name} is read as labels; if it only counts, give shape")
        return False
    if len(others) >= len(first):
        raise InputError(
            f"{path}: its first {kind} runs from {first[0]:g} to {first[-1]:g}, and may be labels or only count; "
            f"give microstructure.shape, or save the table without {kind}s that count"
        )
    notes.append(f"the first {kind} of {path.name} only counts, and is left out; else give shape")
    return True
