"""What VTK's legacy and XML formats share: the grid of points or cells, and the names of labels."""

from typing import Any

import numpy as np

from rpm_hpc.microstructure.readers.directions import direction_notes, flip_notes
from rpm_hpc.microstructure.readers.source import Source
from rpm_hpc.microstructure.readers.units import common_spacing

LABEL_NAMES = ("materialid", "material", "matid")


def grid_shape(points: list[int], cells: bool) -> tuple[int, ...]:
    """(z, y, x) of the cell or point data; a single layer of points makes a 2D image."""
    return tuple(max(count - cells, 1) for count in points[: 3 if points[2] > 1 else 2])[::-1]


def grid_details(
    name: str, dimension: int, steps: list[float], directions: list[float], notes: tuple[str, ...]
) -> dict[str, Any]:
    """Keywords of the image, from VTK's spacing and its direction matrix, whose columns are the axes."""
    stated = [*steps, None, None, None][:dimension]
    notes += flip_notes(name, stated)
    if directions:
        notes += direction_notes(name, np.reshape(directions, (3, 3)).T[:dimension])
    spacing = common_spacing(name, "zyx"[-dimension:], stated[::-1], [None] * dimension)
    return {"axes": "zyx", **spacing.details(*notes)}


def choice_notes(source: Source, chosen: str, names: list[str]) -> tuple[str, ...]:
    """For an array that was preferred to others by its name."""
    others = [name for name in names if name != chosen]
    if source.dataset is not None or not others:
        return ()
    return (f"the labels are {chosen} of {source.path.name}, not {', '.join(others[:6])}; else set dataset",)
