"""The linear system of a cell under a load, in the form that the solvers take.

A vector is flat. Its first :data:`HEAD` entries hold the stress-controlled components of the mean
strain (or the forces on them) and are zero except on rank 0; the rest is the rank's block of nodal
values [unknown, z, y, x]. Dot products are sums over voxels, not means.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from rpm_hpc.materials.reference import Reference
from rpm_hpc.operators import symbols
from rpm_hpc.operators.boundary import Symmetry, fixed_faces
from rpm_hpc.operators.discretizations import Discretization, Displacement, Elements, Fourier, Medium
from rpm_hpc.operators.element import ELEMENTS
from rpm_hpc.operators.finite_volumes import FiniteVolumes
from rpm_hpc.operators.green import Green
from rpm_hpc.operators.jacobi import Jacobi, JacobiRule
from rpm_hpc.parallel.threads import Threads

if TYPE_CHECKING:
    from rpm_hpc.operators.spectral import Spectral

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
    """What the loads of one cell share: its discretization and the reference's Green operator. Collective.

    ``grid`` is that of the nodes. ``volume`` counts the voxels of the sample, which means refer to.
    """

    def __init__(
        self,
        medium: Medium,
        discretization: str,
        reference: Reference,
        *,
        volume: float,
        real: str,
        threads: Threads,
        jacobi: JacobiRule | None = None,
        in_common: bool = True,
    ) -> None:
        self.medium, self.reference, self.volume = medium, reference, volume
        self.real, self.threads = real, threads
        self.grid, self.comm, self.physics = medium.grid, medium.grid.comm, reference.physics
        self.discretization_name = discretization
        self.green = None
        if discretization != "fourier":
            self.green = Green(
                medium.grid, medium.boundary, medium.spacing, discretization, reference, real, threads, in_common
            )
        self.discretization = self._discretization(discretization)
        self.jacobi = Jacobi(medium, reference, jacobi, real, threads) if jacobi else None
        #: The energy form's fixed-point step, "green" or "multigrid". It may change while the loads are solved.
        self.preconditioner = "green"
        self.length = HEAD + self.physics.unknowns * medium.rows.size

    @functools.cached_property
    def spectral(self) -> Spectral:
        """For the Fourier discretization and the schemes. Other runs are spared the import of FFTW."""
        from rpm_hpc.operators.spectral import Spectral

        return Spectral(
            self.grid, self.medium.spacing, self.discretization_name, self.reference, self.real, self.threads
        )

    def nodal(self, vector: NDArray) -> NDArray:
        """A view of a vector's field."""
        return vector[HEAD:].reshape(self.physics.unknowns, *self.grid.local_shape)

    def green_under(self, symmetry: Symmetry) -> Callable[[NDArray, NDArray], float]:
        """See :meth:`Green.under`."""
        return self.green.under(symmetry) if self.green else functools.partial(self.spectral.apply, symbols.green)

    def _discretization(self, name: str) -> Discretization:
        if name == "fourier":
            return Fourier(self.medium, self.spectral)
        if name == "finite-volume":
            return FiniteVolumes(self.medium, self.threads)
        return Elements(self.medium, ELEMENTS[name], self.threads)


class System:
    """K u = f for one load, which lies in one class of ``symmetry``. Every method is collective."""

    def __init__(self, operators: Operators, load: MeanLoad, symmetry: Symmetry) -> None:
        self.operators, self.load, self.symmetry = operators, load, symmetry
        #: [unknown, axis]: the components of the fluctuation that are zero on the faces.
        self.fixed = symmetry.fixed
        self._comm, self._size, self._volume = operators.comm, operators.physics.size, operators.volume
        self._fixed_faces = fixed_faces(operators.grid, self.fixed, centred=operators.discretization.offset > 0)
        self._green_of_field = operators.green_under(symmetry)
        free = np.ix_(load.free, load.free)
        #: The Green operator at zero frequency: the mean strain that a mean stress calls for.
        self.mean_compliance = np.zeros((self._size, self._size))
        self.mean_compliance[free] = np.linalg.inv(operators.reference.matrix[free])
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
        return self._comm.sum(u[: self._size]) if self.load.free.any() else np.zeros(self._size)

    def _forces(self, u: NDArray, strain: NDArray, prestress: NDArray | None, out: NDArray) -> float:
        nodal = self.operators.nodal
        displacement = Displacement(nodal(u), strain, prestress, self.fixed)
        totals = self._comm.sum(self.operators.discretization.forces(displacement, nodal(out)))
        self.hold(nodal(out))
        # The other classes' stresses cancel between the sample and its reflections.
        self.latest_stress = np.where(self.symmetry.components, totals[:-1] / self._volume, 0.0)
        out[:HEAD] = 0
        return float(totals[-1])
