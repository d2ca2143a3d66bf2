"""The operators that all loads of one cell share."""

import functools
from collections.abc import Callable

from numpy.typing import NDArray

from rpm_hpc.materials.reference import Reference
from rpm_hpc.operators import symbols
from rpm_hpc.operators.boundary import Symmetry
from rpm_hpc.operators.discretizations import Discretization, Elements, Fourier, Medium
from rpm_hpc.operators.element import ELEMENTS
from rpm_hpc.operators.finite_volumes import FiniteVolumes
from rpm_hpc.operators.green import Green
from rpm_hpc.operators.jacobi import Jacobi, JacobiRule
from rpm_hpc.operators.spectral import Spectral
from rpm_hpc.parallel.threads import Threads
from rpm_hpc.transforms.selection import MPI4PY_FFT, refuse_unfit

#: The entries of a vector before its field. They fill a cache line in single precision, so the field stays aligned.
HEAD = 16


class Operators:
    """What the loads of one cell share: its discretization and the reference's Green operator. Collective.

    ``grid`` is that of the nodes. ``volume`` counts the voxels of the sample, which means refer to.
    ``shared_memory`` lets the ranks of one host transform in shared memory. ``green`` is None where :attr:`spectral`
    applies the Green operator.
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
        shared_memory: bool = True,
        transform: str = "auto",
    ) -> None:
        refuse_unfit(transform, medium.boundary.periodic, medium.grid.shape, medium.grid.process_grid)
        self.medium, self.reference, self.volume = medium, reference, volume
        self.real, self.threads, self.transform = real, threads, transform
        self.grid, self.comm, self.physics = medium.grid, medium.grid.comm, reference.physics
        self.discretization_name = discretization
        self.green = None
        if discretization != "fourier" and transform != MPI4PY_FFT:
            self.green = Green(
                medium.grid, medium.boundary, medium.spacing, discretization, reference, real, threads, shared_memory
            )
        self.discretization = self._discretization(discretization)
        self.jacobi = Jacobi(medium, reference, jacobi, real, threads) if jacobi else None
        self.length = HEAD + self.physics.unknowns * medium.rows.size

    @functools.cached_property
    def spectral(self) -> Spectral:
        """The operators by complex FFTs, for the Fourier discretization, the schemes and mpi4py-fft. Collective."""
        return Spectral(
            self.grid,
            self.medium.spacing,
            self.discretization_name,
            self.reference,
            self.real,
            self.threads,
            self.transform,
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
