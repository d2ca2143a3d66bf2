"""The equilibrium K u = f of a linear cell, on the stencil that fuses the strain, the stress and the forces."""

import numpy as np
from numpy.typing import NDArray

from rpm_hpc.equations.equation import Equation
from rpm_hpc.equations.linear_fields import State, linear_fields
from rpm_hpc.equations.preconditioner import Preconditioner
from rpm_hpc.fields.fields import Fields
from rpm_hpc.loading.loads import Load
from rpm_hpc.materials.laws.law import Clock
from rpm_hpc.parallel.memory import aligned_zeros
from rpm_hpc.problem.problem import Problem
from rpm_hpc.solvers.energy import DEFINITE, RESISTED, Resistance
from rpm_hpc.solvers.record import Record
from rpm_hpc.solvers.residual import Moves
from rpm_hpc.solvers.vectors import Space

# A cell that yields this many times more than its softest solid is not carrying the stress.
_MOST_COMPLIANCE = 1e9


class LinearEquation(Equation):
    """A linear cell has no history, so each load starts from rest. It must lie in one class of symmetry.

    Attributes
    ----------
    u : the unknown, in double precision and in the solver's ``units``
    system : the operators under the present ``load``
    state : the solution that was last committed
    """

    def __init__(self, problem: Problem) -> None:
        self.problem, self.preconditioner = problem, Preconditioner(problem)
        self.space = Space(problem.cell.comm, problem.operators.threads)

    def begin(self, load: Load, clock: Clock | None = None) -> None:
        self.load, (self.system, self.units) = load, self.problem.scaled(load)
        self._preconditioned = self.preconditioner.applied_to(self.system)
        self.rollback()

    def move(self, steps: Moves) -> None:
        self.space.move(self.u, steps)

    def residual(self, out: NDArray) -> None:
        self._preconditioned.residual(self.u, out)

    def stiffness(self, step: NDArray, out: NDArray) -> float:
        return self.system.stiffness(step, out)

    def precondition(self, residual: NDArray, out: NDArray) -> tuple[float, float]:
        return self._preconditioned.precondition(residual, out)

    def commit(self) -> None:
        strain, stress = self.system.mean_strain(self.u), self.system.latest_stress
        self.state = State(self.problem, self.load, self.units, self.u, True, strain, stress)

    def rollback(self) -> None:
        self.u = aligned_zeros((self.problem.operators.length,), float)

    def fields(self) -> Fields:
        return linear_fields([self.state])

    def reconsider_preconditioner(self, record: Record, loads_after: int) -> bool:
        """Go over to multigrid if the ``record`` so far says that it pays. Returns whether this call did."""
        if changed := self.preconditioner.reconsider(record, loads_after):
            self._preconditioned = self.preconditioner.applied_to(self.system)
        return changed

    def resistance(self) -> Resistance:
        """What is known of how K resists the load. Only a given stress can find a cell that pores have cut apart."""
        problem, load = self.problem, self.system.load
        if problem.cell.definite:
            return DEFINITE
        if not load.stress.any():
            return RESISTED
        yielding = _MOST_COMPLIANCE * (load.stress @ load.stress)
        if load.strain.any() or load.prestress is not None:
            # The strains and thermal stresses of a mixed load are at most 1, and gain at most their square.
            yielding += len(load.stress) ** 3
        return Resistance(singular=True, most_gain=problem.cell.grid.voxels * yielding / problem.softest)

    def stress_norm(self) -> float:
        """The size of the stresses at the start, as a squared Green norm. Rounding is relative to it."""
        cell, operators, load = self.problem.cell, self.problem.operators, self.system.load
        stress = operators.medium.stiffness @ load.strain + (0 if load.prestress is None else load.prestress)
        squares = (
            cell.row_fractions @ np.sum(stress[: len(cell.row_fractions)] ** 2, axis=1) + load.stress @ load.stress
        )
        return float(cell.volume * squares / max(operators.reference.volumetric, operators.reference.deviatoric))
