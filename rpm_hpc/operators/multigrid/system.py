"""A load's system with a multigrid cycle as its fixed-point step."""

import functools
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from rpm_hpc.operators.element import ELEMENTS
from rpm_hpc.operators.multigrid.axes import Axis, Face
from rpm_hpc.operators.multigrid.couplings import Couplings
from rpm_hpc.operators.multigrid.cycle import Multigrid
from rpm_hpc.operators.multigrid.elements import element_couplings
from rpm_hpc.operators.multigrid.volumes import volume_couplings
from rpm_hpc.operators.operators import HEAD, Operators
from rpm_hpc.operators.system import System
from rpm_hpc.solvers.vectors import Space

# The Green norm of an updated residual is measured again once the slope has fallen by this factor.
_MEASURED_FALL = 1e-4


class Cycles:
    """What the loads of one cell share. Nothing is built before it is asked for.

    ``mean_stiffness`` is Voigt's mean over the sample, in the solver's units.
    """

    def __init__(self, operators: Operators, discretization: str, mean_stiffness: NDArray) -> None:
        self.mean_stiffness = mean_stiffness
        self._operators, self._discretization = operators, discretization
        self._multigrid: Multigrid | None = None
        self._built_for: list[bool] = []
        medium = operators.medium
        periodic = [kind == "periodic" for kind in (*medium.boundary, "periodic")][2::-1]
        edges = [*medium.spacing, 1.0][2::-1]
        self._axes = [Axis(np.arange(n), n, wraps, h) for n, wraps, h in zip(medium.grid.extent, periodic, edges)]

    def under(self, fixed: NDArray) -> Callable[[NDArray, NDArray], None]:
        """The cycle with the components ``fixed`` [unknown, axis] on the faces. Collective.

        Elements have one hierarchy for every pattern. Finite volumes keep that of the latest.
        """
        operators = self._operators
        if self._discretization not in ELEMENTS:
            return functools.partial(self._of_volumes(fixed[0]).apply, faces=[])
        faces = [
            Face(unknown, 2 - axis, point)
            for unknown, axis in np.argwhere(fixed).tolist()
            for point in (0, operators.grid.shape[axis] - 1)
        ]
        return functools.partial(self._of_elements().apply, faces=faces)

    def _of_elements(self) -> Multigrid:
        if self._multigrid is None:
            self._multigrid = self._built(element_couplings(self._operators.medium, ELEMENTS[self._discretization]))
        return self._multigrid

    def _of_volumes(self, fixed: NDArray) -> Multigrid:
        if self._multigrid is None or self._built_for != fixed.tolist():
            self._multigrid = None  # frees the former one first
            self._multigrid = self._built(volume_couplings(self._operators.medium, fixed))
            self._built_for = fixed.tolist()
        return self._multigrid

    def _built(self, couplings: Couplings) -> Multigrid:
        return Multigrid(couplings, self._axes, self._operators.real, self._operators.threads)


class MultigridSystem:
    """A :class:`System` with another fixed-point step. Every method is collective.

    The residual's norm is still the Green operator's. It is measured for every true residual, on which alone a
    verdict rests. In between it is mostly taken to fall as the slope does, which spares the transforms.
    """

    def __init__(self, system: System, cycles: Cycles) -> None:
        self._system, self._cycles = system, cycles
        operators, unknown = system.operators, np.ix_(system.load.stress_controlled, system.load.stress_controlled)
        self._space = Space(operators.comm, operators.threads)
        # The mean strains take a step of their own, by the inverse of their block of K.
        self._mean_compliance = np.zeros_like(cycles.mean_stiffness)
        self._mean_compliance[unknown] = np.linalg.inv(cycles.mean_stiffness[unknown] * operators.volume)
        self._norm_per_slope, self._measured_slope = 1.0, 0.0
        self._measure_next = True

    def residual(self, u: NDArray, out: NDArray) -> None:
        self._system.residual(u, out)
        self._measure_next = True

    def precondition(self, residual: NDArray, out: NDArray) -> tuple[float, float]:
        operators, size = self._system.operators, len(self._mean_compliance)
        norm = self._system.green(residual, out) if self._measure_next else None
        with operators.comm.profile.part("multigrid"):
            self._cycles.under(self._system.fixed)(operators.nodal(residual), operators.nodal(out))
        out[:HEAD] = 0
        out[:size] = self._mean_compliance @ residual[:size]
        slope = self._space.dot(residual, out)
        if norm is not None and slope > 0:
            self._norm_per_slope, self._measured_slope = norm / slope, slope
        self._measure_next = slope < _MEASURED_FALL * self._measured_slope
        return self._norm_per_slope * slope if norm is None else norm, slope
