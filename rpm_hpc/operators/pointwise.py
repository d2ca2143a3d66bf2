"""Materials applied to a field that is uniform in each voxel."""

import functools
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from rpm_hpc.compiled.kernel import kernel
from rpm_hpc.compiled.simd import Buffer, Index, Value, vectorised
from rpm_hpc.operators.stiffness import Stiffness, at_voxel, dot
from rpm_hpc.operators.variation import Layout, Variation, reciprocal


class Pointwise:
    """``(matrix + shift) @ field + offset``, voxel by voxel, or the ``inverse`` of that map.

    Each material row has a symmetric matrix and an offset, which a voxel's ``variation`` rotates and scales.
    ``shift`` is one isotropic matrix for all.
    """

    def __init__(
        self,
        stiffness: Stiffness,
        matrices: NDArray,
        rows: NDArray,
        variation: Variation,
        offsets: NDArray | None = None,
        shift: NDArray | None = None,
        inverse: bool = False,
    ) -> None:
        offsets = np.zeros(matrices.shape[:2]) if offsets is None else offsets
        if not variation.layout.scaled:  # the rest can then be done once for each row
            if shift is not None:
                matrices, shift = matrices + shift, None
            if inverse:
                matrices, inverse = np.linalg.inv(matrices), False
                offsets = -np.einsum("rij,rj->ri", matrices, offsets)
        self._kernel = _pointwise_kernel(stiffness, variation.layout, shift is not None, inverse)
        self._shape = (stiffness.physics.size, rows.size)
        self._arrays = (
            np.concatenate([stiffness.moduli(matrices), offsets], axis=1),
            np.ascontiguousarray(rows).ravel(),
            np.ascontiguousarray(variation.values).reshape(variation.layout.count, rows.size),
            np.zeros((0, 0)) if shift is None else np.ascontiguousarray(shift),
        )

    def __call__(self, field: NDArray, out: NDArray | None = None) -> NDArray:
        """Apply the map to a contiguous field [component, ...]; ``out`` may be ``field``."""
        out = np.empty_like(field) if out is None else out
        self._kernel(*self._arrays, field.reshape(self._shape), out.reshape(self._shape))
        return out


@functools.cache
def _pointwise_kernel(stiffness: Stiffness, layout: Layout, shifted: bool, inverse: bool) -> Callable[..., None]:
    span = range(stiffness.physics.size)

    @vectorised(lanes=1)
    def voxel(table: Buffer, rows: Buffer, own: Buffer, shift: Buffer, field: Buffer, out: Buffer, at: Index) -> None:
        row = [table.lookup(rows, (at,), column) for column in range(stiffness.count + len(span))]
        local, moduli, offset = at_voxel(stiffness, layout, row, [own[k, at] for k in range(layout.count)])

        def times(vector: list[Value]) -> list[Value]:
            extra = [sum(shift.uniform(i, j) * vector[j] for j in span) if shifted else 0 for i in span]
            return [a + b for a, b in zip(local.stress(moduli, vector), extra)]

        given = [field[c, at] for c in span]
        if inverse:
            matrix = [times([int(i == j) for j in span]) for i in span]
            result = _solved(matrix, [a - b for a, b in zip(given, offset)])
        else:
            result = [a + b for a, b in zip(times(given), offset)]
        for c in span:
            out[c, at] = result[c]

    def apply(table: NDArray, rows: NDArray, own: NDArray, shift: NDArray, field: NDArray, out: NDArray) -> None:
        for at in range(len(rows)):
            voxel(table, rows, own, shift, field, out, at)

    return kernel(apply, repr((stiffness, layout, shifted, inverse)))


def _solved(matrix: list[list[Value]], vector: list[Value]) -> list[Value]:
    """The solution of ``matrix @ x = vector`` by Gauss's elimination, which needs no pivoting on a definite matrix."""
    if not vector:
        return []
    top, weight = matrix[0][1:], reciprocal(matrix[0][0])
    ratios = [entry * weight for entry in top]
    remaining = [
        [entry - ratio * above for entry, above in zip(row[1:], top)] for row, ratio in zip(matrix[1:], ratios)
    ]
    rest = _solved(remaining, [entry - ratio * vector[0] for entry, ratio in zip(vector[1:], ratios)])
    return [vector[0] * weight - dot(ratios, rest), *rest]
