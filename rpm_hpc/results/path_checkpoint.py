"""The checkpoint of a load path: the laws' state and the path so far, independent of the rank count."""

import dataclasses
import hashlib
import json
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rpm_hpc.drivers.driver import Snapshot
from rpm_hpc.drivers.path.driver import Cursor, PathDriver
from rpm_hpc.drivers.path.offset_yield import ElasticLine
from rpm_hpc.drivers.path.step_size import StepSizeControl
from rpm_hpc.drivers.path.stepper import Position, Stepper
from rpm_hpc.equations.phase_laws import phase_laws
from rpm_hpc.errors import InputError
from rpm_hpc.loading.loads import Load
from rpm_hpc.loading.steps import Segment
from rpm_hpc.materials.laws.law import Clock
from rpm_hpc.results.checkpoint import Checkpoint
from rpm_hpc.summary.path import Increment, PhaseMeans


class PathCheckpoint(Checkpoint):
    """Steps that the path has not begun may change. Every method but :meth:`size` is collective."""

    def __init__(self, path: Path, driver: PathDriver, legs: Sequence[Segment]) -> None:
        super().__init__(path, driver.stepper.problem)
        self._driver, self._legs = driver, legs

    def identity(self) -> dict[str, Any]:
        behaviours = phase_laws(self._driver.stepper.cell, 0)
        axes = [part for b in behaviours for part in (b.rotations, b.expansion) if part is not None]
        return super().identity() | {
            "laws": json.dumps([_identity(behaviour.law) for behaviour in behaviours]),
            "the laws' axes": [0.0, *(float(part.ravel() @ np.sqrt(np.arange(2, 2 + part.size))) for part in axes)],
        }

    def size(self, snapshots: Any = ()) -> int:
        stepper = self._driver.stepper
        states = max((len(state) * state.shape[1] for _, state in stepper.sweep.stored_states()), default=0)
        per_voxel = 2 * 8 * len(stepper.sweep.nodes) + states * np.dtype(stepper.sweep.real).itemsize
        return per_voxel * stepper.cell.grid.voxels

    def save(self, outputs: dict[str, str]) -> None:
        """``outputs`` are the files of the fields that have been written, by increment."""
        driver, stepper = self._driver, self._driver.stepper
        begun = driver.cursor.leg + (driver.cursor.pace is not None)
        data = {
            "legs": [begun, _digest(self._legs[:begun])],
            "cursor": dataclasses.asdict(driver.cursor),
            "position": dataclasses.asdict(stepper.position),
            "increments": [dataclasses.asdict(increment) for increment in driver.increments],
            "trial": stepper.equilibrium.strain if stepper.trying else None,
            "real": stepper.sweep.real,
            "outputs": outputs,
        }
        data = json.loads(json.dumps(data, default=np.ndarray.tolist))
        self.write({0: Snapshot(data, _Vectors(stepper), head=0, components=1)})  # type: ignore[arg-type]

    def restore(self) -> dict[str, str] | None:
        """Take the path to where it was saved, and return its ``outputs``; None if there is no checkpoint.

        An increment that did not converge gets another go.
        """
        if not (saved := self.read().get(0)):
            return None
        driver, stepper, data = self._driver, self._driver.stepper, saved.data
        begun, digest = data["legs"]
        if _digest(self._legs[:begun]) != digest:
            raise InputError(
                f"{self.path} has followed other steps, up to step {data['cursor']['step']}; steps may be appended, "
                "but not changed once begun. Put them back, or run without --resume"
            )
        driver.cursor, stepper.position = _cursor(**data["cursor"]), _position(**data["position"])
        driver.increments = [_increment(**entry) for entry in data["increments"] if entry["converged"]]
        if data["real"] == "float64":
            stepper.sweep.use("float64")
        stepper.trying = data["trial"] is not None
        if stepper.trying:
            stepper.equilibrium.strain = np.array(data["trial"])
        _Vectors(stepper).fill(saved.read)
        return {number: file for number, file in data["outputs"].items() if int(number) <= len(driver.increments)}


class _Vectors:
    """A stepper's fields, one scalar field at a time, each made only when it is asked for.

    The fluctuation comes first, then the last accepted one if the stepper is trying for another. Each later field has
    one number of the state, of whichever law a voxel follows.
    """

    def __init__(self, stepper: Stepper) -> None:
        self._sweep = stepper.sweep
        lattice = stepper.sweep.lattice
        fluctuations = [stepper.sweep.nodes, stepper.start] if stepper.trying else [stepper.sweep.nodes]
        self._nodal = [component for nodes in fluctuations for component in lattice.block(nodes)]
        self._states = stepper.sweep.stored_states()

    def __iter__(self) -> Iterator[NDArray]:
        yield from (component.ravel() for component in self._nodal)
        for slot in self._state_slots():
            field = np.zeros(self._sweep.lattice.grid.local_shape, self._sweep.real)
            for inside, state in self._having(slot):
                field[inside] = state[slot]
            yield field.ravel()

    def fill(self, read: Callable[[int, NDArray], None]) -> None:
        field = np.zeros(self._sweep.lattice.grid.local_shape)
        for index, component in enumerate(self._nodal):
            read(index, field.ravel())
            component[:] = field
        for index, slot in enumerate(self._state_slots(), len(self._nodal)):
            read(index, field.ravel())
            for inside, state in self._having(slot):
                state[slot] = field[inside]

    def _state_slots(self) -> Iterator[tuple[int, ...]]:
        """Each variable and point."""
        return np.ndindex(max((state.shape[:2] for _, state in self._states), default=(0, 0)))

    def _having(self, slot: tuple[int, ...]) -> list[tuple[NDArray, NDArray]]:
        return [(inside, state) for inside, state in self._states if slot[0] < len(state)]


def _identity(law: Any) -> list[str]:
    parameters = [] if law.parameters is None else [law.parameters.model_dump_json(exclude={"library"})]
    return [law.key, *filter(None, [law.code]), *parameters]


def _digest(legs: Sequence[Segment]) -> str:
    return hashlib.sha256(json.dumps([leg.identity() for leg in legs]).encode()).hexdigest()


def _load(strain: Any, stress: Any, temperature_change: float, free: Any = None, stress_controlled: Any = None) -> Load:
    return Load(np.array(strain), np.array(stress), np.array(free or stress_controlled), temperature_change)


def _cursor(origin: Any, step_origin: Any, pace: Any, elastic: Any, **counts: Any) -> Cursor:
    pace, elastic = pace and StepSizeControl(**pace), elastic and ElasticLine(**elastic)
    return Cursor(origin=_load(**origin), step_origin=_load(**step_origin), pace=pace, elastic=elastic, **counts)


def _position(load: Any, stress: Any, phase_means: Any, clock: Any, **rest: Any) -> Position:
    return Position(_load(**load), np.array(stress), np.array(phase_means), clock=Clock(*clock.values()), **rest)


def _increment(phases: Any, **rest: Any) -> Increment:
    return Increment(phases=[PhaseMeans(**means) for means in phases], **rest)
