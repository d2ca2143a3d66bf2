"""The voxel elements as multigrid sees them."""

import dataclasses
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from rpm_hpc.compiled.simd import Value
from rpm_hpc.operators.discretizations import Medium
from rpm_hpc.operators.element import Element, corners, line_forces, respond
from rpm_hpc.operators.multigrid.couplings import AtCorners, Couplings
from rpm_hpc.operators.multigrid.layout import FineLayout
from rpm_hpc.operators.multigrid.rounding import rounded
from rpm_hpc.operators.stiffness import (
    AnisotropicStiffness,
    DirectedStiffness,
    IsotropicStiffness,
    Stiffness,
    matrices_at,
)

_CHUNK_ROWS = 1024
# The trace of a matrix's 128th power gives its largest eigenvalue from above, within 3 %.
_SQUARINGS = 6


@dataclass(frozen=True)
class ElementFormula:
    element: Element
    law: Stiffness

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


@dataclass(frozen=True)
class DirectedFormula:
    """Takes a direction after the law's moduli. That is far fewer numbers than the turned matrix has."""

    element: Element
    law: DirectedStiffness

    @property
    def count(self) -> int:
        return self.law.count + self.law.physics.dimension

    def forces(
        self, moduli: Sequence[Value], u: AtCorners, scale: Sequence[Value], from_left: Callable[[Value], Value]
    ) -> AtCorners:
        law = dataclasses.replace(self.law, direction=tuple(moduli[self.law.count :]))
        return ElementFormula(self.element, law).forces(moduli[: law.count], u, scale, from_left)


def element_couplings(medium: Medium, element: Element) -> Couplings:
    """Collective."""
    medium = rounded(medium)
    law, variation, layout, void = medium.law, medium.variation, FineLayout(medium.grid), len(medium.stiffness)
    stiffness = medium.stiffness
    if variation.layout.count:
        stiffness = matrices_at(law, variation.layout, stiffness, variation.values)
    formula = ElementFormula(element, AnisotropicStiffness(law.physics) if isinstance(law, DirectedStiffness) else law)
    moduli = np.pad(formula.law.moduli(stiffness), ((0, 1), (0, 0)))
    rows = layout.material_rows(medium.rows, void)
    layout.void_above(rows, void)
    scale = [0.5 ** (len(medium.spacing) - 1) / edge for edge in medium.spacing]
    matrices = _element_matrices(formula, scale)
    bounds = np.repeat(_largest_eigenvalues(moduli, matrices)[:, None], matrices.shape[1], axis=1)
    joins = np.ones(matrices.shape[:3], bool)
    couplings = Couplings(layout, formula, rows, moduli, scale, matrices, joins, bounds)
    if isinstance(law, DirectedStiffness) and isinstance(law.base, IsotropicStiffness) and law.physics.size == 6:
        table = np.column_stack([*(law.moduli(medium.stiffness).T * variation.factors), *variation.directions])
        table = np.pad(table, ((0, 1), (0, 0)))
        return dataclasses.replace(couplings, formula=DirectedFormula(element, law), table=table)
    return couplings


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
