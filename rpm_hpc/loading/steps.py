"""The steps of a load path, and the straight legs that they consist of."""

from __future__ import annotations

import dataclasses
import functools
import itertools
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field

from rpm_hpc import limits
from rpm_hpc.errors import InputError
from rpm_hpc.loading.loads import Load
from rpm_hpc.loading.measured import read_rows
from rpm_hpc.microstructure.assignment import Phase
from rpm_hpc.operators.boundary import Boundary
from rpm_hpc.physics import Physics
from rpm_hpc.validation import Count, Number, Table, named_file, validated


class _Keys(Table):
    strain: Any = None
    stress: Any = None
    temperature_change: Number | None = None
    time: Annotated[Number, Field(ge=0)] | None = Field(None, description="a duration of 0 or more")
    increments: Count | None = Field(None, description="a positive whole number, or leave it out")
    cycles: Count | None = Field(None, description="a positive whole number")
    table: Path | None = Field(None, description="a file's path")
    columns: list[str] | None = Field(None, description="a list of the table's column names")


@dataclass(frozen=True, eq=False)
class Segment:
    """A linear change to a load.

    Attributes
    ----------
    step : its step's number, from 1
    load : the totals at its end; or "back" to where its step began; or "hold" what was last given
    increments : None where the program chooses
    last : whether it ends its step
    """

    step: int
    load: Load | Literal["back", "hold"]
    time: float
    increments: int | None
    last: bool = False

    def identity(self) -> list[Any]:
        """Plain data, for a checkpoint."""
        load: Any = self.load
        if isinstance(load, Load):
            load = [np.asarray(part).tolist() for part in vars(load).values()]
        return [self.step, load, self.time, self.increments]


def legs_of(steps: Any, physics: Physics, boundary: Boundary, folder: Path = Path()) -> list[Segment]:
    """From the keys of each ``[[step]]``. A table's path is relative to ``folder``."""
    steps = [steps] if isinstance(steps, Mapping) else steps
    if not isinstance(steps, Sequence) or isinstance(steps, str) or not steps:
        raise InputError('steps must be a list of steps, such as [{"strain": {"xx": 0.01}, "increments": 10}]')
    legs: list[Segment] = []
    before, increments = 0.0, 0
    for number, keys in enumerate(steps, 1):
        own = step_legs(keys, number, physics, boundary, before, folder)
        increments += _least_increments(own)
        limits.INCREMENTS.check(increments, f"steps 1 to {number}")
        legs += own
        if isinstance(end := legs[-1].load, Load):
            before = end.temperature_change
    return legs


def step_legs(
    given: Any, number: int, physics: Physics, boundary: Boundary, before: float, folder: Path = Path()
) -> list[Segment]:
    """One step's legs. Unless it gives a temperature change, that stays as it was ``before``."""
    place = f"step {number}"
    if not physics.elastic:
        raise InputError(f"{place}: paths are for elasticity; conduction is linear, so give [[load]] tables")
    keys = validated(_Keys, given, place)
    load_of = functools.partial(_load, physics, boundary, before, place)
    if keys.table is not None:
        rows = read_rows(named_file(folder, keys.table), keys.columns, physics, f"{place}.table")
        legs = list(_measured(keys, number, rows, load_of, before))
    elif keys.columns is not None:
        raise InputError(f"{place}.columns chooses from a table; give table too, or remove it")
    else:
        if all(part is None for part in (keys.strain, keys.stress, keys.temperature_change, keys.time)):
            raise InputError(f"{place} is empty; give strain, stress, temperature_change, table, or a time to wait")
        load = load_of(keys.strain, keys.stress, keys.temperature_change)
        legs = [Segment(number, load, 1.0 if keys.time is None else keys.time, keys.increments)]
        if keys.cycles:
            legs.append(dataclasses.replace(legs[0], load="back"))
    cycles = keys.cycles or 1
    limits.INCREMENTS.check(cycles * _least_increments(legs), place)
    legs *= cycles
    return [*legs[:-1], dataclasses.replace(legs[-1], last=True)]


def _least_increments(legs: Sequence[Segment]) -> int:
    return sum(leg.increments or 1 for leg in legs)


def check_temperature(legs: Sequence[Segment], phases: Sequence[Phase]) -> None:
    """Refuse a change of temperature that neither an expansion nor a law of the user's can feel."""
    materials = [phase.material for phase in phases]
    if any(m.expansion is not None or (m.behaviour and m.behaviour.feels_temperature) for m in materials):
        return
    for leg in legs:
        if isinstance(leg.load, Load) and leg.load.temperature_change:
            raise InputError(f"step {leg.step}.temperature_change has nothing to act on; give the phases an expansion")


def _load(
    physics: Physics, boundary: Boundary, before: float, place: str, strain: Any, stress: Any, temperature: float | None
) -> Load | Literal["hold"]:
    if strain is None and stress is None and temperature is None:
        return "hold"
    temperature = before if temperature is None else temperature
    given = {"strain": strain, "stress": stress, "temperature_change": temperature}
    load = Load.of(physics, given, expands=True, place=place, boundary=boundary)
    # Nonlinear answers do not add up, so the load must be one that every mirror leaves as it is.
    kept = boundary.symmetries(physics)[0].components
    given_nonzero = (load.strain != 0) | (load.stress != 0)
    if flipped := list(itertools.compress(physics.components, given_nonzero & ~kept)):
        raise InputError(
            f"{place}: a mirror turns the shear {flipped[0]} round, so the sample and its reflection would yield "
            'differently; set it to 0, or use the boundary "periodic" or "clamped" along those axes'
        )
    return dataclasses.replace(load, stress_controlled=load.stress_controlled & kept)


def _measured(
    keys: _Keys, number: int, rows: list[dict[str, float]], load_of: Callable[..., Any], before: float
) -> Iterator[Segment]:
    """The step's own strain and stress give the components that the table has no column for."""
    path, place = keys.table, f"step {number}"
    for name in ("time", "temperature_change"):
        if name in rows[0] and getattr(keys, name) is not None:
            raise InputError(f"{place}.{name} is also a column of {path}; keep one")
    whole = 1.0 if keys.time is None else keys.time
    times = [row.get("time", whole * count / len(rows)) for count, row in enumerate(rows, 1)]
    for count, (row, (start, end)) in enumerate(zip(rows, itertools.pairwise([0.0, *times])), 1):
        if end < start:
            raise InputError(f"{place}.table: the time falls in row {count} of {path}; count it from the step's start")
        parts = [_merged(word, getattr(keys, word), row, place) for word in ("strain", "stress")]
        temperature = row.get("temperature_change")
        if keys.temperature_change is not None:
            temperature = float(np.interp(count, [0, len(rows)], [before, keys.temperature_change]))
        yield Segment(number, load_of(*parts, temperature), end - start, keys.increments or 1)


def _merged(word: str, own: Any, row: dict[str, float], place: str) -> Any:
    measured = {name.removeprefix(f"{word}_"): value for name, value in row.items() if name.startswith(word)}
    if not measured:
        return own
    if own is None:
        return measured
    if not isinstance(own, Mapping):
        raise InputError(f"{place}.{word} must name its components, since the table gives {', '.join(measured)}")
    if twice := sorted(measured.keys() & own.keys()):
        raise InputError(f"{place}.{word}.{twice[0]} is also a column of the table; keep one")
    return {**own, **measured}
