"""What VTK's legacy and XML formats share: the grid of points or cells, and the names of labels."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from rpm_hpc.microstructure.readers.axis_directions import direction_notes, flip_notes
from rpm_hpc.microstructure.readers.source import Source
from rpm_hpc.microstructure.readers.spacing import x_fastest

LABEL_NAMES = ("materialid", "material", "matid")


def extent_points(extent: Iterable[int | str]) -> list[int]:
    """The number of points along x, y and z, from VTK's extent: the first and the last index along each."""
    ends = list(map(int, extent))
    return [high - low + 1 for low, high in zip(ends[::2], ends[1::2])]


def grid_shape(points: list[int], cells: bool) -> tuple[int, ...]:
    """The shape (z, y, x) of the cell or point data. A single layer of points makes a 2D image."""
    return tuple(max(count - cells, 1) for count in points[: 3 if points[2] > 1 else 2])[::-1]


def grid_details(
    name: str, dimension: int, steps: list[float], directions: list[float], notes: tuple[str, ...]
) -> dict[str, Any]:
    """The image's keywords, from VTK's spacing and its direction matrix, whose columns are the axes."""
    stated = [*steps, None, None, None][:dimension]
    notes += flip_notes(name, stated)
    if directions:
        notes += direction_notes(name, np.reshape(directions, (3, 3)).T[:dimension])
    return x_fastest(name, stated, None, *notes)


def choice_notes(source: Source, chosen: str, names: list[str]) -> tuple[str, ...]:
    """The note for an array that was preferred to others by its name."""
    others = [name for name in names if name != chosen]
    if source.dataset is not None or not others:
        return ()
    return (f"the labels are {chosen} of {source.path.name}, not {', '.join(others[:6])}; else set dataset",)
