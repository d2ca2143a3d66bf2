"""Spheres or discs at listed places, with or without a coating."""

import functools
import math
from typing import Annotated, Any

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, field_validator

from rpm_hpc import limits
from rpm_hpc.errors import InputError
from rpm_hpc.microstructure.generators.generator import Generator, Painter, Region
from rpm_hpc.validation import Length, Number, Table, Whole, validated

#: The volume of a ball of radius 1, by dimension.
UNIT_BALL = {2: math.pi, 3: 4 * math.pi / 3}

_Label = Annotated[Whole, Field(ge=-(2**31), lt=2**31)]


class Inclusion(Table):
    """``coating`` is the thickness of a shell outside ``radius``. The centre defaults to the cell's."""

    center: list[Number] | None = None
    radius: Length
    label: _Label = 1
    coating: Length | None = None
    coating_label: _Label = 2


class Inclusions(Generator):
    """Inclusions in a matrix of label 0. Cores cover coatings, and later inclusions cover earlier ones."""

    inclusions: list[Any]

    @field_validator("inclusions")
    @classmethod
    def _each(cls, entries: list[Any]) -> list[Inclusion]:
        return [validated(Inclusion, entry, f"inclusion {number}") for number, entry in enumerate(entries, 1)]

    def painter(self, edges: NDArray) -> Painter:
        if any(item.center is not None and len(item.center) != len(edges) for item in self.inclusions):
            raise InputError(f"each center must have {len(edges)} coordinates, like the shape")
        balls = [(item, item.radius + item.coating, item.coating_label) for item in self.inclusions if item.coating]
        balls += [(item, item.radius, item.label) for item in self.inclusions]
        centres = np.array([item.center or edges / 2 for item, _, _ in balls]).reshape(-1, len(edges))
        radii = np.array([radius for _, radius, _ in balls])
        limits.COVERINGS.check(covered_share(radii, edges).sum())
        return functools.partial(paint_balls, centres, radii, [label for _, _, label in balls])


def covered_share(radii: NDArray, edges: NDArray) -> NDArray:
    """About the share of the cell that each ball covers, to which the time to paint it is proportional."""
    box = np.minimum(2 * radii[:, None] / edges, 1).prod(axis=1)
    return box * UNIT_BALL[len(edges)] / 2 ** len(edges)


def paint_balls(centres: NDArray, radii: NDArray, labels: list[int], region: Region) -> NDArray:
    """The labels of balls and their periodic images in a matrix of label 0. Later balls cover earlier ones."""
    image = np.zeros(region.shape, np.int32)
    first, last = (np.array([along[end] for along in region.centres]) for end in (0, -1))
    reach = (last - first) / 2 + radii[:, None] * (1 + 1e-9)
    near = np.all(abs(nearest_image(centres - (first + last) / 2, region.edges)) <= reach, axis=1)
    for index in np.flatnonzero(near):
        squares = [nearest_image(a - c, edge) ** 2 for a, c, edge in zip(region.centres, centres[index], region.edges)]
        inside = [np.flatnonzero(square <= radii[index] ** 2) for square in squares]
        distance = sum(np.ix_(*(square[kept] for square, kept in zip(squares, inside))))
        block = np.ix_(*inside)
        image[block] = np.where(distance <= radii[index] ** 2, labels[index], image[block])
    return image


def nearest_image(offset: NDArray, period: Any) -> NDArray:
    return offset - period * np.round(offset / period)
