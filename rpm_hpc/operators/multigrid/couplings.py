"""What multigrid needs to know of a discretization: how each voxel couples the nodes at its corners."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from rpm_hpc.compiled.simd import Value
from rpm_hpc.operators.discretizations import Medium
from rpm_hpc.operators.element import Bits, Element, corners, line_forces, respond
from rpm_hpc.operators.laws import Law
from rpm_hpc.parallel.decomposition import Decomposition

#: A value for each corner of a voxel, for each unknown.
AtCorners = Sequence[dict[Bits, Value]]

_CHUNK_ROWS = 1024
# The trace of a matrix's 128th power gives its largest eigenvalue from above, within 3 %.
_SQUARINGS = 6


class Formula(Protocol):
    """A frozen dataclass; its ``repr`` names the compiled kernel."""

    def __hash__(self) -> int: ...

    @property
    def law(self) -> Law: ...

    @property
    def count(self) -> int:
        """The number of moduli."""

    def forces(
        self, moduli: Sequence[Value], u: AtCorners, scale: Sequence[Value], from_left: Callable[[Value], Value]
    ) -> AtCorners:
        """For each unknown, what :func:`~rpm_hpc.operators.element.line_forces` gives."""


@dataclass(frozen=True, eq=False)
class Couplings:
    """A rank's part of K. Corners are in the order of :func:`~rpm_hpc.operators.element.corners`.

    Attributes
    ----------
    rows : [z, y, x]; each voxel's row in ``moduli`` [row, modulus]
    scale : the formula's constant for each axis
    matrices : [modulus, corner, corner, unknown, unknown]; the stiffness that one unit of each modulus gives
    joins : [modulus, corner, corner]; which corners it ties together, and on the diagonal which it touches
    bounds : [row, corner]; a diagonal matrix that is no smaller than the voxel's stiffness
    """

    grid: Decomposition
    formula: Formula
    rows: NDArray
    moduli: NDArray
    scale: list[float]
    matrices: NDArray
    joins: NDArray
    bounds: NDArray


@dataclass(frozen=True)
class ElementFormula:
    element: Element
    law: Law

    @property
    def count(self) -> int:
        return self.law.count

    def mode_forces(self, moduli: Sequence[Value], u: AtCorners, scale: Sequence[Value]) -> AtCorners:
        zero = [0] * self.law.physics.size
        return respond(self.element, self.law, moduli, u, scale, zero, zero).forces

    def forces(
        self, moduli: Sequence[Value], u: AtCorners, scale: Sequence[Value], from_left: Callable[[Value], Value]
    ) -> AtCorners:
        return [line_forces(modes, from_left) for modes in self.mode_forces(moduli, u, scale)]


def of_elements(medium: Medium, element: Element) -> Couplings:
    formula, moduli = ElementFormula(element, medium.law), medium.law.moduli(medium.stiffness)
    scale = [0.5 ** (len(medium.spacing) - 1) / edge for edge in medium.spacing]
    matrices = _element_matrices(formula, scale)
    bounds = np.repeat(_largest_eigenvalues(moduli, matrices)[:, None], matrices.shape[1], axis=1)
    joins = np.ones(matrices.shape[:3], bool)
    return Couplings(medium.grid, formula, medium.rows, moduli, scale, matrices, joins, bounds)


def _element_matrices(formula: ElementFormula, scale: list[float]) -> NDArray:
    """From the element's own formula, applied to every unit displacement at once."""
    physics = formula.law.physics
    ends = list(corners(physics.dimension))
    units = np.eye(len(ends) * physics.unknowns).reshape(len(ends), physics.unknowns, -1)
    u = [dict(zip(ends, units[:, unknown])) for unknown in range(physics.unknowns)]
    signs = [[math.prod(2 * bit - 1 for bit, used in zip(end, mode) if used) for mode in ends] for end in ends]
    matrices = []
    for moduli in np.eye(formula.count).tolist():
        forces = formula.mode_forces(moduli, u, scale)
        by_mode = np.array([[modes[mode] + np.zeros(units.shape[2]) for mode in ends] for modes in forces])
        matrices.append(np.einsum("am,umbv->abuv", signs, by_mode.reshape(*by_mode.shape[:2], *units.shape[:2])))
    return np.array(matrices)


def _largest_eigenvalues(moduli: NDArray, matrices: NDArray) -> NDArray:
    """Of each material row's element, from above. With a row for every voxel, LAPACK would take too long."""
    size = matrices.shape[1] * matrices.shape[3]
    flat = matrices.transpose(0, 1, 3, 2, 4).reshape(len(matrices), size, size)
    largest, solid = np.zeros(len(moduli)), np.flatnonzero(moduli.any(axis=1))
    for chunk in np.split(solid, range(_CHUNK_ROWS, len(solid), _CHUNK_ROWS)):
        power = np.tensordot(moduli[chunk], flat, 1)
        traces = np.einsum("rii->r", power)
        power /= traces[:, None, None]
        for _ in range(_SQUARINGS):
            power = power @ power
        largest[chunk] = traces * np.einsum("rij,rij->r", power, power) ** (0.5 ** (_SQUARINGS + 1))
    return largest
