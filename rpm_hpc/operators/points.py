"""The element at its integration points: from the nodes to the strains there, and from the stresses back.

A one-point element has its centre. The others have the Gauss points, where the strain is the centre's plus the higher
terms of :mod:`element`, weighted with the root of the hourglass share and perhaps without their change of volume.
An elastic law then gives that module's stiffness exactly, and a plastic one lets the hourglass modes yield too.
"""

import functools
import math
from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import NDArray

from rpm_hpc.compiled.kernel import kernel
from rpm_hpc.compiled.simd import Buffer, Index, Value, lanes_of, vectorised, widest_register
from rpm_hpc.operators.element import (
    Bits,
    Element,
    add_mode_forces,
    corners,
    gradient_scale,
    hadamard,
    left_neighbours,
    line_forces,
    modes_of,
    strain_term,
)
from rpm_hpc.operators.stiffness import plus_trace
from rpm_hpc.physics import VOIGT_PAIRS, Physics

#: Room for what a pack hands on to the next.
CARRIED_PACKS = 12
# Only the highest corners of an element come from memory. They are prefetched this many places ahead.
_PREFETCH_DISTANCE = 128


def point_count(element: Element, dimension: int) -> int:
    return 2**dimension if element.hourglass else 1


def geometry(element: Element, spacing: Sequence[float]) -> NDArray:
    """The kernels' constants: the gradient's scales, the higher terms' weight, and the share of their trace to add."""
    trace_share = -1 / len(spacing) if element.deviatoric else 0
    return np.array([*gradient_scale(spacing), math.sqrt(element.hourglass), trace_share])


class _Terms:
    """Traces the terms of the strain in one pack of elements."""

    def __init__(self, physics: Physics, points: int, constants: Buffer) -> None:
        self._physics = physics
        *self.scale, self._weight, self._trace_share = (constants.uniform(c) for c in range(physics.dimension + 2))
        self.centre, *higher = (term for term in corners(physics.dimension) if not all(term))
        self.higher = higher if points > 1 else []
        #: Where the cell's components lie among the six of a law.
        self.slots = [VOIGT_PAIRS.index(pair) for pair in physics.indices]

    def weighted(self, term: Bits, tensor: list[Value]) -> list[Value]:
        """A higher term's size at a Gauss point. This map is its own transpose."""
        factor = self._weight * 3 ** (-sum(term) / 2)
        return [factor * value for value in plus_trace(self._physics, tensor, self._trace_share, tensor)]


def _distance(corner: Sequence[int], strides: Sequence[Index | int]) -> Index | int:
    return sum(stride for bit, stride in zip(corner, strides) if bit)


@functools.cache
def strain_kernel(physics: Physics, points: int, real: str) -> Callable[..., None]:
    """Writes ``out`` [point, 6, place] for the elements from ``origin`` on. It computes in double precision."""
    # One point keeps to a register of doubles. Several do most of their work after the conversion to ``real``.
    lanes, every = lanes_of(real if points > 1 else float, widest_register()), list(corners(physics.dimension))

    @vectorised(lanes)
    def put_strains(
        nodes: Buffer, mean: Buffer, constants: Buffer, out: Buffer, origin: Index, at: Index, *strides: Index
    ) -> None:
        terms = _Terms(physics, points, constants)

        def corner_values(unknown: int) -> dict[Bits, Value]:
            for line in range(0, lanes, 8):
                nodes.prefetch((unknown, origin + at + sum(strides) + _PREFETCH_DISTANCE + line))
            return {corner: nodes[unknown, origin + at + _distance(corner, (1, *strides))] for corner in every}

        # One unknown is taken after the other, or their corners would not fit in the registers.
        modes = [modes_of(corner_values(unknown), hourglass=points > 1) for unknown in range(physics.unknowns)]
        parts = {term: terms.weighted(term, strain_term(physics, modes, terms.scale, term)) for term in terms.higher}
        at_centre = strain_term(physics, modes, terms.scale, terms.centre)
        parts[terms.centre] = [e + mean.uniform(c) for c, e in enumerate(at_centre)]
        for slot in range(len(VOIGT_PAIRS)):
            strains: list[Value] = [0] * points
            if slot in terms.slots:
                part = {term: tensor[terms.slots.index(slot)] for term, tensor in parts.items()}
                part = {term: value if value == 0 else value.converted(real) for term, value in part.items()}
                part = hadamard(dict.fromkeys(every, 0) | part) if points > 1 else part
                strains = list(part.values())
            for point, strain in enumerate(strains):
                out[point, slot, at] = strain

    def sweep(
        nodes: NDArray, mean: NDArray, constants: NDArray, out: NDArray, origin: int, count: int, row: int, layer: int
    ) -> None:
        for at in range(0, count, lanes):
            put_strains(nodes, mean, constants, out, origin, at, row, layer)

    return kernel(sweep, repr((physics, points, real, lanes)))


@functools.cache
def force_kernel(physics: Physics, points: int, real: str) -> Callable[..., None]:
    """Adds the nodal forces of ``stresses`` [point, 6, place], which end in a pack of zeros, from ``origin`` on."""
    lanes, every = lanes_of(real, widest_register()), list(corners(physics.dimension))

    @vectorised(lanes)
    def add_forces(
        stresses: Buffer, constants: Buffer, carried: Buffer, forces: Buffer, origin: Index, at: Index, *strides: Index
    ) -> None:
        terms = _Terms(physics, points, constants)
        sums = [{every[point]: stresses[point, slot, at] for point in range(points)} for slot in terms.slots]
        sums = [hadamard(part, transposed=True) for part in sums] if points > 1 else sums
        modes: list[dict[Bits, Value]] = [dict.fromkeys(every, 0) for _ in range(physics.unknowns)]
        for term in (terms.centre, *terms.higher):
            stress = [part[term] for part in sums]
            add_mode_forces(physics, modes, terms.scale, term, terms.weighted(term, stress) if any(term) else stress)
        from_left = left_neighbours(carried, range(CARRIED_PACKS))
        for u, mode_forces in enumerate(modes):
            for line, force in line_forces(mode_forces, from_left).items():
                forces[u, origin + at + _distance(line, strides)] += force

    def sweep(
        stresses: NDArray,
        constants: NDArray,
        carried: NDArray,
        forces: NDArray,
        origin: int,
        count: int,
        row: int,
        layer: int,
    ) -> None:
        for at in range(0, count + 1, lanes):
            add_forces(stresses, constants, carried, forces, origin, at, row, layer)

    return kernel(sweep, repr((physics, points, real, lanes)))
