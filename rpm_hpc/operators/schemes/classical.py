"""The classical scheme of Moulinec and Suquet: Algorithm 1 of the paper."""

import numpy as np
from numpy.typing import NDArray

from rpm_hpc.operators.operators import HEAD
from rpm_hpc.operators.schemes.scheme import Scheme
from rpm_hpc.operators.system import System


class Classical(Scheme):
    """strain <- strain - Gamma stress."""

    reference = "arithmetic"

    def step(self, u: NDArray) -> NDArray:
        correction, self.residual = self._gamma(self._hooke(self._field(u)) - self._mean_stress)
        return u - correction.ravel()

    def weighted(self, change: NDArray) -> NDArray:
        return self._scaled(self._field(change), 0.5)


class NodalClassical(Scheme):
    """The classical scheme on the displacement, u <- u + G (f - K u), for every discretization and boundary."""

    reference = "arithmetic"

    def __init__(self, system: System, alpha: float, beta: float) -> None:
        super().__init__(system, alpha, beta)
        self.head, self.components = HEAD, system.operators.physics.unknowns

    def initial(self) -> NDArray:
        return np.zeros(self.operators.length)

    def step(self, u: NDArray) -> NDArray:
        force, correction = np.empty_like(u), np.empty_like(u)
        self.system.residual(u, force)
        self.residual = self.system.green(force, correction)
        return u + correction

    def imbalance(self, u: NDArray) -> tuple[float, NDArray]:
        force = np.empty_like(u)
        self.system.residual(u, force)
        return self.system.imbalance(force)
