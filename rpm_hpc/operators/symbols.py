"""The compiled multipliers in Fourier space, each computed from three per-axis tables.

At a wave vector the centre gradient of a discretization is ``i phase g`` with a real vector g. With
s = sin(t/2), c = cos(t/2) and t the angle per voxel, an element has g_x = (2 s_x / h_x) c_y c_z; the
Fourier discretization has g = k, c = 1 and s = 0, and finite volumes have g_x = 2 s_x / h_x, so one formula
serves all.
"""

import functools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from rpm_hpc.compiled.kernel import kernel
from rpm_hpc.compiled.simd import Buffer, Index, Value, lanes_of, vectorised
from rpm_hpc.materials.reference import Reference
from rpm_hpc.operators.element import ELEMENTS, Element
from rpm_hpc.operators.stiffness import strain_of, tractions_of
from rpm_hpc.physics import Physics

# Rows of an axis's table.
SLOPE = 0
COSINE = 1
SINE = 2
WEIGHT = 3

_LONGEST_PACK = 16

#: A field's components at a pack of wave vectors: the real parts, then the imaginary parts.
Parts = Sequence[Sequence[Value]]


def wave_table(cycles: NDArray, weight: NDArray, edge: float, discretization: str) -> NDArray:
    """The table [row, wave number] of an axis whose waves have the frequencies ``cycles``, per voxel."""
    nyquist = np.isclose(abs(cycles), 0.5, rtol=0, atol=1e-12)
    sine, cosine = np.sin(np.pi * cycles), np.where(nyquist, 0, np.cos(np.pi * cycles))
    if discretization == "fourier":
        table = [np.where(nyquist, 0, 2 * np.pi * cycles / edge), np.ones_like(cycles), 0 * cycles, weight]
    elif discretization == "finite-volume":
        table = [2 * sine / edge, np.ones_like(cycles), 0 * cycles, weight]
    else:
        table = [2 * sine / edge, cosine, sine, weight]
    return np.pad(np.array(table), ((0, 0), (0, _LONGEST_PACK)))


def element_of(discretization: str) -> Element:
    """The element whose formula a discretization takes. All but elements have no hourglass stiffness."""
    return ELEMENTS.get(discretization, ELEMENTS["hex8r"])


def table_entries(along_x: Buffer, along_y: Buffer, along_z: Buffer, *numbers: Index) -> list[list[Value]]:
    """The entries [axis][row] of the tables, for the pack that starts at the wave ``numbers`` z, y, x."""
    kz, ky, kx = numbers
    across = [[table.uniform(row, k) for row in range(4)] for table, k in ((along_y, ky), (along_z, kz))]
    return [[along_x[row, kx] for row in range(4)], *across]


def wave_moduli(reference: Reference, element: Element) -> list[float]:
    """The ``moduli`` of a :class:`Wave`."""
    dimension = reference.physics.dimension
    # The deviatoric eigenvalue is 2 mu, but a material with a single modulus has that modulus as its eigenvalue.
    shear = reference.deviatoric / (1 if reference.physics.isotropic_moduli == 1 else 2)
    coupling = (reference.volumetric - reference.deviatoric) / dimension + shear
    hourglass_coupling = shear - reference.deviatoric / dimension if element.deviatoric else coupling
    return [shear, coupling, element.hourglass * shear, element.hourglass * hourglass_coupling]


class Wave:
    """A pack of wave vectors. ``moduli`` are the reference's mu and lambda + mu, then the hourglass's.

    ``signs``, one per axis, multiply the coupling between the displacement along that axis and the others. They are
    1 or -1, and may be 0 if the axes are ``uncoupled``.
    """

    def __init__(
        self,
        physics: Physics,
        element: Element,
        axes: list[list[Value]],
        moduli: list[Value],
        signs: list[Value] | None = None,
        uncoupled: bool = False,
    ) -> None:
        self.physics, self._element, self._moduli, self._signs = physics, element, moduli, signs
        self._uncoupled = uncoupled
        self._slope, self._cosine, self._sine = ([axis[row] for axis in axes] for row in (SLOPE, COSINE, SINE))
        self._span = range(physics.dimension)
        self.g = [math.prod((self._cosine[b] for b in self._span if b != a), start=self._slope[a]) for a in self._span]

    def strain(self, displacement: Sequence[Value]) -> list[Value]:
        """The strain sym(g u) of a displacement u."""
        return strain_of(self.physics, lambda unknown, axis: displacement[unknown] * self.g[axis])

    def force(self, stress: Sequence[Value]) -> list[Value]:
        """The force stress . g of a stress."""
        tractions = tractions_of(self.physics, stress)
        return [sum(tractions[u, a] * self.g[a] for a in self._span) for u in range(self.physics.unknowns)]

    def solve(self, force: Sequence[Value]) -> list[Value]:
        """The reference medium's displacement under ``force``; zero where it has no stiffness."""
        return [sum(entry * f for entry, f in zip(row, force)) for row in self._compliance]

    def unshifted(self, parts: Parts) -> Parts:
        """Multiply by the conjugate of ``i phase``, which takes a value at element centres to the nodes."""
        real, imaginary = parts[1], [-value for value in parts[0]]
        for c, s in zip(self._cosine, self._sine):
            pairs = list(zip(real, imaginary))
            real, imaginary = [c * a + s * b for a, b in pairs], [c * b - s * a for a, b in pairs]
        return real, imaginary

    @functools.cached_property
    def _compliance(self) -> list[list[Value]]:
        shear, coupling, hourglass_shear, hourglass_coupling = self._moduli
        squared: Value = sum(g * g for g in self.g)
        if not self._element.hourglass and not self._uncoupled and self.physics.unknowns > 1:
            inverse = squared.reciprocal()
            across = inverse * shear.reciprocal()
            along = inverse * (coupling * (shear + coupling).reciprocal())
            g = self.g if self._signs is None else [value * sign for value, sign in zip(self.g, self._signs)]
            return self._symmetric(lambda a, b: across * (float(a == b) - along * g[a] * g[b]))
        higher = self._symmetric(self._higher_moment if self._element.hourglass else lambda a, b: 0)
        diagonal = shear * squared + hourglass_shear * sum(higher[a][a] for a in self._span)
        inverse = diagonal.reciprocal()
        if self.physics.unknowns == 1:
            return [[inverse]]

        def scaled_entry(a: int, b: int) -> Value:
            """An entry of the stiffness scaled to about 1, so that the determinant fits in single precision."""
            entry = (coupling * self.g[a] * self.g[b] + hourglass_coupling * higher[a][b]) * inverse
            if a == b:
                return entry + 1
            return entry if self._signs is None else entry * (self._signs[a] * self._signs[b])

        scaled = self._symmetric(scaled_entry)
        cofactors = self._symmetric(functools.partial(_cofactor, scaled))
        determinant: Value = sum(k * c for k, c in zip(scaled[0], cofactors[0]))
        factor = inverse * determinant.reciprocal()
        return self._symmetric(lambda a, b: cofactors[a][b] * factor)

    def _higher_moment(self, a: int, b: int) -> Value:
        """The element's mean of g_a g_b, less its value at the centre."""
        centre, extra = self._slope[a] * self._slope[b], 0
        if a != b:
            centre = centre * self._cosine[a] * self._cosine[b]
        for c, s in [(self._cosine[k], self._sine[k]) for k in self._span if k not in (a, b)]:
            extra = extra * (c * c) + (centre + extra) * (s * s * (1 / 3))
            centre = centre * (c * c)
        return extra

    def _symmetric(self, entry: Callable[[int, int], Value]) -> list[list[Value]]:
        upper = {(a, b): entry(a, b) for a in self._span for b in self._span if a <= b}
        return [[upper[min(a, b), max(a, b)] for b in self._span] for a in self._span]


def _cofactor(matrix: list[list[Value]], a: int, b: int) -> Value:
    if len(matrix) == 2:
        return matrix[1 - a][1 - b] if a == b else -matrix[0][1]
    (i, j), (k, m) = (((n + 1) % 3, (n + 2) % 3) for n in (a, b))
    return matrix[i][k] * matrix[j][m] - matrix[i][m] * matrix[j][k]


def green(wave: Wave, force: Parts) -> Parts:
    """The reference medium's displacement under a nodal force."""
    return [wave.solve(part) for part in force]


def gamma(wave: Wave, stress: Parts) -> Parts:
    """The compatible strain whose reference stress has the same divergence as ``stress``."""
    return [wave.strain(wave.solve(wave.force(part))) for part in stress]


def nodal_force(wave: Wave, stress: Parts) -> Parts:
    """Minus the divergence of a stress, at the nodes."""
    return wave.unshifted([wave.force(part) for part in stress])


def spectral_strain(wave: Wave, displacement: Parts) -> Parts:
    """The strain of a displacement, in the Fourier discretization."""
    return [-value for value in wave.strain(displacement[1])], wave.strain(displacement[0])


@dataclass(frozen=True)
class Symbol:
    """One of the four formulas above, and what it is compiled for."""

    formula: Callable[[Wave, Parts], Parts]
    physics: Physics
    element: Element
    real: str


@functools.cache
def multiplier_kernel(symbol: Symbol) -> Callable[..., float]:
    """Multiplies a block, viewed as real numbers, whose first wave numbers are at (``z0``, ``y0``, ``x0``).

    ``constants`` holds the moduli of :class:`Wave`, then the FFTs' normalisation. Returns the block's
    share of ``source . target`` where both are of one kind, else of ``target . target``.
    """
    physics, lanes = symbol.physics, lanes_of(symbol.real)
    count = physics.size if symbol.formula in (gamma, nodal_force) else physics.unknowns

    @vectorised(lanes)
    def multiply_pack(
        block: Buffer, along_z: Buffer, along_y: Buffer, along_x: Buffer, constants: Buffer, total: Buffer, *at: Index
    ) -> None:
        """``at`` is the pack's place in ``block`` [component, z, y, 2 x], then its wave numbers z, y, x."""
        z, y, column, *numbers = at
        axes = table_entries(along_x, along_y, along_z, *numbers)
        *moduli, normalisation = (constants.uniform(c) for c in range(5))
        pairs = [(block[c, z, y, column], block[c, z, y, column + lanes]) for c in range(count)]
        source = [[a.shuffled(b, range(part, 2 * lanes, 2)) for a, b in pairs] for part in (0, 1)]
        result = symbol.formula(Wave(physics, symbol.element, axes[: physics.dimension], moduli), source)
        target = [[value * normalisation for value in part] for part in result]
        partner = source if symbol.formula in (green, gamma) else result
        total[0] += sum(a * b for p, q in zip(partner, target) for a, b in zip(p, q)) * axes[0][WEIGHT]
        interleaved = [lane // 2 + lanes * (lane % 2) for lane in range(2 * lanes)]
        for c, (real, imaginary) in enumerate(zip(*target)):
            block[c, z, y, column] = real.shuffled(imaginary, interleaved[:lanes])
            block[c, z, y, column + lanes] = real.shuffled(imaginary, interleaved[lanes:])

    def multiply(
        block: NDArray,
        along_z: NDArray,
        along_y: NDArray,
        along_x: NDArray,
        constants: NDArray,
        total: NDArray,
        z0: int,
        y0: int,
        x0: int,
        width: int,
    ) -> float:
        result = 0.0
        for z in range(block.shape[1]):
            for y in range(block.shape[2]):
                for x in range(0, width, lanes):
                    multiply_pack(
                        block, along_z, along_y, along_x, constants, total, z, y, 2 * x, z0 + z, y0 + y, x0 + x
                    )
                for lane in range(lanes):
                    result += total[lane]
                    total[lane] = 0
        return result

    return kernel(multiply, repr((symbol.formula.__name__, physics, bool(symbol.element.hourglass), symbol.real)))
