"""The voxel elements as multigrid sees them."""

import dataclasses
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from rpm_hpc.compiled.simd import Value
from rpm_hpc.operators.discretizations import Medium
from rpm_hpc.operators.element import Element, corners, gradient_scale, line_forces, respond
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
from rpm_hpc.physics import Physics

_CHUNK_ROWS = 1024
# The trace of a matrix's 128th power gives its largest eigenvalue from above, within 3 %.
_SQUARINGS = 6


@dataclass(frozen=True)
class ElementOperator:
    """The :class:`~rpm_hpc.operators.multigrid.couplings.VoxelOperator` of an element."""

    element: Element
    stiffness: Stiffness

    @property
    def physics(self) -> Physics:
        return self.stiffness.physics

    @property
    def count(self) -> int:
        return self.stiffness.count

    def mode_forces(self, moduli: Sequence[Value], u: AtCorners, scale: Sequence[Value]) -> AtCorners:
        zero = [0] * self.physics.size
        return respond(self.element, self.stiffness, moduli, u, scale, zero, zero).forces

    def forces(
        self, moduli: Sequence[Value], u: AtCorners, scale: Sequence[Value], from_left: Callable[[Value], Value]
    ) -> AtCorners:
        return [line_forces(modes, from_left) for modes in self.mode_forces(moduli, u, scale)]


@dataclass(frozen=True)
class DirectedOperator(ElementOperator):
    """An element that takes a direction after its moduli. That is far fewer numbers than the rotated matrix has."""

    stiffness: DirectedStiffness

    @property
    def count(self) -> int:
        return self.stiffness.count + self.physics.dimension

    def mode_forces(self, moduli: Sequence[Value], u: AtCorners, scale: Sequence[Value]) -> AtCorners:
        stiffness = dataclasses.replace(self.stiffness, direction=tuple(moduli[self.stiffness.count :]))
        return ElementOperator(self.element, stiffness).mode_forces(moduli[: stiffness.count], u, scale)


def element_couplings(medium: Medium, element: Element) -> Couplings:
    """This rank's part of the stiffness matrix of the rounded medium. Collective."""
    medium = rounded(medium)
    form, variation, row_matrices = medium.stiffness_form, medium.variation, medium.stiffness
    if variation.layout.count:
        row_matrices = matrices_at(form, variation.layout, row_matrices, variation.values)
    undirected = AnisotropicStiffness(form.physics) if isinstance(form, DirectedStiffness) else form
    operator = ElementOperator(element, undirected)
    moduli = np.pad(undirected.moduli(row_matrices), ((0, 1), (0, 0)))
    layout, void = FineLayout(medium.grid), len(medium.stiffness)
    rows = layout.material_rows(medium.rows, void)
    layout.void_above(rows, void)
    scale = gradient_scale(medium.spacing)
    matrices = _element_matrices(operator, scale)
    bounds = np.repeat(_largest_eigenvalues(moduli, matrices)[:, None], matrices.shape[1], axis=1)
    joins = np.ones(matrices.shape[:3], bool)
    couplings = Couplings(layout, operator, rows, moduli, scale, matrices, joins, bounds)
    if isinstance(form, DirectedStiffness) and isinstance(form.base, IsotropicStiffness) and form.physics.size == 6:
        table = np.column_stack([*(form.moduli(medium.stiffness).T * variation.factors), *variation.directions])
        table = np.pad(table, ((0, 1), (0, 0)))
        return dataclasses.replace(couplings, operator=DirectedOperator(element, form), table=table)
    return couplings


def _element_matrices(operator: ElementOperator, scale: list[float]) -> NDArray:
    """The ``matrices`` of :class:`Couplings`, from the operator applied to every unit displacement at once."""
    physics = operator.physics
    ends = list(corners(physics.dimension))
    units = np.eye(len(ends) * physics.unknowns).reshape(len(ends), physics.unknowns, -1)
    u = [dict(zip(ends, units[:, unknown])) for unknown in range(physics.unknowns)]
    signs = [[math.prod(2 * bit - 1 for bit, used in zip(end, mode) if used) for mode in ends] for end in ends]
    matrices = []
    for moduli in np.eye(operator.count).tolist():
        forces = operator.mode_forces(moduli, u, scale)
        by_mode = np.array([[modes[mode] + np.zeros(units.shape[2]) for mode in ends] for modes in forces])
        matrices.append(np.einsum("am,umbv->abuv", signs, by_mode.reshape(*by_mode.shape[:2], *units.shape[:2])))
    return np.array(matrices)


def _largest_eigenvalues(moduli: NDArray, matrices: NDArray) -> NDArray:
    """An upper bound on the eigenvalues of each row's element. LAPACK would take too long for a row per voxel."""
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
