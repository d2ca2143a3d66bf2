"""The polarization scheme: Algorithm 3 of the paper. With alpha = beta = 2 it is the accelerated scheme."""

from numpy.typing import NDArray

from rpm_hpc.operators.schemes.scheme import Scheme, times
from rpm_hpc.operators.system import System


class Polarization(Scheme):
    """(C + C0) change = -C0 [alpha Gamma stress + beta (the strain's incompatible part)].

    This is Algorithm 3 with the sign of its fourth line corrected: s_b = alpha stress - beta C0 strain.
    """

    reference = "geometric"

    def __init__(self, system: System, alpha: float, beta: float) -> None:
        super().__init__(system, alpha, beta)
        self._polarize = self.operators.medium.pointwise(shift=self._reference)
        self._relax = self.operators.medium.pointwise(shift=self._reference, inverse=True)

    def step(self, u: NDArray) -> NDArray:
        strain = self._field(u)
        fluctuation = self.beta * (strain - self._mean_strain)
        s_b = self.alpha * (self._hooke(strain) - self._mean_stress) - times(self._reference, fluctuation)
        defect = times(self._reference, self._gamma(s_b)[0] + fluctuation)
        # The defect's two parts are orthogonal, so this bounds the lack of equilibrium and of compatibility.
        self.residual = self._compliance_norm(defect) / min(abs(self.alpha), abs(self.beta)) ** 2
        return u - self._relax(defect).ravel()

    def weighted(self, change: NDArray) -> NDArray:
        return self._scaled(self._polarize(self._field(change)), -0.5)
