"""A coarse level: a stored matrix, and vectors [node, width].

Every copy of a node holds its whole displacement, but only that rank's share of its force.
"""

import functools
import math
from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import NDArray

from rpm_hpc.compiled.kernel import kernel
from rpm_hpc.compiled.simd import Buffer, Index, vectorised
from rpm_hpc.operators.multigrid.axes import Face
from rpm_hpc.operators.multigrid.smoothing import ChebyshevStep
from rpm_hpc.operators.multigrid.sparse import Nodes, StoredMatrix, inverse_diagonal
from rpm_hpc.operators.multigrid.transfer import width_of

# Lanczos's method approaches the largest eigenvalue from below. One that lies beyond the margin would have grown
# by 1e10 over the others in so many steps, and been found.
_LANCZOS_STEPS = 20
_MARGIN = 1.1


class CoarseLevel:
    """See :class:`~rpm_hpc.operators.multigrid.smoothing.Level`. Collective."""

    def __init__(self, nodes: Nodes, matrix: StoredMatrix, unknowns: int, real: str) -> None:
        self.nodes, self._unknowns = nodes, unknowns
        shape = (len(nodes), width_of(unknowns))
        # A block's last row is read with one number to spare.
        blocks = np.zeros((len(matrix.blocks) + 1, unknowns**2), real)
        blocks[:-1] = matrix.blocks
        self._matrix = (matrix.pattern.starts, matrix.pattern.columns, blocks, np.zeros((unknowns, shape[1]), real))
        self.force, self._whole_force, self._product = (np.zeros(shape, real) for _ in range(3))
        self.vectors = np.zeros(shape, real), np.zeros(shape, real)

        own = matrix.pattern.columns == matrix.entry_rows
        diagonal = np.zeros(shape)
        diagonal[matrix.pattern.columns[own], :unknowns] = 2 * matrix.blocks[own, :: unknowns + 1]
        nodes.sharing.add(diagonal)
        inverse = inverse_diagonal(diagonal, float(nodes.comm.max(diagonal.max(initial=0))))
        self._all_weights = (inverse / (_MARGIN * self._largest_eigenvalue(inverse))).astype(real)
        self._weights = self._all_weights

    def fix(self, faces: Sequence[Face]) -> None:
        self._weights = self._all_weights.copy()
        self._weights[:, : self._unknowns][self.nodes.fixed(faces, self._unknowns)] = 0

    def start(self, gain: float, out: NDArray) -> None:
        self._whole_force[:] = self.force
        self.nodes.sharing.add(self._whole_force)
        np.multiply(self._whole_force, self._weights, out=out)
        out *= gain

    def relax(self, step: ChebyshevStep, u: NDArray, out: NDArray) -> None:
        product = self._multiply(u)
        self.nodes.sharing.add(product)
        factors = np.array([step.current, step.previous, step.gain], u.dtype)
        _take_step(factors, u.ravel(), self._weights.ravel(), self._whole_force.ravel(), product.ravel(), out.ravel())

    def residual(self, u: NDArray, out: NDArray) -> None:
        np.subtract(self.force, self._multiply(u), out=out)
        out[:, self._unknowns :] = 0

    def _multiply(self, u: NDArray) -> NDArray:
        """This rank's share of A u. The spare fourth column holds nothing of meaning."""
        self._product[:] = 0
        _multiply_kernel(self._unknowns)(*self._matrix, u, self._product)
        return self._product

    def _largest_eigenvalue(self, weights: NDArray) -> float:
        """The largest eigenvalue of ``weights * A``, by Lanczos's method from a start independent of the ranks."""
        comm, real = self.nodes.comm, self.force.dtype
        noise = np.sin(np.outer(self.nodes.keys % 1000003, 1 + np.arange(weights.shape[1])) ** 2.0)
        share = self._multiply((noise * np.sqrt(weights)).astype(real)).astype(float)
        previous, diagonal, off_diagonal = np.zeros_like(share), [], []
        for _ in range(_LANCZOS_STEPS):
            u = weights * share
            self.nodes.sharing.add(u)
            norm = math.sqrt(max(float(comm.sum(np.vdot(u, share))), 0))
            if norm <= 1e-4:  # the steps have spanned all that there is
                break
            u, share = u / norm, share / norm
            image = self._multiply(u.astype(real)).astype(float)
            diagonal.append(float(comm.sum(np.vdot(u, image))))
            off_diagonal.append(norm)
            previous, share = share, image - diagonal[-1] * share - norm * previous
        if not diagonal:
            return 1.0
        return float(np.linalg.eigvalsh(np.diag(diagonal) + np.diag(off_diagonal[1:], -1))[-1])


@kernel
def _take_step(factors: NDArray, u: NDArray, weights: NDArray, force: NDArray, product: NDArray, out: NDArray) -> None:
    current, previous, gain = factors[0], factors[1], factors[2]
    for i in range(len(out)):
        out[i] = current * u[i] + previous * out[i] + gain * weights[i] * (force[i] - product[i])


@functools.cache
def _multiply_kernel(unknowns: int) -> Callable[..., None]:
    """``out += (U + U^T) u``, reading each block once."""
    width = width_of(unknowns)

    @vectorised(width)
    def add_block(
        blocks: Buffer, entry: Index, u: Buffer, row: Index, column: Index, sums: Buffer, out: Buffer
    ) -> None:
        lines, there = [blocks[entry, k * unknowns] for k in range(unknowns)], u[column, 0]
        for k, line in enumerate(lines):
            sums[k, 0] += line * there
        out[column, 0] += sum(line * u.uniform(row, k) for k, line in enumerate(lines))

    def multiply(starts: NDArray, columns: NDArray, blocks: NDArray, sums: NDArray, u: NDArray, out: NDArray) -> None:
        for row in range(len(starts) - 1):
            for entry in range(starts[row], starts[row + 1]):
                add_block(blocks, entry, u, row, columns[entry], sums, out)
            for k in range(unknowns):
                for lane in range(unknowns):
                    out[row, k] += sums[k, lane]
                    sums[k, lane] = 0

    return kernel(multiply, str(unknowns))
