"""Solves one load by the method that the settings name."""

import dataclasses
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rpm_hpc.cell.cell import Cell, require_cell
from rpm_hpc.drivers.driver import Observer, Saved, Snapshot
from rpm_hpc.drivers.linear.load_summary import UNCARRIED
from rpm_hpc.drivers.linear.origin import Origin, Recipe
from rpm_hpc.drivers.linear.solution import Solution
from rpm_hpc.drivers.linear.stopping import MeasuredScheme, Measures
from rpm_hpc.errors import NotConverged
from rpm_hpc.fields.solution_fields import State
from rpm_hpc.loading.loads import Load
from rpm_hpc.operators.operators import HEAD
from rpm_hpc.operators.schemes import SCHEMES
from rpm_hpc.operators.schemes.classical import NodalClassical
from rpm_hpc.operators.schemes.scheme import Scheme
from rpm_hpc.parallel.memory import aligned_zeros
from rpm_hpc.problem.preconditioning import GREEN
from rpm_hpc.problem.problem import Problem
from rpm_hpc.problem.settings import Settings
from rpm_hpc.solvers.energy import UNBOUNDED, EnergyRPM, Measure
from rpm_hpc.solvers.fixed_point import FixedPoint
from rpm_hpc.solvers.record import Iteration, Limits
from rpm_hpc.solvers.rpm import VARIANTS
from rpm_hpc.solvers.vectors import Space
from rpm_hpc.validation import validated

Components = Mapping[str, float] | ArrayLike | None


def solve(
    cell: Cell,
    strain: Components = None,
    stress: Components = None,
    *,
    gradient: Components = None,
    flux: Components = None,
    temperature_change: float | None = None,
    **settings: Any,
) -> Solution:
    """The fields in ``cell`` under one load. Collective.

    Parameters
    ----------
    strain, stress : mapping or array, optional
        Mean tensor components by name, such as ``{"xx": 0.01}``. With one of the two, its other
        components are zero; with both, name each component exactly once. A symmetric 3 x 3 array
        (2 x 2 in 2D) names them all.
    gradient, flux : mapping or vector, optional
        The same for conduction, with flux = conductivity times gradient.
    temperature_change : float, optional
        Alone, it leaves the cell free to expand.
    **settings
        The keys of a case file's ``[solver]`` table, such as ``method`` and ``tolerance``.

    Raises
    ------
    NotConverged
        Its ``result`` is the partial solution.
    """
    given = {"strain": strain, "stress": stress, "gradient": gradient, "flux": flux}
    require_cell(cell)
    with cell.comm.together():
        load = Load.of(
            cell.physics, given | {"temperature_change": temperature_change}, cell.expands, boundary=cell.boundary
        )
        checked = validated(Settings, settings, "solver")
    problem = Problem(cell, checked, [load], tensor=False)
    (solution,) = solve_loads(problem, Observer())
    if not solution.converged:
        raise NotConverged(shortfall([solution]), solution)
    return solution


def solve_loads(problem: Problem, observer: Observer) -> list[Solution]:
    """Solve the parts of each load in turn, and add them up. Collective."""
    solved = [(part.number, LoadSolver(problem, index, observer).solve()) for index, part in enumerate(problem.parts)]
    return [
        Solution.superposed(load, [solution for owner, solution in solved if owner == number])
        for number, load in enumerate(problem.loads)
    ]


def shortfall(solutions: list[Solution]) -> str:
    """Why the first unconverged load stopped."""
    number, failed = next((n, solution) for n, solution in enumerate(solutions) if not solution.converged)
    error = failed.history[-1] if len(failed.states) == 1 else failed.residual
    return (
        f"not converged: load {number} ({failed.load.described(failed.cell.physics)}) stopped at error "
        f"{error:.2g} after {failed.iterations} iterations: {failed.record.status}"
    )


def _preconditioner_of(saved: Saved) -> str:
    """Release 1.0 had only the Green operator, and its checkpoints name none."""
    return saved.data.get("preconditioner", GREEN)


class LoadSolver:
    """Part number ``index`` of a problem. Every method is collective."""

    def __init__(self, problem: Problem, index: int, observer: Observer) -> None:
        self.problem = problem
        self.scaled = problem.scaled(problem.parts[index])
        self.system = self.scaled.system
        self.measures = Measures(problem, self.system)
        self.space = Space(problem.cell.comm, problem.operators.threads)
        self._origin = Origin(Recipe.of(problem), problem.parts[index])
        self._index = index
        self._observer = observer
        self._limits = Limits(problem.settings.tolerance, problem.settings.max_iterations)

    def solve(self, work: Callable[[Saved | None], Solution] | None = None) -> Solution:
        """The saved solution if the load was finished, else the result of ``work`` or of :meth:`to_residual`."""
        saved = self._observer.saved(self._index)
        if saved:
            self.problem.preconditioning.resume(_preconditioner_of(saved))
        if saved and "solution" in saved.data:
            solution = Solution.restored(self.problem.cell, self.scaled, self._origin, saved)
        else:
            solution = (work or self.to_residual)(saved)
        snapshot = solution.snapshot()
        snapshot.data["preconditioner"] = self.problem.preconditioning.name
        self._observer.finished(self._index, solution.record, snapshot)
        return solution

    def to_residual(self, saved: Saved | None) -> Solution:
        """Iterate until the settings' criterion is met."""
        if self.problem.settings.scheme:
            return self._by_scheme(saved)
        return self.solution_of(self.minimise(self.measures.of_residual, saved))

    def minimise(self, measure: Measure, saved: Saved | None) -> EnergyRPM:
        """Run the energy form from zero, or from where it was ``saved``."""
        operators = self.problem.operators
        iteration = self._energy_form(aligned_zeros((operators.length,), float), measure, self._limits)
        self._run_saving(iteration, saved, head=HEAD, components=operators.physics.unknowns)
        return iteration

    def take_over(self, measure: Measure, earlier: Solution) -> EnergyRPM:
        """Run the energy form from another method's solution; where that failed, only measure. It is not saved."""
        if earlier.converged:
            iteration = self._energy_form(earlier.state.vector(), measure, self._limits)
        else:
            no_steps = dataclasses.replace(self._limits, max_iterations=0)
            iteration = self._energy_form(np.zeros(self.problem.operators.length), measure, no_steps)
        self._run(iteration, snapshot=None)
        return iteration

    def state_of(self, iteration: EnergyRPM) -> State:
        strain, stress = self.system.mean_strain(iteration.u), self.system.latest_stress
        return State(self.system, self.scaled.units, iteration.u, nodal=True, mean_strain=strain, mean_stress=stress)

    def solution_of(self, iteration: EnergyRPM) -> Solution:
        return Solution(
            self.problem.cell, self.scaled.load, iteration.record, [self.state_of(iteration)], [self._origin]
        )

    def _energy_form(self, start: NDArray, measure: Measure, limits: Limits) -> EnergyRPM:
        return EnergyRPM(
            self.problem.preconditioning.stepping(self.system),
            start,
            space=self.space,
            measure=measure,
            limits=limits,
            max_basis=self.problem.settings.energy_basis,
            real=self.problem.choice.real,
            resistance=self.problem.resistance(self.system.load),
        )

    def _by_scheme(self, saved: Saved | None) -> Solution:
        settings, grid = self.problem.settings, self.problem.cell.grid
        nodal = (
            self.problem.choice.discretization not in ("fourier", "hex8r") or not self.problem.cell.boundary.periodic
        )
        kind: type[Scheme] = NodalClassical if nodal else SCHEMES[str(settings.scheme)]
        scheme = kind(self.system, *settings.relaxation)
        iteration = self._fixed_point(scheme)
        self._run_saving(iteration, saved, head=scheme.head, components=scheme.components)
        # The paper's error is that of F(u); the residual is that of u.
        u = iteration.image if settings.criterion == "paper" else iteration.u
        with np.errstate(all="ignore"):
            if nodal:
                values, strain = u, self.system.mean_strain(u)
            else:
                values = scheme.strain(u)
                strain = grid.comm.sum(values.sum(axis=(1, 2, 3))) / grid.voxels
            _, stress = scheme.imbalance(u)
        state = State(
            self.system, self.scaled.units, values.ravel(), nodal=nodal, mean_strain=strain, mean_stress=stress
        )
        return Solution(self.problem.cell, self.scaled.load, iteration.record, [state], [self._origin])

    def _fixed_point(self, scheme: Scheme) -> FixedPoint:
        """The scheme's own iteration, or RPM round it."""
        settings = self.problem.settings
        measured = MeasuredScheme(scheme, self.measures, paper=settings.criterion == "paper")
        if settings.wrapped:
            iteration: FixedPoint = VARIANTS[settings.variant](
                measured, scheme.initial(), self.space, self._limits, n_max=settings.n_max, max_basis=settings.max_basis
            )
        else:
            iteration = FixedPoint(measured, scheme.initial(), self.space, self._limits)
        measured.record = iteration.record
        return iteration

    def _run_saving(self, iteration: Iteration, saved: Saved | None, *, head: int, components: int) -> None:
        """Go on from ``saved``, and offer the observer snapshots of vectors with this layout."""
        preconditioning = self.problem.preconditioning
        if saved:
            vars(iteration.record).update(saved.data["record"])
            iteration.restore(saved.data["iteration"], saved.read)
            if isinstance(iteration, EnergyRPM) and _preconditioner_of(saved) != preconditioning.name:
                iteration.change_step(preconditioning.stepping(self.system))

        def snapshot() -> Snapshot:
            data, vectors = iteration.save()
            record = dataclasses.asdict(iteration.record)
            state = {"record": record, "iteration": data, "preconditioner": preconditioning.name}
            return Snapshot(state, vectors, head=head, components=components)

        self._run(iteration, snapshot)

    def _run(self, iteration: Iteration, snapshot: Callable[[], Snapshot] | None) -> None:
        preconditioning, loads_after = self.problem.preconditioning, len(self.problem.parts) - 1 - self._index

        def watch() -> None:
            if isinstance(iteration, EnergyRPM) and preconditioning.reconsider(iteration.record, loads_after):
                iteration.change_step(preconditioning.stepping(self.system))
            self._observer.progress(self._index, iteration.record, snapshot)

        with self.problem.cell.comm.profile.part("other"):
            iteration.run(watch)
        if iteration.record.status == UNBOUNDED:
            iteration.record.status = UNCARRIED
