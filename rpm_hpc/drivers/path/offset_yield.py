"""The 0.2 % offset yield stress of a path's first loading."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from rpm_hpc.physics import Physics
from rpm_hpc.summary.path import Increment, OffsetYield

OFFSET = 0.002

# A stress is uniaxial if no other component is above this share of it.
_UNIAXIAL = 0.01


@dataclass(frozen=True)
class ElasticLine:
    """The untouched cell's Mandel means under a slight load like that of ``step``."""

    step: int
    strain: list[float]
    stress: list[float]


def offset_yield(line: ElasticLine, increments: Sequence[Increment], physics: Physics) -> OffsetYield | None:
    """The curve is taken to be straight between increments. Returns None if it turns back or ends before it yields."""
    component = _component(line, physics)
    if component is None and physics.dimension == 2 and _changes_area(line, physics):
        return None  # von Mises's stress would need the stress across the plane

    def point(strain: NDArray, stress: NDArray) -> tuple[float, float]:
        if component is not None:
            return float(strain[component]), float(stress[component])
        return _size(strain, physics) / math.sqrt(1.5), _size(stress, physics) * math.sqrt(1.5)

    def means(increment: Increment) -> NDArray:
        return np.array([list(part.values()) for part in (increment.strain, increment.stress)], float) * physics.mandel

    slight_strain, slight_stress = point(np.array(line.strain), np.array(line.stress))
    if not slight_strain * slight_stress > 0:
        return None
    modulus, sign = slight_stress / slight_strain, math.copysign(1, slight_strain)
    # Strains count from the start of the step, which may follow a change of temperature.
    before = [increment for increment in increments if increment.step < line.step]
    origin = means(before[-1])[0] if before else np.zeros(physics.size)
    reached = (means(increment) for increment in increments[len(before) :] if increment.converged)
    curve = [np.zeros(2), *(sign * np.array(point(strain - origin, stress)) for strain, stress in reached)]
    for start, end in itertools.pairwise(curve):
        short, beyond = (strain - stress / modulus - OFFSET for strain, stress in (start, end))
        if end[0] < start[0] - 0.01 * OFFSET:  # a measured strain wavers
            break
        if beyond >= 0:
            strain, stress = (sign * (start + (end - start) * short / (short - beyond))).tolist()
            strain += 0.0 if component is None else float(origin[component])
            name = "equivalent" if component is None else physics.components[component]
            return OffsetYield(component=name, offset=OFFSET, modulus=modulus, strain=strain, stress=stress)
    return None


def _component(line: ElasticLine, physics: Physics) -> int | None:
    """The loaded component of a tensile test, whose other stresses vanish. Any other load gives None."""
    sizes = np.abs(line.stress)
    largest = int(np.argmax(sizes))
    alone = np.count_nonzero(sizes > _UNIAXIAL * sizes[largest]) == 1
    return largest if alone and largest < physics.dimension else None


def _changes_area(line: ElasticLine, physics: Physics) -> bool:
    return bool(abs(line.strain @ physics.identity) > _UNIAXIAL * np.linalg.norm(line.strain))


def _size(tensor: NDArray, physics: Physics) -> float:
    """The norm of the deviator, which in 2D is that of the plane."""
    return float(np.linalg.norm(tensor - (tensor @ physics.identity) / physics.dimension * physics.identity))
