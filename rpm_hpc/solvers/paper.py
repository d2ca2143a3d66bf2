"""Algorithm 2 of Peng, Nepal and Dayal (2020), to the letter."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rpm_hpc.solvers.wrapper import Wrapper

# T11 >> T22 in the paper's words: the steps are dominated by one real eigenvalue.
_ONE_MODE = 1000.0
_DIFFERENCE_STEP = 1e-6


class PaperRPM(Wrapper):
    """The basis Z is orthonormal, its images are F_u Z, and it stops growing when it is full."""

    N_MAX, MAX_BASIS = 10, 500

    #: H = Z^T F_u Z
    _jacobian: NDArray = np.zeros((0, 0))

    def _advance(self) -> None:
        basis = self._basis
        z, zeta = basis.project(self.u), basis.project(self.image)
        z += np.linalg.lstsq(np.eye(len(z)) - self._jacobian, zeta - z)[0]  # Newton's step
        q = self.image.copy()  # the fixed-point step, on the complement
        basis.add(q, -zeta)
        self._past = [*(self._past or [self.u])[-2:], q]
        u = q.copy()
        basis.add(u, z)
        self._move_to(u)
        self._age += 1
        if self._age > self._n_max and self.record.errors[-1] > self._limits.tolerance and not self._diverged():
            self._grow()
            self._age = 0

    def _grow(self) -> None:
        """Add the dominant one or two directions of the last two steps of q."""
        older, old, new = self._past
        if pivot := self._add_column(new - old, least=0.0):
            self._add_column(old - older, least=pivot / _ONE_MODE)

    def _add_column(self, direction: NDArray, least: float) -> float:
        basis = self._basis
        basis.candidate[:], basis.candidate_image[:] = direction, 0
        if basis.full or not (pivot := basis.admit(least=least)) > 0:
            return 0.0
        column, image, norm = basis.stored(-1)
        length = _DIFFERENCE_STEP * max(math.sqrt(self._space.dot(self.u, self.u)), self.norm) / norm
        image[:] = (self._evaluate(self.u + length * column) - self.image) / length
        self._jacobian = np.pad(self._jacobian, (0, 1))
        self._jacobian[:, -1] = basis.project(image) / norm
        self._jacobian[-1, :] = basis.project_images(column) / norm
        if not np.isfinite(self._jacobian).all():
            self.norm = math.inf
        return pivot

    def save(self) -> tuple[dict[str, Any], list[NDArray]]:
        data, vectors = super().save()
        return data | {"jacobian": self._jacobian.ravel().tolist()}, vectors

    def restore(self, data: dict[str, Any], read: Callable[[int, NDArray], None]) -> None:
        super().restore(data, read)
        size = len(data["norms"])
        self._jacobian = np.reshape(data["jacobian"], (size, size))[-len(self._basis) :, -len(self._basis) :]
