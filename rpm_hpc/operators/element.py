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
from rpm_hpc.operators.stiffness import Stiffness, dot, plus_trace, strain_of, tractions_of
from rpm_hpc.physics import Physics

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


def gradient_scale(spacing: Sequence[float]) -> list[float]:
    """2^(1-d) / edge along each axis: the factor from H to a term of the derivative along that axis."""
    return [0.5 ** (len(spacing) - 1) / edge for edge in spacing]


def respond(
    element: Element,
    stiffness: Stiffness,
    moduli: Sequence[Value],
    nodes: Sequence[dict[Bits, Value]],
    scale: Sequence[Value],
    mean_strain: Sequence[Value],
    prestress: Sequence[Value],
) -> Response:
    """The response to the corner displacements ``nodes[unknown]``, with the :func:`gradient_scale` ``scale``."""
    physics, dimension = stiffness.physics, stiffness.physics.dimension
    modes = [modes_of(values, hourglass=bool(element.hourglass)) for values in nodes]
    forces: list[dict[Bits, Value]] = [dict.fromkeys(corners(dimension), 0) for _ in nodes]

    def deviator(tensor: list[Value]) -> list[Value]:
        return plus_trace(physics, tensor, -1 / dimension, tensor) if element.deviatoric else tensor

    constant, *higher = (term for term in corners(dimension) if not all(term))
    strain = [e + mean for e, mean in zip(strain_term(physics, modes, scale, constant), mean_strain)]
    stress = [s + extra for s, extra in zip(stiffness.stress(moduli, strain), prestress)]
    add_mode_forces(physics, forces, scale, constant, stress)
    work = dot(stress, strain)
    hourglass_moduli = stiffness.between_deviators(moduli) if element.deviatoric else moduli
    for term in higher if element.hourglass else ():
        weight = element.hourglass / 3 ** sum(term)
        term_strain = strain_term(physics, modes, scale, term)
        term_stress = deviator(stiffness.stress(hourglass_moduli, deviator(term_strain)))
        add_mode_forces(physics, forces, [factor * weight for factor in scale], term, term_stress)
        work += weight * dot(term_stress, term_strain)
    return Response(strain, stress, work, forces)


def modes_of(values: dict[Bits, Value], hourglass: bool) -> dict[Bits, Value]:
    """H of one unknown's corner ``values``, for the modes along one axis and any ``hourglass`` modes."""
    constant, *modes = corners(len(next(iter(values))))
    if hourglass:
        return {mode: _haar(values, mode) for mode in modes}
    return {with_axis(constant, axis): slope for axis, slope in enumerate(_centre_slopes(values))}


def strain_term(
    physics: Physics, modes: Sequence[dict[Bits, Value]], scale: Sequence[Value], term: Bits
) -> list[Value]:
    """The coefficient of xi^term in the strain, from ``modes[unknown]``."""
    return strain_of(physics, lambda u, axis: 0 if term[axis] else modes[u][with_axis(term, axis)] * scale[axis])


def add_mode_forces(
    physics: Physics, forces: Sequence[dict[Bits, Value]], scale: Sequence[Value], term: Bits, stress: Sequence[Value]
) -> None:
    """Add the transpose of :func:`strain_term`, applied to ``stress``, to the mode forces ``forces[unknown]``."""
    for (unknown, axis), traction in tractions_of(physics, stress).items():
        if not term[axis]:
            forces[unknown][with_axis(term, axis)] += traction * scale[axis]


def line_forces(forces: dict[Bits, Value], from_left: Callable[[Value], Value]) -> dict[Bits, Value]:
    """Nodal forces on the element's low-x corners, by their (y, z), with the left neighbour's share.

    ``from_left(value)`` gives what the left neighbour has for ``value``.
    """
    lines = {}
    for rest in {mode[1:]: None for mode in forces}:
        even, odd = forces[0, *rest], forces[1, *rest]
        lines[rest] = (even - odd) + from_left(even + odd)
    return hadamard(lines)


def hadamard(values: dict[Bits, Value], transposed: bool = False) -> dict[Bits, Value]:
    """From the coefficients of xi^term to the values at xi = +-1, or the transpose of that map."""
    values = dict(values)
    for axis in range(len(next(iter(values)))):
        for low in [key for key in values if not key[axis]]:
            a, b = values[low], values[with_axis(low, axis)]
            values[low], values[with_axis(low, axis)] = (a + b, b - a) if transposed else (a - b, a + b)
    return values


def left_neighbours(carried: Buffer, slots: range) -> Callable[[Value], Value]:
    """The ``from_left`` of a pack of elements along x. Each value that it hands on takes a slot of ``carried``."""
    unused = iter(slots)

    def from_left(value: Value) -> Value:
        if value == 0:
            return 0
        slot = next(unused)
        previous = carried[slot, 0]
        carried[slot, 0] = value
        return value.delayed(previous)

    return from_left


def with_axis(bits: Bits, axis: int) -> Bits:
    """``bits`` with a 1 for ``axis``."""
    return (*bits[:axis], 1, *bits[axis + 1 :])


def _haar(values: dict[Bits, Value], mode: Bits) -> Value:
    """H[mode]. A difference comes first, so that large displacements cancel before anything is rounded."""
    first = mode.index(1)
    return _signed_sum(values, mode, (first, *(axis for axis in range(len(mode)) if axis != first)))


def _centre_slopes(values: dict[Bits, Value]) -> list[Value]:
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
