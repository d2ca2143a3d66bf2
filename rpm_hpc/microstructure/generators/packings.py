"""Equal spheres, discs or parallel fibres at random places: label 1 in a matrix of label 0."""

import functools
import math
from typing import Annotated

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from rpm_hpc import limits
from rpm_hpc.errors import InputError
from rpm_hpc.microstructure.generators.generator import Generator, Painter, Region
from rpm_hpc.microstructure.generators.inclusions import UNIT_BALL, covered_share, nearest_image, paint_balls
from rpm_hpc.validation import Count, Length, Number, Whole, one_of, within

# The densest packings there are, and about what random ones reach.
_DENSEST = {2: math.pi / math.sqrt(12), 3: math.pi / math.sqrt(18)}
_RANDOM = {2: 0.8, 3: 0.6}
_MOST_SWEEPS = 3000
# Among this many balls or more, chance plays little part: in a cell many diameters across, they jam at a sharp
# fraction, and the overlaps of those that will come apart fall faster than _HOPELESS_OVERLAP / sweeps.
_MANY_BALLS = 1000
_MANY_DIAMETERS = 5
_HOPELESS_OVERLAP = 4.0
# How far whole balls of a given radius may miss a given fraction, relative to it.
_FRACTION_TOLERANCE = 0.1


class Spheres(Generator):
    """Balls, given by two of ``count``, ``radius`` and ``fraction``. They keep a ``gap`` unless they ``overlap``."""

    count: Annotated[Count, within(limits.OBJECTS)] | None = None
    radius: Length | None = None
    fraction: Annotated[Length, Field(lt=1)] | None = None
    gap: Annotated[Number, Field(ge=0)] = 0.0
    overlap: bool = False
    seed: Annotated[Whole, Field(ge=0)] = 0

    def painter(self, edges: NDArray) -> Painter:
        if self.kind == "discs" and len(edges) == 3:
            raise InputError('discs need a 2D shape; in 3D use "spheres" or "fibres"')
        count, radius = self._sizes(edges)
        if self.overlap:
            limits.COVERINGS.check(count * covered_share(np.array([radius]), edges)[0])
        else:
            limits.PACKED_OBJECTS.check(count)
            _refuse_unreachable(count, 2 * radius + self.gap, edges)
        centres = np.random.default_rng(self.seed).random((count, len(edges))) * edges
        if not self.overlap:
            centres = _pushed_apart(centres, 2 * radius + self.gap, edges)
        return functools.partial(paint_balls, centres, np.full(count, radius), [1] * count)

    def _sizes(self, edges: NDArray) -> tuple[int, float]:
        if [self.count, self.radius, self.fraction].count(None) != 1:
            raise InputError("give exactly two of count, radius and fraction")
        unit = UNIT_BALL[len(edges)] / edges.prod()
        # Overlapping balls cover 1 - exp(-their summed volume), on average.
        summed = -math.log1p(-(self.fraction or 0)) if self.overlap else self.fraction or 0
        radius = self.radius or (summed / (unit * (self.count or 1))) ** (1 / len(edges))
        exact = self.count or summed / (unit * radius ** len(edges))
        limits.OBJECTS.check(exact)
        if round(exact) == 0 or abs(round(exact) - exact) > _FRACTION_TOLERANCE * exact:
            raise InputError(
                f"fraction {self.fraction} cannot be reached: it takes {exact:.2f} inclusions of this radius; "
                f"use a smaller one"
            )
        return round(exact), radius


class Fibres(Spheres):
    """Endless fibres along ``axis``; a 2D cell is their cross-section."""

    axis: Annotated[str, one_of("xyz")] = "z"

    def painter(self, edges: NDArray) -> Painter:
        if len(edges) == 2:
            return super().painter(edges)
        along = "xyz".index(self.axis)
        across = [axis for axis in range(3) if axis != along]
        paint = super().painter(edges[across])

        def extrude(region: Region) -> NDArray:
            section = paint(Region(edges[across], [region.centres[axis] for axis in across]))
            return np.broadcast_to(np.expand_dims(section, along), region.shape)

        return extrude


def _refuse_unreachable(count: int, distance: float, edges: NDArray) -> None:
    """Refuse, without trying to pack them, ``count`` centres that cannot all keep this ``distance``."""
    if distance > edges.min():
        raise InputError(
            "an inclusion this large overlaps its own periodic image; use a smaller radius (the x edge is 1)"
        )
    in_bulk = count >= _MANY_BALLS and edges.min() >= _MANY_DIAMETERS * distance
    densest = limits.PACKED_FRACTION if in_bulk else _DENSEST
    if _fraction(count, distance, edges) > densest[len(edges)]:
        raise _unreachable(count, distance, edges)


def _pushed_apart(centres: NDArray, distance: float, edges: NDArray) -> NDArray:
    """Move overlapping pairs apart until none is left, which packs more densely than adding one by one."""
    from scipy.spatial import KDTree

    count, velocity = len(centres), np.zeros_like(centres)
    for sweep in range(_MOST_SWEEPS):
        centres = centres % edges % edges  # the first can round up to the edge itself
        first, second = KDTree(centres, boxsize=edges).query_pairs(distance * 1.002, output_type="ndarray").T
        offset = nearest_image(centres[second] - centres[first], edges)
        length = np.linalg.norm(offset, axis=1, keepdims=True)
        if np.all(length >= distance):
            return centres
        overlap = math.sqrt(np.sum((1.002 - length / distance) ** 2) / count)
        if count >= _MANY_BALLS and sweep * overlap > _HOPELESS_OVERLAP:
            break
        push = 0.4 * offset * (distance * 1.002 / length - 1)
        velocity *= 0.8
        np.add.at(velocity, second, push)
        np.add.at(velocity, first, -push)
        centres = centres + velocity
    raise _unreachable(count, distance, edges)


def _fraction(count: int, distance: float, edges: NDArray) -> float:
    return float(count * UNIT_BALL[len(edges)] * np.prod(distance / 2 / edges))


def _unreachable(count: int, distance: float, edges: NDArray) -> InputError:
    return InputError(
        f"a fraction of {_fraction(count, distance, edges):.3f}, gaps included, cannot be reached without overlap; "
        f"stay below about {_RANDOM[len(edges)]}, or set overlap = true"
    )
