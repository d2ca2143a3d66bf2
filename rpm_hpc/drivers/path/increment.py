"""Solves one increment of a path by the method that the settings name."""

from collections.abc import Callable
from dataclasses import dataclass

from rpm_hpc.equations.nonlinear import CutbackRequest, NonlinearEquation
from rpm_hpc.solvers.convergence import STAGNANT, ConvergenceTest, NonlinearSolver
from rpm_hpc.solvers.descent import BareFixedPoint, NonlinearCG
from rpm_hpc.solvers.record import Limits, Record
from rpm_hpc.solvers.residual import Abandoned
from rpm_hpc.solvers.secant import SecantRPM

# Beside pores the arithmetic mean is half the solid, at which the classical scheme just fails to converge.
_DAMPING_BESIDE_PORES = 0.9


@dataclass(frozen=True)
class Attempt:
    """How a solve went. ``cutback`` is the factor by which a law wants the increment shortened, if one does."""

    record: Record
    cutback: float | None = None


class IncrementSolver:
    """Solves the increments that ``equation`` begins. What it learns carries over from one to the next."""

    def __init__(self, equation: NonlinearEquation) -> None:
        self._equation, self._solver = equation, _solver_for(equation)

    def solve(self, tolerance: float, watch: Callable[[Record], None]) -> Attempt:
        """Iterate, and call ``watch`` after each iteration. Collective."""
        attempt, sweep = self._iterate(tolerance, watch), self._equation.sweep
        if attempt.record.status == STAGNANT and sweep.real == "float32":  # perhaps by rounding
            sweep.use("float64")
            first, attempt = attempt.record, self._iterate(tolerance, watch)
            attempt.record.iterations += first.iterations
            attempt.record.evaluations += first.evaluations
        return attempt

    def _iterate(self, tolerance: float, watch: Callable[[Record], None]) -> Attempt:
        equation = self._equation
        sweeps, cutback = equation.sweeps, None

        def counted(record: Record) -> None:
            record.evaluations = equation.sweeps - sweeps
            watch(record)

        test = ConvergenceTest(Limits(tolerance, equation.problem.settings.max_iterations), equation.error, counted)
        try:
            self._solver.solve(equation, test)
        except Abandoned as reason:
            test.record.status = str(reason)
            cutback = reason.factor if isinstance(reason, CutbackRequest) else None
        test.record.evaluations = equation.sweeps - sweeps
        if not test.record.converged:
            self._solver.forget()
        return Attempt(test.record, cutback)


def _solver_for(equation: NonlinearEquation) -> NonlinearSolver:
    problem = equation.problem
    settings, length, real = problem.settings, problem.operators.length, problem.choice.real
    if settings.method == "classical":
        marginal = settings.reference == "auto" and not problem.cell.table.has_shear.all()
        return BareFixedPoint(length, real, damping=_DAMPING_BESIDE_PORES if marginal else 1.0)
    if settings.method == "cg":
        return NonlinearCG(equation.space, length, real)
    return SecantRPM(equation.space, length, settings.energy_basis, real)
