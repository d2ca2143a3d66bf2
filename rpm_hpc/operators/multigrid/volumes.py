"""Finite volumes as multigrid sees them: a network of conductances between the voxels' centres.

A voxel's node is its centre. Its moduli are the conductances to the next voxel along each axis, and then that to the
faces on which the potential is fixed. So every pattern of fixed faces has a matrix of its own.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from rpm_hpc.compiled.simd import Value
from rpm_hpc.operators.discretizations import Medium
from rpm_hpc.operators.element import corners
from rpm_hpc.operators.multigrid.couplings import AtCorners, Couplings
from rpm_hpc.operators.multigrid.layout import FineLayout
from rpm_hpc.operators.multigrid.rounding import rounded
from rpm_hpc.physics import Physics


@dataclass(frozen=True)
class NetworkOperator:
    """The :class:`~rpm_hpc.operators.multigrid.couplings.VoxelOperator` of a finite volume."""

    physics: Physics

    @property
    def count(self) -> int:
        return self.physics.dimension + 1

    def forces(
        self, moduli: Sequence[Value], u: AtCorners, scale: Sequence[Value], from_left: Callable[[Value], Value]
    ) -> AtCorners:
        *conductances, to_faces = moduli
        own, *steps = _own_and_steps(len(conductances))
        flows = [conductance * (u[0][own] - u[0][step]) for conductance, step in zip(conductances, steps)]
        lines = {step[1:]: -flow for step, flow in zip(steps[1:], flows[1:])}
        lines[own[1:]] = to_faces * u[0][own] + sum(flows) - from_left(flows[0])
        return [lines]


def volume_couplings(medium: Medium, fixed: NDArray) -> Couplings:
    """The network whose potential is zero on the faces across the axes that are ``fixed`` [x, y(, z)]. Collective."""
    medium = rounded(medium)
    layout, void, dimension = FineLayout(medium.grid), len(medium.stiffness), len(medium.spacing)
    conductivities = medium.stiffness.diagonal(axis1=1, axis2=2) * np.reshape(medium.variation.factors, (-1, 1))
    table = np.pad(conductivities, ((0, 1), (0, 0))) / np.square(medium.spacing)
    materials = layout.material_rows(medium.rows, void)
    neighbours = [np.roll(materials, -1, axis=2 - axis) for axis in range(dimension)]
    layout.void_above(materials, void)
    faces = [_faces_touched(layout, axis, fixed[axis]) for axis in range(dimension)]

    # Voxels with the same material, neighbours and faces share a row, which is worked out at one of them.
    rows, examples = _classes([materials, *neighbours, *faces])
    own = table[materials[examples]]
    other = np.stack([table[along[examples], axis] for axis, along in enumerate(neighbours)], axis=1)
    between = np.divide(2 * own * other, own + other, out=np.zeros_like(own), where=own > 0)
    to_faces = sum(2 * own[:, axis] * along[examples] for axis, along in enumerate(faces))
    moduli = np.pad(np.column_stack([between, to_faces]), ((0, 1), (0, 0)))

    matrices = _unit_matrices(dimension)
    operator, scale = NetworkOperator(medium.physics), [1.0] * dimension
    bounds = moduli @ abs(matrices).sum(axis=2)  # by Gershgorin's circles
    rows = rows.astype(np.min_scalar_type(len(moduli)))
    return Couplings(layout, operator, rows, moduli, scale, matrices[..., None, None], matrices != 0, bounds)


def _own_and_steps(dimension: int) -> list[tuple[int, ...]]:
    """A voxel's own corner, and the next along each axis."""
    return [tuple(int(axis == along) for axis in range(dimension)) for along in range(-1, dimension)]


def _unit_matrices(dimension: int) -> NDArray:
    """The matrices [modulus, corner, corner] that one unit of each conductance gives."""
    own, *steps = (
        np.array([end == corner for end in corners(dimension)], float) for corner in _own_and_steps(dimension)
    )
    return np.array([np.outer(ends, ends) for ends in [*(own - step for step in steps), own]])


def _faces_touched(layout: FineLayout, axis: int, fixed: bool) -> NDArray:
    """How many fixed faces across an axis (x is 0) each voxel of a field of the finest level touches."""
    stored, grid = 2 - axis, layout.grid
    layers = (np.arange(layout.shape[stored]) - 1 + grid.block[stored].start) % grid.extent[stored]
    last = grid.extent[stored] - 2  # the layer above is padding
    counts = np.isin(layers, [0] if fixed else []).astype(np.uint8) + np.isin(layers, [last] if fixed else [])
    return np.broadcast_to(counts.reshape(-1, *[1] * axis), layout.shape)


def _classes(fields: list[NDArray]) -> tuple[NDArray, tuple[NDArray, ...]]:
    """Numbers the combinations of the fields' values that occur. Returns each voxel's, and a place of each."""
    codes, count = np.zeros(fields[0].shape, np.intp), 1
    for field in fields:
        values = int(field.max(initial=0)) + 1
        if count * values > codes.size:
            codes, count = _renumbered(codes, count)
        codes *= values
        codes += field
        count *= values
    codes, count = _renumbered(codes, count)
    examples = np.empty(count, np.intp)
    examples[codes.ravel()] = np.arange(codes.size)
    return codes, np.unravel_index(examples, codes.shape)


def _renumbered(codes: NDArray, count: int) -> tuple[NDArray, int]:
    """The ``codes``, which lie below ``count``, numbered again without gaps, and their new count."""
    if count > codes.size:  # otherwise counting is much quicker than sorting
        distinct, numbers = np.unique(codes, return_inverse=True)
        return numbers.reshape(codes.shape), len(distinct)
    present = np.bincount(codes.ravel(), minlength=count) > 0
    return (np.cumsum(present) - 1)[codes], int(present.sum())
