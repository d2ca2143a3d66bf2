"""The effective tensor from the energy formula, stopped on an estimate of its own error.

Entry (i, j) is <strain_i : C : strain_j>, computed as load i's strain times load j's mean stress,
less solution i times residual j. Its error is e_i . K e_j, of second order in the solutions' errors,
and by Cauchy and Schwarz at most the larger of the two loads' energy errors.
"""

import functools
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rpm_hpc.cell import footprint
from rpm_hpc.cell.cell import Cell, require_cell
from rpm_hpc.drivers.driver import Observer, Saved
from rpm_hpc.drivers.linear.effective import Effective
from rpm_hpc.drivers.linear.loads import LoadSolver, shortfall
from rpm_hpc.drivers.linear.solution import Solution
from rpm_hpc.errors import NotConverged
from rpm_hpc.fields.solution_fields import State
from rpm_hpc.loading.loads import Load
from rpm_hpc.problem.preconditioning import GREEN
from rpm_hpc.problem.problem import Problem
from rpm_hpc.problem.settings import Settings
from rpm_hpc.solvers.estimate import EnergyError
from rpm_hpc.solvers.record import Record
from rpm_hpc.validation import validated

# A cell that carries nothing has no largest entry to compare with; this share of its softest solid stands in.
_LEAST_SCALE = 1e-6
# No error is claimed below the rounding of the moduli and the sums.
_ROUNDING = 5e-14
# Multigrid's spectrum ends at 1 above. On scans it reaches down to about this, which the first steps do not show.
_MULTIGRID_LOWEST = 0.01


def effective(cell: Cell, **settings: Any) -> Effective:
    """The effective stiffness or conductivity of ``cell``, with an estimate of its error. Collective.

    Parameters
    ----------
    **settings
        The keys of a case file's ``[solver]`` table. ``tolerance`` is the error of any entry
        relative to the largest entry.

    Raises
    ------
    NotConverged
        Its ``result`` is the partial tensor.
    """
    require_cell(cell)
    with cell.comm.together():
        checked = validated(Settings, settings, "solver")
        loads = Load.units(cell.physics, cell.expands, cell.boundary)
    problem = Problem(cell, checked, loads, tensor=True)
    result = effective_tensor(problem, Observer())
    if not result.converged:
        raise NotConverged(shortfall(result.solutions), result)
    return result


def effective_tensor(problem: Problem, observer: Observer) -> Effective:
    """Solve the unit loads in turn. Collective."""
    solutions: list[Solution] = []
    for index in range(len(problem.loads)):
        solver = LoadSolver(problem, index, observer)
        solutions.append(solver.solve(functools.partial(_unit_load, solver, solutions)))
    size, unit = problem.cell.physics.size, problem.modulus_unit
    # Each solution's row: its component's, or one more for the warming. Those of free axes stay zero.
    rows = [int(np.argmax(np.append(solution.load.strain != 0, True))) for solution in solutions]
    products = np.zeros((size + 1, size + 1))
    for j, solution in enumerate(solutions):
        products[rows[: j + 1], rows[j]] = products[rows[j], rows[: j + 1]] = solution.products
    # Each load's error is relative to the largest diagonal entry that was known when it was solved.
    scales = np.maximum.accumulate(np.maximum(products.diagonal()[:size], _least_scale(problem)))
    errors = [solution.history[-1] * scales[min(row, size - 1)] / scales[-1] for row, solution in zip(rows, solutions)]
    return Effective(
        problem.cell,
        matrix=products[:size, :size] * unit,
        thermal=-products[:size, size] * unit if size in rows else None,
        error=float(np.max(errors)),
        scale=scales[-1] * unit,
        solutions=solutions,
        discretization=problem.choice.discretization,
    )


def _unit_load(solver: LoadSolver, earlier: list[Solution], saved: Saved | None) -> Solution:
    problem, settings = solver.problem, solver.problem.settings
    measure = _TensorError(solver, earlier)
    if not settings.scheme and settings.criterion != "paper":
        iteration = solver.minimise(measure, saved)
        residual = solver.measures.relative(iteration.record.norms[-1], iteration.record.norms[0])
    else:
        # Only the energy form knows its error, so it takes over from the method that was asked for.
        first = solver.to_residual(saved)
        iteration = solver.take_over(measure, first)
        iteration.record = first.record.followed_by(iteration.record)
        residual = first.residual
    iteration.release()
    products = [_product(solution.state, solver, iteration.residual) for solution in earlier]
    products.append(_product(solver.state_of(iteration), solver, iteration.residual))
    if footprint.keeps_single(settings, problem.choice, tensor=True):
        iteration.u = iteration.u.astype(np.float32)
    solution = solver.solution_of(iteration)
    solution.products = products
    solution.residual = residual
    return solution


def _product(other: State, solver: LoadSolver, residual: NDArray) -> float:
    """The energy product of another unit solution with the ``solver``'s, which has just left this ``residual``."""
    system = solver.system
    if other.system.symmetry.flipped != system.symmetry.flipped:
        return 0.0
    work = other.system.load.strain @ system.latest_stress
    correction = solver.space.dot(other.vector(), residual) / system.operators.volume
    return float(work - correction) * other.units.strain * solver.scaled.units.strain


class _TensorError:
    """A load's energy error, relative to the largest diagonal entry known so far, its own included."""

    def __init__(self, solver: LoadSolver, earlier: list[Solution]) -> None:
        self._solver = solver
        problem = solver.problem
        self._by_green = EnergyError(problem.lowest, certain=problem.cell.definite)
        self._by_multigrid = EnergyError(_MULTIGRID_LOWEST, certain=False)
        self._known = max([_least_scale(problem), *(solution.products[-1] for solution in earlier)])
        # The thermal load has no entry of its own; its error is that of a strain of the same size.
        self._thermal = not solver.scaled.load.strain.any()
        self._weight = (1 if self._thermal else solver.scaled.units.strain**2) / problem.cell.volume

    def __call__(self, record: Record, residual: NDArray) -> float:
        if self._solver.measures.exact(record.norms[0]):
            return _ROUNDING
        error = self._energy_error(record) * self._weight
        system, own = self._solver.system, 0.0
        if not self._thermal:
            # Load times mean stress is the entry while u is the minimum on its own span. Rounding spoils that at
            # high contrast, so it is capped by the energy at the latest true residual.
            own = min(system.load.strain @ system.mean_stress(residual), system.latest_work)
            own *= self._solver.scaled.units.strain**2
        return max(error / max(self._known, own), _ROUNDING)

    def _energy_error(self, record: Record) -> float:
        problem = self._solver.problem
        if problem.preconditioning.name == GREEN:
            return self._by_green(record)
        if problem.cell.definite:  # only the Green operator's spectrum is known, so its norm keeps the error a bound
            return abs(record.norms[-1]) / problem.lowest
        return self._by_multigrid(record)


def _least_scale(problem: Problem) -> float:
    return _LEAST_SCALE * problem.softest
