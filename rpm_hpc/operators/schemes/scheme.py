"""What the schemes on strain fields share. They need a periodic cell, and ``fourier`` or ``hex8r``."""

import math
from typing import ClassVar

import numpy as np
from numpy.typing import NDArray

from rpm_hpc.operators import symbols
from rpm_hpc.operators.system import System


class Scheme:
    """A fixed-point map on flat Mandel fields [component, z, y, x]. Every method is collective."""

    #: The rule for the reference medium where none is given.
    reference: ClassVar[str]

    def __init__(self, system: System, alpha: float, beta: float) -> None:
        self.system, self.operators, self.alpha, self.beta = system, system.operators, alpha, beta
        #: A vector's layout: the entries before its field, and the field's components.
        self.head, self.components = 0, system.operators.physics.size
        #: The squared Green norm of the residual that the latest step met, summed over voxels.
        self.residual = math.nan
        self._reference = self.operators.reference.matrix
        self._mean_strain = system.load.strain[:, None, None, None]
        # The stress is spread over the box, which may hold more than the sample.
        self._mean_stress = system.load.stress[:, None, None, None] * (
            self.operators.volume / self.operators.grid.voxels
        )
        self._hooke = self.operators.medium.pointwise(system.load.prestress)

    def initial(self) -> NDArray:
        return (np.zeros((self.components, *self.operators.grid.local_shape)) + self._mean_strain).ravel()

    def step(self, u: NDArray) -> NDArray:
        """Return the next iterate F(u), and set :attr:`residual`."""
        raise NotImplementedError

    def weighted(self, change: NDArray) -> NDArray:
        """A change of u in the norm in which the scheme contracts."""
        return change

    def strain(self, u: NDArray) -> NDArray:
        """The strain field that a vector stands for."""
        return self._field(u)

    def imbalance(self, u: NDArray) -> tuple[float, NDArray]:
        """The squared divergence of the stress, summed over voxels, and the mean stress."""
        stress = self._hooke(self.strain(u))
        square = self.operators.spectral.apply(symbols.nodal_force, stress, None)
        totals = self.operators.comm.sum([square, *stress.sum(axis=(1, 2, 3))])
        return float(totals[0]), totals[1:] / self.operators.volume

    def _gamma(self, stress: NDArray) -> tuple[NDArray, float]:
        """Gamma applied to a stress, and their product. Its mean lies in the stress-controlled components."""
        strain = np.empty_like(stress)
        product = self.operators.spectral.apply(symbols.gamma, stress, strain)
        totals = self.operators.comm.sum([product, *stress.sum(axis=(1, 2, 3))])
        mean = self.system.mean_compliance @ totals[1:] / self.operators.grid.voxels
        strain += mean[:, None, None, None]
        return strain, float(totals[0] + mean @ totals[1:])

    def _scaled(self, field: NDArray, power: float) -> NDArray:
        """C0^power applied to a field, flattened."""
        reference = self.operators.reference
        return times(
            reference.physics.isotropic(reference.volumetric**power, reference.deviatoric**power), field
        ).ravel()

    def _compliance_norm(self, stress: NDArray) -> float:
        """stress : C0^-1 : stress, summed over voxels."""
        scaled = self._scaled(stress, -0.5)
        return float(self.operators.comm.sum(np.einsum("i,i", scaled, scaled)))

    def _field(self, u: NDArray) -> NDArray:
        return u.reshape(self.components, *self.operators.grid.local_shape)


def times(matrix: NDArray, field: NDArray) -> NDArray:
    """One matrix applied to every voxel."""
    return np.einsum("ij,j...->i...", matrix, field)


def displacement_of(system: System, strain: NDArray) -> NDArray:
    """The system's vector whose strain is nearest to ``strain`` in the reference's energy. Collective."""
    operators, size = system.operators, system.operators.physics.size
    force, u = np.zeros(operators.length), np.zeros(operators.length)
    stress = times(operators.reference.matrix, strain - system.load.strain[:, None, None, None])
    operators.spectral.apply(symbols.nodal_force, stress, operators.nodal(force))
    total_stress = operators.comm.sum(stress.sum(axis=(1, 2, 3)))
    if operators.comm.rank == 0:
        force[:size] = total_stress
    system.green(force, u)
    return u
