"""The gradient flow of section 4.1 of the paper, on the polarization tau."""

import numpy as np
from numpy.typing import NDArray

from rpm_hpc.errors import InputError
from rpm_hpc.operators.schemes.scheme import Scheme, times
from rpm_hpc.operators.system import System


class GradientFlow(Scheme):
    """tau <- tau - a (d^-1 tau - strain), with d = C - C0 and div C0 strain = -div tau.

    It descends on :meth:`energy`, which has a minimum where d is positive definite everywhere.
    """

    reference = "below"

    def __init__(self, system: System, alpha: float, beta: float) -> None:
        super().__init__(system, alpha, beta)
        medium, prestress = self.operators.medium, system.load.prestress
        least = np.ones(len(medium.stiffness))
        if medium.variation.layout.scaled:
            np.minimum.at(least, medium.rows, medium.variation.factors)
        # These are the factors of each row's softest and stiffest voxel; the others' lie between.
        factors = np.stack([self.operators.comm.min(least), np.ones_like(least)])[:, :, None, None]
        contrasts = np.linalg.eigvalsh(factors * medium.stiffness - self._reference)
        sizes, softest = abs(contrasts), np.linalg.eigvalsh(self._reference)[0]
        if sizes.min() < 1e-12 * softest or np.any(contrasts[0] * contrasts[1] < 0):
            raise InputError(
                "solver.reference equals a phase's modulus, but the gradient flow needs the inverse of "
                'their difference; choose a softer reference, or "auto"'
            )
        self._polarize = medium.pointwise(prestress, shift=-self._reference)
        self._depolarize = medium.pointwise(prestress, shift=-self._reference, inverse=True)
        # The best fixed step for a Hessian between 1 / max d and 1 / min d + 1 / min C0.
        self._mobility = 2 / (1 / sizes.max() + 1 / sizes.min() + 1 / softest)

    def initial(self) -> NDArray:
        return self._polarize(self._field(super().initial())).ravel()

    def step(self, u: NDArray) -> NDArray:
        polarization, strain = self._field(u), self.strain(u)
        # C0 strain + tau is in equilibrium; the true stress differs from it by this much.
        self.residual = self._compliance_norm(self._polarize(strain) - polarization)
        return u - self._mobility * (self._depolarize(polarization) - strain).ravel()

    def strain(self, u: NDArray) -> NDArray:
        load = times(self._reference, self._mean_strain) - self._mean_stress
        return self._mean_strain - self._gamma(self._field(u) + load)[0]

    def energy(self, u: NDArray) -> float:
        """E[tau, u] per voxel under a mean strain E, less the work <tau> : E that the paper leaves out."""
        polarization, fluctuation = self._field(u), self.strain(u) - self._mean_strain
        local = np.sum(polarization * (self._depolarize(polarization) / 2 - self._mean_strain))
        local += np.sum(fluctuation * times(self._reference, fluctuation)) / 2
        return float(self.operators.comm.sum(local)) / self.operators.grid.voxels
