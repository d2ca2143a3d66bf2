"""The multilinear voxel element, written in its Haar basis.

On xi in [-1, 1]^d the displacement is ``sum over modes m of H[m] xi^m / 2^d``, where a mode is a set
of axes and H[m] takes the difference of the corner values along m and their sum along the rest. The
strain's constant term gives the one-point element. Each higher term xi^n is orthogonal to the
others and adds ``3^-|n|`` times its own energy; together they are the hourglass stiffness.
"""

import itertools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

from rpm_hpc.compiled.simd import Buffer, Value
from rpm_hpc.operators.stiffness import Stiffness, plus_trace, strain_of, tractions_of

#: One 0 or 1 per axis, x first: a corner of the element, or a mode.
Bits = tuple[int, ...]


@dataclass(frozen=True)
class Element:
    """How much of the hourglass stiffness an element keeps, and whether only its deviatoric part."""

    hourglass: float
    deviatoric: bool = False


ELEMENTS = {
    "hex8r": Element(hourglass=0.0),
    "hex8": Element(hourglass=1.0),
    "hex8s": Element(hourglass=0.1, deviatoric=True),
    "hex8b": Element(hourglass=1.0, deviatoric=True),
}


@dataclass(frozen=True)
class Response:
    """An element's strain and stress at its centre, twice its energy density, and its mode forces."""

    strain: list[Value]
    stress: list[Value]
    work: Value
    forces: list[dict[Bits, Value]]


def corners(dimension: int) -> Iterator[Bits]:
    return itertools.product((0, 1), repeat=dimension)


def respond(
    element: Element,
    law: Stiffness,
    moduli: Sequence[Value],
    nodes: Sequence[dict[Bits, Value]],
    scale: Sequence[Value],
    mean_strain: Sequence[Value],
    prestress: Sequence[Value],
) -> Response:
    """The response to the corner displacements ``nodes[unknown]``; ``scale`` is 2^(1-d) / edge."""
    physics, dimension = law.physics, law.physics.dimension
    forces: list[dict[Bits, Value]] = [dict.fromkeys(corners(dimension), 0) for _ in nodes]

    def strain_term(term: Bits) -> list[Value]:
        if not element.hourglass:
            slopes = [centre_slopes(values) for values in nodes]
            return strain_of(physics, lambda u, a: slopes[u][a] * scale[a])
        return strain_of(physics, lambda u, a: 0 if term[a] else haar(nodes[u], with_axis(term, a)) * scale[a])

    def add_forces(term: Bits, stress: Sequence[Value], weight: float = 1) -> None:
        for (unknown, axis), traction in tractions_of(physics, stress).items():
            if not term[axis]:
                forces[unknown][with_axis(term, axis)] += traction * (scale[axis] * weight)

    def deviator(tensor: list[Value]) -> list[Value]:
        return plus_trace(physics, tensor, -1 / dimension, tensor) if element.deviatoric else tensor

    constant, *higher = (term for term in corners(dimension) if not all(term))
    strain = [e + mean for e, mean in zip(strain_term(constant), mean_strain)]
    stress = [s + extra for s, extra in zip(law.stress(moduli, strain), prestress)]
    add_forces(constant, stress)
    work = sum(s * e for s, e in zip(stress, strain))
    wave_moduli = law.between_deviators(moduli) if element.deviatoric else moduli
    for term in higher if element.hourglass else ():
        weight = element.hourglass / 3 ** sum(term)
        wave = strain_term(term)
        wave_stress = deviator(law.stress(wave_moduli, deviator(wave)))
        add_forces(term, wave_stress, weight)
        work += weight * sum(s * e for s, e in zip(wave_stress, wave))
    return Response(strain, stress, work, forces)


def line_forces(forces: dict[Bits, Value], from_left: Callable[[Value], Value]) -> dict[Bits, Value]:
    """Nodal forces on the element's low-x corners, by their (y, z), with the left neighbour's share.

    ``from_left(value)`` gives what the left neighbour has for ``value``.
    """
    lines = {}
    for rest in {mode[1:]: None for mode in forces}:
        even, odd = forces[0, *rest], forces[1, *rest]
        lines[rest] = (even - odd) + from_left(even + odd)
    for axis in range(len(next(iter(lines)))):
        for low in [key for key in lines if not key[axis]]:
            high = with_axis(low, axis)
            lines[low], lines[high] = lines[low] - lines[high], lines[low] + lines[high]
    return lines


def left_neighbours(carried: Buffer, slots: range) -> Callable[[Value], Value]:
    """The ``from_left`` of a pack of elements along x. Each value that it hands on takes a slot of ``carried``."""
    free = iter(slots)

    def from_left(value: Value) -> Value:
        if value == 0:
            return 0
        slot = next(free)
        previous = carried[slot, 0]
        carried[slot, 0] = value
        return value.delayed(previous)

    return from_left


def with_axis(bits: Bits, axis: int) -> Bits:
    """``bits`` with a 1 for ``axis``."""
    return (*bits[:axis], 1, *bits[axis + 1 :])


def haar(values: dict[Bits, Value], mode: Bits) -> Value:
    """H[mode]. A difference comes first, so that large displacements cancel before anything is rounded."""
    first = mode.index(1)
    return _signed_sum(values, mode, (first, *(axis for axis in range(len(mode)) if axis != first)))


def centre_slopes(values: dict[Bits, Value]) -> list[Value]:
    """H along each axis alone, from the differences along the diagonals. Without the other H, that halves the work."""
    diagonals = {high[1:]: values[high] - values[tuple(1 - bit for bit in high)] for high in values if high[0]}
    across = range(len(next(iter(diagonals))))
    # Every diagonal rises along x, so its slope is their plain sum.
    modes = [tuple(int(other + 1 == axis) for other in across) for axis in range(len(across) + 1)]
    return [_signed_sum(diagonals, mode, across) for mode in modes]


def _signed_sum(values: dict[Bits, Value], mode: Bits, axes: Sequence[int]) -> Value:
    """Differences along the axes of ``mode`` and sums along the others, in the order of ``axes``."""
    for axis in axes:
        pairs = {low: (values[low], values[with_axis(low, axis)]) for low in values if not low[axis]}
        values = {low: b - a if mode[axis] else b + a for low, (a, b) in pairs.items()}
    return next(iter(values.values()))
