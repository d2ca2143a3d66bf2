"""The linear system of a cell under a load, in the form that the solvers take.

A vector is flat. Its first :data:`HEAD` entries hold the stress-controlled components of the mean
strain (or the forces on them) and are zero except on rank 0; the rest is the rank's block of nodal
values [unknown, z, y, x]. Dot products are sums over voxels, not means.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from rpm_hpc.operators.boundary import Symmetry, fixed_faces
from rpm_hpc.operators.discretizations import Displacement
from rpm_hpc.operators.operators import HEAD, Operators


@dataclass(frozen=True, eq=False)
class MeanLoad:
    """A load in the solver's units, as Mandel vectors that are zero where they do not apply.

    Attributes
    ----------
    stress_controlled : which components have their stress given, and not their strain
    prestress : the stress of each material row at zero strain, or None
    """

    strain: NDArray
    stress: NDArray
    stress_controlled: NDArray
    prestress: NDArray | None = None


class System:
    """K u = f for one load, which lies in one class of ``symmetry``. Every method is collective."""

    def __init__(self, operators: Operators, load: MeanLoad, symmetry: Symmetry) -> None:
        self.operators, self.load, self.symmetry = operators, load, symmetry
        #: [unknown, axis]: the components of the fluctuation that are zero on the faces.
        self.fixed = symmetry.fixed
        self._comm, self._size, self._volume = operators.comm, operators.physics.size, operators.volume
        self._fixed_faces = fixed_faces(operators.grid, self.fixed, centred=operators.discretization.offset > 0)
        self._green_of_field = operators.green_under(symmetry)
        unknown = np.ix_(load.stress_controlled, load.stress_controlled)
        #: The Green operator at zero frequency: the mean strain that a mean stress calls for.
        self.mean_compliance = np.zeros((self._size, self._size))
        self.mean_compliance[unknown] = np.linalg.inv(operators.reference.matrix[unknown])
        #: The mean stress of the latest vector given to :meth:`residual` or :meth:`stiffness`.
        self.latest_stress = np.zeros(self._size)
        #: The mean of stress times strain, for the latest vector given to :meth:`residual`.
        self.latest_work = math.inf

    def hold(self, field: NDArray) -> None:
        """Zero a field [unknown, z, y, x] where the fluctuation is fixed. Not collective."""
        for face in self._fixed_faces:
            field[face] = 0

    def residual(self, u: NDArray, out: NDArray) -> None:
        """``out = f - K u``."""
        strain = self.mean_strain(u)
        product = self._forces(u, strain, self.load.prestress, out)
        self.latest_work = product / self._volume + float(strain @ self.latest_stress)
        np.negative(out, out=out)
        if self._comm.rank == 0:
            out[: self._size] = self._volume * (self.load.stress - self.latest_stress)

    def stiffness(self, step: NDArray, out: NDArray) -> float:
        """``out = K step``; returns ``step . out``."""
        strain = self._free_strain(step)
        product = self._forces(step, strain, None, out)
        if self._comm.rank == 0:
            out[: self._size] = self._volume * self.latest_stress
        return product + self._volume * float(strain @ self.latest_stress)

    def green(self, residual: NDArray, out: NDArray) -> float:
        """``out = G residual``; returns ``residual . out``."""
        return float(self._comm.sum(self._green(residual, out)))

    def precondition(self, residual: NDArray, out: NDArray) -> tuple[float, float]:
        """:meth:`green` plus any Jacobi step; returns ``residual . G residual`` and ``residual . out``."""
        jacobi, nodal = self.operators.jacobi, self.operators.nodal
        norm = self._green(residual, out)
        norm, extra = self._comm.sum([norm, jacobi.add(nodal(residual), nodal(out)) if jacobi else 0]).tolist()
        return norm, norm + extra

    def mean_strain(self, u: NDArray) -> NDArray:
        return self.load.strain + self._free_strain(u)

    def mean_stress(self, residual: NDArray) -> NDArray:
        """A residual's head tracks every component of the mean stress, whether it is given or not."""
        return self.load.stress - self._comm.sum(residual[: self._size]) / self._volume

    def imbalance(self, residual: NDArray) -> tuple[float, NDArray]:
        """The squared divergence of the stress, summed over voxels, and the mean stress."""
        square = np.einsum("i,i", residual[HEAD:], residual[HEAD:], dtype=float)
        return float(self._comm.sum(square)), self.mean_stress(residual)

    def _green(self, residual: NDArray, out: NDArray) -> float:
        nodal = self.operators.nodal
        product = self._green_of_field(nodal(residual), nodal(out))
        self.hold(nodal(out))
        force = residual[: self._size].astype(float)
        strain = self.mean_compliance @ force / self.operators.medium.voxels.voxels  # the reference fills the box
        out[:HEAD], out[: self._size] = 0, strain
        return product + force @ strain

    def _free_strain(self, u: NDArray) -> NDArray:
        return self._comm.sum(u[: self._size]) if self.load.stress_controlled.any() else np.zeros(self._size)

    def _forces(self, u: NDArray, strain: NDArray, prestress: NDArray | None, out: NDArray) -> float:
        nodal = self.operators.nodal
        displacement = Displacement(nodal(u), strain, prestress, self.fixed)
        totals = self._comm.sum(self.operators.discretization.forces(displacement, nodal(out)))
        self.hold(nodal(out))
        # The other classes' stresses cancel between the sample and its reflections.
        self.latest_stress = np.where(self.symmetry.components, totals[:-1] / self._volume, 0.0)
        out[:HEAD] = 0
        return float(totals[-1])
