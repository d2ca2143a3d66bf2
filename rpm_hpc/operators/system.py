"""The linear system of a cell under a load, in the form that the solvers take.

A vector is flat. Its first :data:`HEAD` entries hold the stress-controlled components of the mean
strain (or the forces on them) and are zero except on rank 0; the rest is the rank's block of nodal
values [unknown, z, y, x]. Dot products are sums over voxels, not means.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from rpm_hpc.materials.reference import Reference
from rpm_hpc.operators import symbols
from rpm_hpc.operators.discretizations import Elements, Fourier, Medium
from rpm_hpc.operators.element import ELEMENTS
from rpm_hpc.operators.jacobi import Jacobi
from rpm_hpc.operators.spectral import Spectral
from rpm_hpc.parallel.threads import Threads

#: A whole cache line in single precision, so that the field after it stays aligned.
HEAD = 16


@dataclass(frozen=True, eq=False)
class MeanLoad:
    """A load in the solver's units, as Mandel vectors that are zero where they do not apply.

    Attributes
    ----------
    free : which components have their stress given, and not their strain
    prestress : the stress of each material row at zero strain, or None
    """

    strain: NDArray
    stress: NDArray
    free: NDArray
    prestress: NDArray | None = None


class Operators:
    """What the loads of one cell share: its discretization and the reference's Green operator. Collective."""

    def __init__(
        self,
        medium: Medium,
        discretization: str,
        reference: Reference,
        real: str,
        threads: Threads,
        jacobi: bool = False,
    ) -> None:
        self.medium, self.reference, self.real, self.threads = medium, reference, real, threads
        self.grid, self.comm, self.physics = medium.grid, medium.grid.comm, reference.physics
        self.spectral = Spectral(medium.grid, medium.spacing, discretization, reference, real, threads)
        self.discretization = (
            Elements(medium, ELEMENTS[discretization], threads)
            if discretization in ELEMENTS
            else Fourier(medium, self.spectral)
        )
        self.jacobi = Jacobi(medium, reference, real, threads) if jacobi else None
        self.length = HEAD + self.physics.unknowns * medium.rows.size

    def nodal(self, vector: NDArray) -> NDArray:
        """A view of a vector's field."""
        return vector[HEAD:].reshape(self.physics.unknowns, *self.grid.local_shape)


class System:
    """K u = f for one load. Every method is collective."""

    def __init__(self, operators: Operators, load: MeanLoad) -> None:
        self.operators, self.load = operators, load
        self._comm, self._size, self._voxels = operators.comm, operators.physics.size, operators.grid.voxels
        free = np.ix_(load.free, load.free)
        #: The Green operator at zero frequency: the mean strain that a mean stress calls for.
        self.mean_compliance = np.zeros((self._size, self._size))
        self.mean_compliance[free] = np.linalg.inv(operators.reference.matrix[free])
        #: The mean stress of the latest vector given to :meth:`residual` or :meth:`stiffness`.
        self.latest_stress = np.zeros(self._size)
        #: The mean of stress times strain, for the latest vector given to :meth:`residual`.
        self.latest_work = math.inf

    def residual(self, u: NDArray, out: NDArray) -> None:
        """``out = f - K u``."""
        strain = self.mean_strain(u)
        product = self._forces(u, strain, self.load.prestress, out)
        self.latest_work = product / self._voxels + float(strain @ self.latest_stress)
        np.negative(out, out=out)
        if self._comm.rank == 0:
            out[: self._size] = self._voxels * (self.load.stress - self.latest_stress)

    def stiffness(self, step: NDArray, out: NDArray) -> float:
        """``out = K step``; returns ``step . out``."""
        strain = self._free_strain(step)
        product = self._forces(step, strain, None, out)
        if self._comm.rank == 0:
            out[: self._size] = self._voxels * self.latest_stress
        return product + self._voxels * float(strain @ self.latest_stress)

    def green(self, residual: NDArray, out: NDArray) -> float:
        """``out = G residual``; returns ``residual . out``."""
        return float(self._comm.sum(self._green(residual, out)))

    def step(self, residual: NDArray, out: NDArray) -> tuple[float, float]:
        """:meth:`green` plus any Jacobi step; returns ``residual . G residual`` and ``residual . out``."""
        jacobi, nodal = self.operators.jacobi, self.operators.nodal
        norm = self._green(residual, out)
        norm, extra = self._comm.sum([norm, jacobi.add(nodal(residual), nodal(out)) if jacobi else 0]).tolist()
        return norm, norm + extra

    def mean_strain(self, u: NDArray) -> NDArray:
        return self.load.strain + self._free_strain(u)

    def mean_stress(self, residual: NDArray) -> NDArray:
        """A residual's head tracks every component of the mean stress, whether it is given or not."""
        return self.load.stress - self._comm.sum(residual[: self._size]) / self._voxels

    def imbalance(self, residual: NDArray) -> tuple[float, NDArray]:
        """The squared divergence of the stress, summed over voxels, and the mean stress."""
        square = np.einsum("i,i", residual[HEAD:], residual[HEAD:], dtype=float)
        return float(self._comm.sum(square)), self.mean_stress(residual)

    def _green(self, residual: NDArray, out: NDArray) -> float:
        nodal = self.operators.nodal
        product = self.operators.spectral.apply(symbols.green, nodal(residual), nodal(out))
        force = residual[: self._size].astype(float)
        strain = self.mean_compliance @ force / self._voxels
        out[:HEAD], out[: self._size] = 0, strain
        return product + force @ strain

    def _free_strain(self, u: NDArray) -> NDArray:
        return self._comm.sum(u[: self._size]) if self.load.free.any() else np.zeros(self._size)

    def _forces(self, u: NDArray, strain: NDArray, prestress: NDArray | None, out: NDArray) -> float:
        nodal = self.operators.nodal
        totals = self._comm.sum(self.operators.discretization.forces(nodal(u), strain, prestress, nodal(out)))
        self.latest_stress = totals[:-1] / self._voxels
        out[:HEAD] = 0
        return float(totals[-1])
