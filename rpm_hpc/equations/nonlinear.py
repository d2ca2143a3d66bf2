"""A cell's equilibrium at the end of an increment, in the form that the nonlinear solvers take.

Vectors are those of :mod:`rpm_hpc.operators.system`, with stresses divided by the largest modulus and strains unscaled.
"""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from rpm_hpc.equations.phase_laws import phase_laws, present_phases
from rpm_hpc.loading.loads import Load
from rpm_hpc.materials.laws.law import TENSOR, Clock
from rpm_hpc.operators.element import ELEMENTS
from rpm_hpc.operators.nonlinear import NonlinearSweep
from rpm_hpc.operators.operators import HEAD
from rpm_hpc.operators.system import MeanLoad, System
from rpm_hpc.problem.problem import Problem
from rpm_hpc.solvers.convergence import Abandoned

RUNAWAY = "the strain grows without bound"

# A given stress that calls for more strain than this in one increment is not being carried.
_MOST_STRAIN = 1.0
# Where the mean stress is small, as in a cell that is free to expand, this share of the local stresses stands in.
_LOCAL_SHARE = 0.1
# Shares of the elastic stress at the mean strain: the least that counts as a stress, and what is mere rounding.
_LEAST_STRESS, _ROUNDING = 1e-5, 1e-14


class CutbackRequest(Abandoned):
    """A law wants the increment shorter by ``factor``."""

    def __init__(self, factor: float, reason: str) -> None:
        super().__init__(reason)
        self.factor = factor


class Equilibrium:
    """Means are Mandel vectors in the user's units. Every method is collective.

    Attributes
    ----------
    strain : the mean strain, which moves with the fluctuation
    stress : the mean stress in the latest sweep
    phase_means : [phase, strain or stress, component] in that sweep; NaN for a phase without voxels
    largest : the largest stress before this increment, as :attr:`scale` measures it
    sweeps : how many there have been
    symmetry : the class of loads that the mirrors leave as they are
    offset : a vector that is taken off every residual, if any
    """

    def __init__(self, problem: Problem, real: str) -> None:
        self.problem, self._operators = problem, problem.operators
        cell, medium = problem.cell, problem.operators.medium
        behaviours = phase_laws(cell, len(medium.stiffness))
        element = ELEMENTS[problem.choice.discretization]
        self.sweep = NonlinearSweep(medium, element, behaviours, real, self._operators.threads)
        self._comm, self._volume, self._present = cell.comm, cell.volume, present_phases(cell)
        # What lies outside the sample has no means.
        self._voxels = np.where(cell.fractions > 0, cell.fractions * self._volume, np.nan)[self._present]
        self.symmetry = cell.boundary.symmetries(cell.physics)[0]
        self._slots = [TENSOR.components.index(name) for name in cell.physics.components]
        self._external = [behaviour.law for behaviour in behaviours if behaviour.law.external]
        self.strain, self.stress = np.zeros((2, cell.physics.size))
        self.phase_means = np.full((len(cell.phases), 2, cell.physics.size), np.nan)
        self.largest, self._local, self.sweeps = 0.0, 0.0, 0
        self.offset: NDArray | None = None

    def aim(self, goal: Load, clock: Clock) -> None:
        """Set what is to be met. The strains that ``goal`` leaves free keep their values."""
        self._goal = goal
        self.strain = self._first_strain = np.where(goal.stress_controlled, self.strain, goal.strain)
        nothing = np.zeros_like(goal.strain)
        self._system = System(self._operators, MeanLoad(nothing, nothing, goal.stress_controlled), self.symmetry)
        self.sweep.prepare(clock)

    @property
    def scale(self) -> float:
        """What the residual is relative to: the largest mean stress so far."""
        least = _LEAST_STRESS * self.problem.softest * self.problem.modulus_unit * np.linalg.norm(self.strain)
        return float(np.max([self.largest, np.linalg.norm(self.stress), _LOCAL_SHARE * self._local, least]))

    def move(self, steps: Sequence[tuple[NDArray, float]]) -> None:
        if steps and self._goal.stress_controlled.any():
            change = self._comm.sum(sum(length * step[: len(self.strain)].astype(float) for step, length in steps))
            self.strain = self.strain + np.where(self._goal.stress_controlled, change, 0)
            if abs(self.strain - self._first_strain).max() > _MOST_STRAIN:
                raise Abandoned(RUNAWAY)
        with self._comm.profile.part("vectors"):
            self.sweep.lattice.add(self.sweep.nodes, [(self._operators.nodal(step), length) for step, length in steps])

    def residual(self, out: NDArray) -> None:
        unit, size = self.problem.modulus_unit, len(self.strain)
        self.sweeps += 1
        with np.errstate(all="ignore"):
            sums = self._comm.sum(self.sweep.forces(self.strain, -1 / unit, self._operators.nodal(out)))[:-1]
            self._hear_objections()
            if not np.isfinite(sums).all():
                raise CutbackRequest(0.5, "a law gave a stress that is not a finite number")
            tensors = sums[:, :-1].reshape(len(sums), 2, TENSOR.size)[..., self._slots]
            self.phase_means[self._present] = tensors / self._voxels[:, None, None]
            # The other stresses cancel between the sample and its reflections.
            self.stress = np.where(self.symmetry.components, tensors[:, 1].sum(axis=0) / self._volume, 0.0)
            self._local = sums[:, -1].sum() / self._volume
            self._system.hold(self._operators.nodal(out))
            out[:HEAD] = 0
            if self._comm.rank == 0:
                out[:size] = np.where(
                    self._goal.stress_controlled, self._volume * (self._goal.stress - self.stress) / unit, 0
                )
        if self.offset is not None:
            out -= self.offset

    def step(self, residual: NDArray, out: NDArray) -> tuple[float, float]:
        with np.errstate(all="ignore"):
            norm, product = self._system.step(residual, out)
        return self._error(norm), product

    def _error(self, norm: float) -> float:
        """The root mean square of the stress that is out of balance, over :attr:`scale`."""
        unit = self.problem.modulus_unit
        stress = unit * math.sqrt(abs(norm) * self._operators.reference.deviatoric / self._volume)
        if stress <= _ROUNDING * unit * np.linalg.norm(self.strain):
            return 0.0
        return stress / (self.scale or float(np.linalg.norm(self._goal.stress)) or stress)

    def _hear_objections(self) -> None:
        if self._external:
            factor, reason = min(law.cutback_request() for law in self._external)
            if self._comm.min(factor) < 1:
                raise CutbackRequest(*min(self._comm.gather((factor, reason))))
