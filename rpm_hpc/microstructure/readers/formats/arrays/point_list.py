"""A table with one line per voxel: its coordinates and its label, in any order of lines."""

import math
import re

import numpy as np
from numpy.typing import NDArray

from rpm_hpc.errors import InputError
from rpm_hpc.microstructure.image import Image
from rpm_hpc.microstructure.readers import voxel_layouts
from rpm_hpc.microstructure.readers.source import Source
from rpm_hpc.microstructure.readers.spacing import common_spacing, step_between
from rpm_hpc.microstructure.readers.units import metres
from rpm_hpc.text import TextTable

# x, X (mm), pos_x, x_coord, ix and the like, once the unit is gone; ParaView's Points:0; DAMASK's 1_pos.
_COORDINATES = (
    (
        "xyz",
        r"(?:pos(?:ition)?|coord(?:inate)?s?|cent(?:er|re|roid)|index|i)?{}(?:pos(?:ition)?|coord(?:inate)?|index)?",
    ),
    ("ijk", "{}"),
    ("012", "(?:points|structuredcoordinates|axis){}"),
    ("123", "{}pos"),
)
_LABEL_NAMES = ("label", "labels", "phase", "material")
# Without a header, fewer lines than this could fill a grid by chance.
_FEWEST_POINTS = 12
_WIDEST = 8


def coordinate_columns(source: Source, table: TextTable) -> list[int] | None:
    """The columns of x, y(, z), if the table is a list of points."""
    names = [_name_and_unit(name)[0] for name in table.header]
    for letters, pattern in _COORDINATES:
        found = [[c for c, name in enumerate(names) if re.fullmatch(pattern.format(x), name)] for x in letters]
        # A matrix's columns may be lettered from A to Z.
        if found[0] and found[1] and not {"a", "b", "c", "d"} <= set(names):
            return [columns[0] for columns in found if columns]
    rows, width = table.values.shape
    if rows < _FEWEST_POINTS or not 3 <= width <= _WIDEST or _is_matrix(source, rows):
        return None
    # A label or a running number may stand before the coordinates.
    candidates = [
        list(range(first, first + count))
        for count in (3, 2)
        for first in (0, 1)
        if max(count + 1, first + count) <= width
    ]
    for columns in candidates:
        lengths = [len(np.unique(table.values[:, column])) for column in columns]
        if sorted(lengths)[-2] > 1 and math.prod(lengths) == rows == _distinct_rows(table.values[:, columns]):
            return columns
    if width <= 4 and rows > _FEWEST_POINTS * width and _distinct_rows(table.values[:, :3]) == rows:
        raise InputError(
            f"{source.path} looks like a list of points that do not fill a grid; list every voxel with its "
            f"label, or, if it is an image, give microstructure.shape = [{rows}, {width}]"
        )
    return None


def read(source: Source, table: TextTable, columns: list[int], notes: list[str]) -> Image:
    """The image whose coordinates are in ``columns``."""
    path = source.path
    names = table.header or [f"column {number}" for number in range(1, table.values.shape[1] + 1)]
    label = _label_column(source, names, columns)
    if not np.isfinite(table.values[:, columns]).all():
        raise InputError(f"{path} has coordinates that are NaN or infinite; correct them")
    used = ", ".join(f"{axis} from {names[column]!r}" for axis, column in zip("xyz", columns))
    notes = [*notes, f"{path.name} is read as a list of points: {used}, and labels from {names[label]!r}"]

    positions, indices = zip(*(np.unique(table.values[:, column], return_inverse=True) for column in columns))
    if len(columns) == 3 and len(positions[2]) == 1 and len(source.shape or ()) != 3:  # a plane
        positions, indices = positions[:2], indices[:2]
    shape, rows = tuple(map(len, positions)), len(table.values)
    if math.prod(shape) != rows or _distinct_rows(np.column_stack(indices)) != rows:
        raise InputError(
            f"{path} lists {rows} points, but their coordinates span {' x '.join(map(str, shape))} voxels; list each "
            "voxel of a rectangular grid once"
        )
    values = np.empty(shape)
    values[indices] = table.values[:, label]

    axes, steps = "xyz"[: len(shape)], []
    for axis, along in zip(axes, positions):
        step, uneven = step_between(path.name, axis, along)
        if uneven:
            raise InputError(f"{path} has uneven steps along {axis}; add the missing voxels, or resample it")
        steps.append(step)
    spacing = common_spacing(path.name, axes, steps, [_name_and_unit(names[column])[1] for column in columns])
    return voxel_layouts.loaded_whole(path, shape, lambda: values, axes="xyz", **spacing.details(*notes))


def _is_matrix(source: Source, rows: int) -> bool:
    """Whether the stated shape takes more voxels than the table has lines."""
    return source.shape is not None and math.prod(source.shape) > rows


def _label_column(source: Source, names: list[str], coordinates: list[int]) -> int:
    others = {name: column for column, name in enumerate(names) if name and column not in coordinates}
    if source.dataset is not None:
        found = [name for name in others if source.dataset.lower() in (name.lower(), _name_and_unit(name)[0])]
    else:
        found = [name for name in others if _name_and_unit(name)[0] in _LABEL_NAMES] or list(others)
    if not others:
        raise InputError(f"{source.path} lists points without labels; list every voxel, with a number for its label")
    if len(found) != 1:
        raise InputError(
            f"{source.path} lists points; set microstructure.dataset to the column of their labels, one of "
            f"{', '.join(map(repr, others))}"
        )
    return others[found[0]]


def _name_and_unit(header: str) -> tuple[str, str | None]:
    """The name in lower case and without separators, and a unit of length that ends it."""
    words = re.findall(r"[^\W_]+", header)
    unit = words.pop() if len(words) > 1 and (metres(words[-1]) or words[-1].lower() in ("px", "pixel")) else None
    return "".join(words).lower(), unit


def _distinct_rows(rows: NDArray) -> int:
    return len(np.unique(rows, axis=0))
