"""Solves one load by the method that the settings name."""

import dataclasses
import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rpm_hpc.errors import NotConverged
from rpm_hpc.homogenization.cell import Cell
from rpm_hpc.homogenization.load_summary import UNCARRIED
from rpm_hpc.homogenization.loads import Load
from rpm_hpc.homogenization.observer import Observer, Saved, Snapshot
from rpm_hpc.homogenization.scaled_problem import Problem
from rpm_hpc.homogenization.settings import Settings
from rpm_hpc.homogenization.solution import Solution
from rpm_hpc.homogenization.stopping import MeasuredScheme, Measures
from rpm_hpc.operators.schemes import SCHEMES
from rpm_hpc.operators.schemes.classical import NodalClassical
from rpm_hpc.operators.schemes.scheme import Scheme
from rpm_hpc.operators.system import HEAD
from rpm_hpc.parallel.memory import aligned_zeros
from rpm_hpc.solvers.energy import UNBOUNDED, EnergyRPM, Measure
from rpm_hpc.solvers.fixed_point import FixedPoint
from rpm_hpc.solvers.record import Iteration, Limits
from rpm_hpc.solvers.rpm import VARIANTS
from rpm_hpc.solvers.vectors import Space
from rpm_hpc.validation import validated

# A cell that yields this many times more than its softest solid is not carrying the stress.
_MOST_COMPLIANCE = 1e9


Components = Mapping[str, float] | None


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
    strain, stress : mapping, optional
        Mean tensor components by name, such as ``{"xx": 0.01}``. With one of the two, its other
        components are zero; with both, name each component exactly once.
    gradient, flux : mapping, optional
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
    with cell.comm.together():
        load = Load.of(cell.physics, given | {"temperature_change": temperature_change}, cell.expands)
        checked = validated(Settings, settings, "solver")
    solution = LoadSolver(Problem(cell, checked, [load], tensor=False), 0, Observer()).solve()
    if not solution.converged:
        raise NotConverged(shortfall([solution]), solution)
    return solution


def shortfall(solutions: list[Solution]) -> str:
    """Why the first unconverged load stopped."""
    number, failed = next((n, solution) for n, solution in enumerate(solutions) if not solution.converged)
    return (
        f"not converged: load {number} ({failed.load.described(failed.cell.physics)}) stopped at error "
        f"{failed.history[-1]:.2g} after {failed.iterations} iterations: {failed.record.status}"
    )


class LoadSolver:
    """Load number ``index`` of a problem. Every method is collective."""

    def __init__(self, problem: Problem, index: int, observer: Observer) -> None:
        self.problem, self._index, self._observer = problem, index, observer
        self.scaled = problem.scaled(problem.loads[index])
        self.system = self.scaled.system
        self.measures = Measures(problem, self.system)
        self.space = Space(problem.cell.comm, problem.operators.threads)
        self._limits = Limits(problem.settings.tolerance, problem.settings.max_iterations)

    def solve(self, work: Callable[[Saved | None], Solution] | None = None) -> Solution:
        """The saved solution if the load was finished, else the result of ``work`` or of :meth:`to_residual`."""
        saved = self._observer.saved(self._index)
        if saved and "solution" in saved.data:
            solution = Solution.restored(self.problem, self.scaled, saved)
        else:
            solution = (work or self.to_residual)(saved)
        self._observer.finished(self._index, solution.record, solution.snapshot())
        return solution

    def to_residual(self, saved: Saved | None) -> Solution:
        """Iterate until the settings' criterion is met."""
        if self.problem.settings.scheme:
            return self._by_scheme(saved)
        return self.solution_of(self.minimise(self.measures.of_residual, saved))

    def minimise(
        self, measure: Measure, saved: Saved | None, start: NDArray | None = None, go_on: bool = True
    ) -> EnergyRPM:
        """Run the energy form. A run from a given ``start`` is not saved; unless ``go_on``, it only measures."""
        problem, load = self.problem, self.system.load
        most_gain = None if problem.cell.table.solid.all() else math.inf
        if most_gain and load.stress.any():
            # The strains and thermal stresses of a mixed load are at most 1, and gain at most their square.
            yielding = _MOST_COMPLIANCE * (load.stress @ load.stress) + len(load.stress) ** 3 * (
                load.strain.any() or load.prestress is not None
            )
            most_gain = problem.cell.grid.voxels * yielding / problem.softest
        u = aligned_zeros((problem.operators.length,), float) if start is None else start
        limits = dataclasses.replace(self._limits, max_iterations=self._limits.max_iterations * go_on)
        options = (limits, problem.settings.energy_basis, problem.choice.real, most_gain)
        iteration = EnergyRPM(self.system, u, self.space, measure, *options)
        self._run(iteration, saved, (HEAD, problem.cell.physics.unknowns) if start is None else None)
        if iteration.record.status == UNBOUNDED:
            iteration.record.status = UNCARRIED
        return iteration

    def solution_of(self, iteration: EnergyRPM) -> Solution:
        means = self.system.mean_strain(iteration.u), self.system.latest_stress
        return Solution(self.problem, self.scaled, iteration.record, iteration.u, True, *means)

    def _by_scheme(self, saved: Saved | None) -> Solution:
        settings = self.problem.settings
        nodal = self.problem.choice.discretization not in ("fourier", "hex8r")
        kind: type[Scheme] = NodalClassical if nodal else SCHEMES[str(settings.scheme)]
        scheme = kind(self.system, *settings.relaxation)
        measured = MeasuredScheme(scheme, self.measures, settings.criterion == "paper")
        arguments = (measured, scheme.initial(), self.space, self._limits)
        iteration = (
            VARIANTS[settings.variant](*arguments, settings.n_max, settings.max_basis)
            if settings.wrapped
            else FixedPoint(*arguments)
        )
        measured.record = iteration.record
        self._run(iteration, saved, (scheme.head, scheme.components))
        # The paper's error is that of F(u); the residual is that of u.
        u = iteration.image if settings.criterion == "paper" else iteration.u
        with np.errstate(all="ignore"):
            state = u if nodal else scheme.strain(u)
            grid = self.problem.cell.grid
            strain = self.system.mean_strain(u) if nodal else grid.comm.sum(state.sum(axis=(1, 2, 3))) / grid.voxels
            stress = scheme.imbalance(u)[1]
        return Solution(self.problem, self.scaled, iteration.record, state.ravel(), nodal, strain, stress)

    def _run(self, iteration: Iteration, saved: Saved | None, layout: tuple[int, int] | None) -> None:
        if saved:
            vars(iteration.record).update(saved.data["record"])
            iteration.restore(saved.data["iteration"], saved.read)

        def snapshot() -> Snapshot:
            data, vectors = iteration.save()
            state: dict[str, Any] = {"record": dataclasses.asdict(iteration.record), "iteration": data}
            return Snapshot(state, vectors, *(layout or (0, 0)))

        with self.problem.cell.comm.profile.part("other"):
            iteration.run(lambda: self._observer.progress(self._index, iteration.record, layout and snapshot))
