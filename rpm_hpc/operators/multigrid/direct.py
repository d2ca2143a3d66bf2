"""The coarsest level, which is small enough for every rank to hold its inverse."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from rpm_hpc.operators.multigrid.axes import Face
from rpm_hpc.operators.multigrid.sparse import Nodes, StoredMatrix, inverse_diagonal
from rpm_hpc.operators.multigrid.transfer import width_of

# Floating clusters, hinges and hats that coincide on a sliver make the matrix singular. With its diagonal
# scaled to 1, eigenvalues below these are left out: their forces would be mostly rounding.
_MIN_EIGENVALUE = {"float32": 1e-6, "float64": 1e-10}


class DirectLevel:
    """A pseudo-inverse, for vectors like those of any coarse level. Every method is collective."""

    def __init__(self, nodes: Nodes, matrix: StoredMatrix, unknowns: int, real: str) -> None:
        self._nodes, self._unknowns, self._real = nodes, unknowns, real
        keys = np.unique(np.concatenate(nodes.comm.gather(nodes.keys)))
        self._numbers = np.searchsorted(keys, nodes.keys)
        half = np.zeros((len(keys), unknowns, len(keys), unknowns))
        blocks = matrix.blocks.reshape(-1, unknowns, unknowns)
        half[self._numbers[matrix.entry_rows], :, self._numbers[matrix.pattern.columns]] = blocks
        upper = nodes.comm.sum(half).reshape(len(keys) * unknowns, len(keys) * unknowns)
        self._matrix = upper + upper.T
        self._factor = np.zeros((len(upper), 0))
        self.force = np.zeros((len(nodes), width_of(unknowns)), real)

    def fix(self, faces: Sequence[Face]) -> None:
        """Fix the unknowns on these ``faces`` at zero, and invert the matrix of the others."""
        diagonal, fixed = self._matrix.diagonal(), self._whole(self._nodes.fixed(faces, self._unknowns)) > 0
        moving = ~fixed & (inverse_diagonal(diagonal, diagonal.max(initial=0)) > 0)
        self._factor = self._nodes.comm.on_root(lambda: self._inverse_root(moving))

    def solve(self) -> NDArray:
        """The displacement under :attr:`force`."""
        whole = self._factor @ (self._whole(self.force[:, : self._unknowns]) @ self._factor)
        u = np.zeros_like(self.force)
        u[:, : self._unknowns] = whole.reshape(-1, self._unknowns)[self._numbers]
        return u

    def _whole(self, shares: NDArray) -> NDArray:
        whole = np.zeros((len(self._matrix) // self._unknowns, self._unknowns))
        whole[self._numbers] = shares
        return self._nodes.comm.sum(whole).ravel()

    def _inverse_root(self, moving: NDArray) -> NDArray:
        """F such that F F^T is the pseudo-inverse."""
        scale = self._matrix.diagonal()[moving] ** -0.5
        values, vectors = np.linalg.eigh(self._matrix[np.ix_(moving, moving)] * np.outer(scale, scale))
        kept = values > _MIN_EIGENVALUE[self._real]
        factor = np.zeros((len(moving), np.count_nonzero(kept)))
        factor[moving] = scale[:, None] * vectors[:, kept] / np.sqrt(values[kept])
        return factor
