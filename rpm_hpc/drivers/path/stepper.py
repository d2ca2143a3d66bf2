"""Takes a cell from one equilibrium to the next, and leaves it untouched if that fails."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from rpm_hpc.cell import footprint
from rpm_hpc.cell.cell import Cell
from rpm_hpc.drivers.path.extrapolation import Change, Extrapolation
from rpm_hpc.equations.nonlinear import CutbackRequest, Equilibrium
from rpm_hpc.equations.phase_laws import present_laws
from rpm_hpc.fields.path_fields import PathFields
from rpm_hpc.loading.loads import Load
from rpm_hpc.materials.laws.law import Clock
from rpm_hpc.microstructure.binning.refusals import refuse_steps
from rpm_hpc.problem.path_choice import PathChoice
from rpm_hpc.problem.problem import Problem
from rpm_hpc.problem.settings import Settings
from rpm_hpc.solvers.convergence import STAGNANT, Abandoned, ConvergenceTest, NonlinearSolver
from rpm_hpc.solvers.descent import BareFixedPoint, NonlinearCG
from rpm_hpc.solvers.record import Limits, Record
from rpm_hpc.solvers.secant import SecantRPM
from rpm_hpc.solvers.vectors import Space

Watch = Callable[[Record], None]

# Once a state is committed, its stress is that after an increment of no strain and this share of the last one's time.
_INSTANT = 1e-12
#: For the size and the direction of a load, a degree counts as so much strain.
STRAIN_PER_DEGREE = 1e-5


@dataclass(frozen=True, eq=False)
class Position:
    """An equilibrium, as far as it is small.

    Attributes
    ----------
    load : the mean strain and stress, each as given or else as found, and the control that led here
    stress, phase_means, largest : as :class:`Equilibrium` has them
    clock : of the increment that led here
    committed : whether the laws' state has been moved on from that increment's start to its end
    """

    load: Load
    stress: NDArray
    phase_means: NDArray
    largest: float = 0.0
    clock: Clock = dataclasses.field(default_factory=Clock)
    committed: bool = True

    @property
    def time(self) -> float:
        return self.clock.time + self.clock.dt


@dataclass(frozen=True)
class Attempt:
    """How a solve went. ``objection`` is the factor by which a law wants the increment shortened, if one does."""

    record: Record
    objection: float | None = None


class Stepper:
    """The state is committed only when the next increment begins. Every method is collective.

    Until then a sweep gives the fields of the last increment exactly, and a sweep nearby gives its tangent.

    Attributes
    ----------
    position : the last equilibrium that was accepted
    start : its fluctuation, while ``trying`` for another
    """

    def __init__(self, cell: Cell, settings: Settings) -> None:
        cell = cell.cut(settings.decomposition) if settings.decomposition else cell
        laws, grid = present_laws(cell), cell.grid.process_grid
        refuse_steps(cell.bin)
        self.choice = PathChoice.of(settings, cell.table, cell.shape, cell.plane, cell.boundary, list(laws.values()))
        states = sum(cell.fractions[phase] * len(law.initial()) for phase, law in laws.items())
        footprint.require(cell.comm, cell.shape, grid, self.choice.voxel_bytes(cell.physics, cell.shape, grid, states))
        self.cell, self.problem = cell, Problem(cell, self.choice.settings, [], tensor=False)
        self.equilibrium = Equilibrium(self.problem, self.choice.real)
        self.sweep = self.equilibrium.sweep
        space = Space(cell.comm, self.problem.operators.threads)
        self._solver = _solver(self.problem, space)
        self.extrapolation = Extrapolation(space, self.sweep.nodes)
        self.start = np.zeros_like(self.sweep.nodes)
        self.trying = False
        zero = np.zeros(cell.physics.size)
        means = np.where(cell.fractions[:, None, None] > 0, np.zeros((2, len(zero))), np.nan)
        self.position = Position(Load(zero, zero, self.equilibrium.symmetry.components), zero, means)

    def attempt(self, goal: Load, clock: Clock, watch: Watch, slack: float = 1.0) -> Attempt:
        """Seek the equilibrium at ``goal``; then :meth:`accept` or :meth:`reject` it.

        If the stepper is still ``trying``, as after a checkpoint, it goes on from where it was. ``slack`` is a factor
        on the tolerance.
        """
        equilibrium = self.equilibrium
        self._goal, self._clock = goal, clock
        if not self.trying:
            self._commit()
            self.start[:] = self.sweep.nodes
            self.trying = True
            equilibrium.strain = self.position.load.strain + self.extrapolation.apply(self._change(), self.sweep.nodes)
        equilibrium.largest = self.position.largest
        equilibrium.aim(goal, clock)
        tolerance = slack * self.choice.settings.tolerance
        attempt = self.solve(tolerance, watch)
        if attempt.record.status == STAGNANT and self.sweep.real == "float32":  # perhaps by rounding
            self.sweep.use("float64")
            first = attempt.record
            attempt = self.solve(tolerance, watch)
            attempt.record.iterations += first.iterations
            attempt.record.evaluations += first.evaluations
        return attempt

    def solve(self, tolerance: float, watch: Watch) -> Attempt:
        """Iterate toward what the equilibrium aims at."""
        sweeps, objection = self.equilibrium.sweeps, None

        def counted(record: Record) -> None:
            record.evaluations = self.equilibrium.sweeps - sweeps
            watch(record)

        judge = ConvergenceTest(Limits(tolerance, self.choice.settings.max_iterations), counted)
        try:
            self._solver.solve(self.equilibrium, judge)
        except Abandoned as reason:
            judge.record.status = str(reason)
            objection = reason.factor if isinstance(reason, CutbackRequest) else None
        judge.record.evaluations = self.equilibrium.sweeps - sweeps
        if not judge.record.converged:
            self._solver.forget()
        return Attempt(judge.record, objection)

    def accept(self) -> None:
        found, goal = self.equilibrium, self._goal
        self.remember()
        load = dataclasses.replace(
            goal, strain=found.strain, stress=np.where(goal.stress_controlled, goal.stress, found.stress)
        )
        self.position = Position(
            load, found.stress, found.phase_means.copy(), largest=found.scale, clock=self._clock, committed=False
        )
        self.trying = False

    def remember(self) -> None:
        """Let what was found guide the next guesses."""
        self.extrapolation.record(self._change(), self.sweep.nodes, self.start)

    def reject(self) -> None:
        self.sweep.nodes[:] = self.start
        self.trying = False

    def fields(self) -> PathFields:
        """Those of :attr:`position`, until the next attempt."""
        self.settle()
        cell = self.cell
        laws = [phase.material.behaviour for phase in cell.phases if phase.material.behaviour]
        return PathFields(self.sweep, cell.grid, cell.physics, cell.spacing, self.position.load.strain, laws)

    def settle(self) -> Clock:
        """Make the next sweep that of :attr:`position`, and return its clock."""
        clock = self.position.clock
        if self.position.committed:
            clock = dataclasses.replace(
                clock, time=self.position.time, dt=_INSTANT * (clock.dt or 1.0), temperature_increment=0.0
            )
        self.equilibrium.strain = self.position.load.strain
        self.equilibrium.aim(self.position.load, clock)
        if not self.sweep.lattice.grid.idle:
            self.sweep.lattice.fill_ghosts(self.sweep.nodes)
        return clock

    def _commit(self) -> None:
        if not self.position.committed:
            self.settle()
            self.sweep.commit(self.position.load.strain)
            self.position = dataclasses.replace(self.position, committed=True)

    def _change(self) -> Change:
        goal, last = self._goal, self.position.load
        strain = np.where(goal.stress_controlled, 0, goal.strain - last.strain)
        stress = np.where(goal.stress_controlled, goal.stress - last.stress, 0) / self.problem.modulus_unit
        load = np.concatenate([strain, stress, [STRAIN_PER_DEGREE * self._clock.temperature_increment]])
        return Change(load, self._clock.dt, self.equilibrium.strain - last.strain)


def _solver(problem: Problem, space: Space) -> NonlinearSolver:
    settings, length, real = problem.settings, problem.operators.length, problem.choice.real
    if settings.method == "classical":
        # Beside pores the arithmetic mean is half the solid, at which the scheme just fails to converge.
        marginal = settings.reference == "auto" and not problem.cell.table.has_shear.all()
        return BareFixedPoint(length, real, damping=0.9 if marginal else 1.0)
    if settings.method == "cg":
        return NonlinearCG(space, length, real)
    return SecantRPM(space, length, settings.energy_basis, real)
