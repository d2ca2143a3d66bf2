"""Follows the legs of a load path, increment by increment, and cuts those that fail."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rpm_hpc.drivers.path.means import means_by_phase, named, sample_strain
from rpm_hpc.drivers.path.offset_yield import ElasticLine, offset_yield
from rpm_hpc.drivers.path.step_size import StepSizeControl
from rpm_hpc.drivers.path.stepper import STRAIN_PER_DEGREE, Attempt, Stepper
from rpm_hpc.equations.nonlinear import RUNAWAY
from rpm_hpc.loading.loads import Load
from rpm_hpc.loading.steps import Segment
from rpm_hpc.materials.laws.law import Clock
from rpm_hpc.solvers.convergence import STAGNANT
from rpm_hpc.solvers.record import Record
from rpm_hpc.summary.path import Increment, OffsetYield

BEYOND_LIMIT = "the stress is beyond the cell's limit load; give less, or give the strain instead"
PERHAPS_BEYOND_LIMIT = f"{STAGNANT}, as it does where the stress is beyond the cell's limit load"

# The elastic line is found at this strain, and to so many times the tolerance.
_PROBE_STRAIN, _PROBE_SLACK = 1e-6, 10.0
# A load of this much strain stands clear of the noise of a measurement.
_CLEAR_STRAIN = 2e-4


class PathObserver:
    """Does nothing. Called on every rank; the path can be saved during either call."""

    def iterating(self, record: Record) -> None:
        """After each iteration."""

    def finished(self, increment: Increment, ends_step: bool) -> None:
        """After each increment, converged or not."""


@dataclass
class Cursor:
    """How far a path has come.

    Attributes
    ----------
    leg, pace : the leg's index, and the progress along it; None until it has begun
    origin, origin_time, step_origin, step_time : where and when the leg and its step began
    step, step_tries : the step, and its accepted tries so far
    iterations, evaluations, cuts : spent on the increment that is under way
    """

    origin: Load
    step_origin: Load
    leg: int = 0
    pace: StepSizeControl | None = None
    origin_time: float = 0.0
    step_time: float = 0.0
    step: int = 0
    step_tries: int = 0
    iterations: int = 0
    evaluations: int = 0
    cuts: int = 0
    elastic: ElasticLine | None = None


class PathDriver:
    """Every method is collective."""

    def __init__(self, stepper: Stepper, observer: PathObserver | None = None) -> None:
        self.stepper, self.observer = stepper, observer or PathObserver()
        self.cursor = Cursor(stepper.position.load, stepper.position.load)
        self.increments: list[Increment] = []

    @property
    def converged(self) -> bool:
        return not self.increments or self.increments[-1].converged

    @property
    def offset_yield(self) -> OffsetYield | None:
        line = self.cursor.elastic
        return offset_yield(line, self.increments, self.stepper.cell.physics) if line else None

    def follow(self, legs: Sequence[Segment], elastic_line: bool = False) -> None:
        """Go on to the end of ``legs``, or to an increment that does not converge.

        An untouched cell's ``elastic_line`` is found first, for the offset yield stress, if it may have one.
        """
        yields = any(phase.material.behaviour.yields for phase in self.stepper.cell.nonlinear)
        if elastic_line and yields and self.cursor.step == 0:
            self._find_elastic_line(legs)
        while self.converged and self.cursor.leg < len(legs):
            self._try(legs[self.cursor.leg])

    def _find_elastic_line(self, legs: Sequence[Segment]) -> None:
        """Load the untouched cell very slightly, as its first loading will. That is also the first guess."""
        leg = self._first_loading(legs)
        if leg is None or not isinstance(leg.load, Load):
            return
        stepper, share = self.stepper, _PROBE_STRAIN / self._load_size(leg)
        slight = Load(share * leg.load.strain, share * leg.load.stress, leg.load.stress_controlled)
        attempt = stepper.attempt(slight, Clock(dt=share * leg.time), self.observer.iterating, slack=_PROBE_SLACK)
        self.count(attempt.record)
        if attempt.record.converged:
            found = stepper.equilibrium
            strain = sample_strain(stepper.cell, found.strain, found.phase_means)
            self.cursor.elastic = ElasticLine(leg.step, strain.tolist(), found.stress.tolist())
            stepper.remember()
        stepper.reject()

    def _first_loading(self, legs: Sequence[Segment]) -> Segment | None:
        """The leg that sets the direction of the first step that loads. A measured table starts with noise."""
        step = next((leg.step for leg in legs if self._load_size(leg)), None)
        own = [leg for leg in legs if leg.step == step]
        clear = next((leg for leg in own if self._load_size(leg) >= _CLEAR_STRAIN), None)
        return clear or max(own, key=self._load_size, default=None)

    def _load_size(self, leg: Segment) -> float:
        return self._size(leg.load.strain, leg.load.stress) if isinstance(leg.load, Load) else 0.0

    def count(self, record: Record) -> None:
        """Add a solve's work to that of the increment."""
        self.cursor.iterations += record.iterations
        self.cursor.evaluations += record.evaluations

    def shortfall(self) -> str:
        """Why the last increment did not converge."""
        failed, physics = self.increments[-1], self.stepper.cell.physics
        stress = self.stepper.position.load.stress
        main = abs(stress) > 1e-3 * abs(stress).max()
        reached = Load(strain=np.zeros_like(stress), stress=np.where(main, stress, 0), stress_controlled=main)
        return (
            f"not converged: step {failed.step}, increment {len(self.increments)}, after {failed.cuts} cuts: "
            f"{failed.status}. The last equilibrium is at time {failed.time:.6g} with {reached.described(physics)}; "
            "every finished increment is kept"
        )

    def _try(self, leg: Segment) -> None:
        stepper, cursor = self.stepper, self.cursor
        pace, target = cursor.pace or self._begin(leg), self._target(leg)
        goal = _between(cursor.origin, target, pace.end)
        attempt = stepper.attempt(goal, self._clock(leg, pace, goal), self.observer.iterating)
        self.count(attempt.record)
        if not attempt.record.converged:
            stepper.reject()
            if pace.cut(attempt):
                cursor.cuts += 1
            else:
                self._finish(leg, attempt, _explained(attempt.record.status, goal))
            return
        found, last = stepper.equilibrium, stepper.position
        changes = np.array([found.strain - last.load.strain, found.stress - last.stress])
        scales = np.array([max(np.linalg.norm(found.strain), self._size(0, found.scale)), found.scale])
        bend = pace.bend(changes, scales, stepper.choice.settings.tolerance)
        if pace.refine(bend):
            stepper.reject()
            return
        stepper.accept()
        cursor.step_tries += 1
        if pace.advance(changes, bend):
            if pace.done == 1:
                cursor.leg, cursor.pace = cursor.leg + 1, None
            self._finish(leg, attempt, attempt.record.status)

    def _begin(self, leg: Segment) -> StepSizeControl:
        cursor, position = self.cursor, self.stepper.position
        cursor.origin, cursor.origin_time = position.load, position.time
        if cursor.step != leg.step:
            cursor.step, cursor.step_tries = leg.step, 0
            cursor.step_origin, cursor.step_time = position.load, position.time
        start, end = (_between(cursor.origin, self._target(leg), share) for share in (0, 1))
        size = self._size(end.strain - start.strain, end.stress - start.stress)
        size += STRAIN_PER_DEGREE * abs(end.temperature_change - start.temperature_change)
        cursor.pace = StepSizeControl.of(leg.increments, size)
        return cursor.pace

    def _target(self, leg: Segment) -> Load:
        if isinstance(leg.load, Load):
            return leg.load
        origin = self.cursor.origin
        return (
            origin
            if leg.load == "hold"
            else dataclasses.replace(self.cursor.step_origin, stress_controlled=origin.stress_controlled)
        )

    def _clock(self, leg: Segment, pace: StepSizeControl, goal: Load) -> Clock:
        cursor = self.cursor
        time = cursor.origin_time + pace.done * leg.time
        return Clock(
            time=time,
            dt=(pace.end - pace.done) * leg.time,
            temperature_change=goal.temperature_change,
            temperature_increment=goal.temperature_change - self.stepper.position.load.temperature_change,
            step_time=time - cursor.step_time,
            step=leg.step,
            increment=cursor.step_tries + 1,
        )

    def _size(self, strain: np.ndarray | float, stress: np.ndarray | float) -> float:
        """About how much strain these amount to."""
        problem = self.stepper.problem
        return float(np.linalg.norm(strain) + np.linalg.norm(stress) / (problem.softest * problem.modulus_unit))

    def _finish(self, leg: Segment, attempt: Attempt, status: str) -> None:
        cursor, position, cell = self.cursor, self.stepper.position, self.stepper.cell
        increment = Increment(
            step=leg.step,
            time=position.time,
            temperature_change=position.load.temperature_change,
            strain=named(cell, sample_strain(cell, position.load.strain, position.phase_means)),
            stress=named(cell, position.stress),
            iterations=cursor.iterations,
            evaluations=cursor.evaluations,
            cuts=cursor.cuts,
            residual=attempt.record.errors[-1] if attempt.record.errors else None,
            converged=attempt.record.converged,
            status=status,
            phases=means_by_phase(cell, position.phase_means),
        )
        self.increments.append(increment)
        cursor.iterations = cursor.evaluations = cursor.cuts = 0
        self.observer.finished(increment, ends_step=leg.last and cursor.pace is None)


def _between(origin: Load, target: Load, share: float) -> Load:
    """Under the target's control. What does not change stays the same to the last bit."""

    def mixed(start: np.ndarray | float, end: np.ndarray | float) -> np.ndarray:
        return np.asarray(end if share == 1 else start + share * (end - start))

    return Load(
        np.where(target.stress_controlled, 0, mixed(origin.strain, target.strain)),
        np.where(target.stress_controlled, mixed(origin.stress, target.stress), 0),
        target.stress_controlled,
        float(mixed(origin.temperature_change, target.temperature_change)),
    )


def _explained(status: str, goal: Load) -> str:
    if not goal.stress.any():
        return status
    return {RUNAWAY: BEYOND_LIMIT, STAGNANT: PERHAPS_BEYOND_LIMIT}.get(status, status)
