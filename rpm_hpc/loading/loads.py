"""Mean strains, mean stresses and temperature changes."""

from __future__ import annotations

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rpm_hpc.errors import InputError, suggestion
from rpm_hpc.microstructure.assignment import Phase
from rpm_hpc.operators.boundary import Boundary, Symmetry
from rpm_hpc.physics import Physics
from rpm_hpc.physics.quantity import component_named
from rpm_hpc.validation import finite_number, shown

#: A strain or a stress as a user gives it: by named components, or as a matrix.
Components = Mapping[str, float] | ArrayLike | None

# A rotated tensor is symmetric only to rounding, which may be single precision's.
_SYMMETRY_SLACK = 1e-6


@dataclass(frozen=True, eq=False)
class Load:
    """The given mean strain and mean stress, as Mandel vectors that are zero where they do not apply.

    ``stress_controlled`` marks the components whose stress is given, and whose strain is therefore an unknown.
    """

    strain: NDArray
    stress: NDArray
    stress_controlled: NDArray
    temperature_change: float = 0.0

    @classmethod
    def of(
        cls,
        physics: Physics,
        given: Mapping[str, Any],
        expands: bool,
        place: str = "load",
        boundary: Boundary | None = None,
    ) -> Load:
        """Read a load from the user's keys. With a temperature change alone, the cell is free to expand."""
        if not isinstance(given, Mapping):
            raise InputError(f"{place} must be a table of keys and values, not {shown(given)}")
        words = [physics.primal.name, physics.dual.name]
        keys = [*words, "temperature_change"] if physics.thermal else words
        given = {key: value for key, value in given.items() if value is not None}
        if unknown := [key for key in given if key not in keys]:
            raise InputError(f"{place}.{unknown[0]}: unknown key for {physics.name}; {suggestion(unknown[0], keys)}")
        if not given:
            raise InputError(f"{place} is empty; give {' or '.join(keys)}")
        unloaded = boundary.unloaded(physics) if boundary else np.zeros(physics.size, bool)
        strain, stress = (_components(physics, given.get(word, {}), unloaded, f"{place}.{word}") for word in words)
        for name, is_unloaded in zip(physics.components, unloaded):
            if is_unloaded and (name in strain or stress.get(name)):
                raise InputError(
                    f"{place}.{words[name not in strain]}.{name} involves a free axis, whose faces carry nothing; "
                    "leave that component out, or give the axis another boundary"
                )
        if all(word in given for word in words):
            for name in itertools.compress(physics.components, ~unloaded):
                if (name in strain) == (name in stress):
                    raise InputError(
                        f"{place}: {name} is named in {'both' if name in strain else 'neither of'} "
                        f"{' and '.join(words)}; where both are given, name each component exactly once"
                    )
        temperature = finite_number(given.get("temperature_change", 0), f"{place}.temperature_change")
        if temperature and not expands:
            raise InputError(f"{place}.temperature_change has nothing to act on; give the phases an expansion")
        by_stress = np.array([name in stress or words[0] not in given for name in physics.components])
        vectors = [np.array([part.get(name, 0.0) for name in physics.components]) for part in (strain, stress)]
        return cls(vectors[0] * physics.mandel, vectors[1] * physics.mandel, by_stress & ~unloaded, temperature)

    @classmethod
    def units(cls, physics: Physics, thermal: bool, boundary: Boundary | None = None) -> list[Load]:
        """A tensor's loads: each unit Voigt strain without a free axis, then one degree at zero strain."""
        zero, fixed = np.zeros(physics.size), np.zeros(physics.size, bool)
        strains = np.diag(1 / physics.mandel)
        if boundary:
            strains = strains[~boundary.unloaded(physics)]
        if not len(strains):
            raise InputError(
                "every axis is free, so the sample can carry no load and has no effective tensor; "
                'give at least one axis another boundary, such as "mirror"'
            )
        loads = [cls(strain, zero, fixed) for strain in strains]
        if thermal:
            loads.append(cls(zero, zero, fixed, temperature_change=1.0))
        return loads

    def split(self, symmetries: Sequence[Symmetry]) -> list[tuple[Load, Symmetry]]:
        """The parts in each class, which add up to this load. Parts that are zero are left out, unless all are."""
        parts = []
        for symmetry in symmetries:
            strain, stress = (np.where(symmetry.components, vector, 0.0) for vector in (self.strain, self.stress))
            temperature = 0.0 if symmetry.flipped else self.temperature_change
            parts.append((Load(strain, stress, self.stress_controlled & symmetry.components, temperature), symmetry))
        return [part for part in parts if not part[0].zero] or parts[:1]

    @property
    def zero(self) -> bool:
        return not (self.strain.any() or self.stress.any() or self.temperature_change)

    @property
    def component(self) -> int | None:
        """The index of the strain component that a tensor's unit load gives. It is None for the thermal load."""
        return int(np.flatnonzero(self.strain)[0]) if self.strain.any() else None

    @property
    def free(self) -> NDArray:
        """The name that ``stress_controlled`` has in release 1.1."""
        return self.stress_controlled

    def described(self, physics: Physics) -> str:
        """The components that are not zero, in words."""
        parts = [
            f"{physics.words[kind]} {name} = {value:.6g}"
            for kind, vector in (("strain", self.strain), ("stress", self.stress))
            for name, value in physics.named(vector).items()
            if value
        ]
        if self.temperature_change:
            parts.append(f"temperature change {self.temperature_change:g}")
        return ", ".join(parts) or "zero load"


def refuse_laws(phases: Sequence[Phase]) -> None:
    """Loads and tensors are linear, and must not pass over a law in silence."""
    for phase in phases:
        if phase.material.behaviour:
            raise InputError(
                f"the phase {phase.name!r} has a law with a history, which a load or an effective tensor would ignore; "
                "give [[step]] tables (in Python, use follow), or remove the law for the elastic answer"
            )


def _components(physics: Physics, given: Any, unloaded: NDArray, place: str) -> dict[str, float]:
    if not isinstance(given, Mapping):
        # An array cannot leave out the components of a free axis, so its zeros there count as left out.
        entries = zip(physics.components, _entries(physics, given, place), unloaded)
        return {name: value for name, value, is_unloaded in entries if value or not is_unloaded}
    named = {}
    for key, value in given.items():
        if (name := component_named(key, physics.components)) is None:
            raise InputError(
                f"{place}.{key}: no such component in {physics.dimension}D; use {', '.join(physics.components)}"
            )
        if name in named:
            raise InputError(f"{place}: {name} is named twice; keep one")
        named[name] = finite_number(value, f"{place}.{key}")
    return named


def _entries(physics: Physics, given: Any, place: str) -> list[float]:
    """The components of a matrix, or for conduction of a vector."""
    size = physics.dimension
    shape = (size,) * physics.primal.order
    wanted = f"{size} numbers" if len(shape) == 1 else f"a {size} x {size} array"
    try:
        table = np.array(given, object)
    except ValueError:  # rows of unequal shapes
        table = np.empty(0)
    # Six numbers are refused too: nothing says whether their shears are tensor or engineering strains.
    if table.shape != shape:
        raise InputError(
            f"{place} must name its components, such as {{ {physics.components[0]} = 0.01 }}, or be {wanted}; "
            f"it is {shown(given)}"
        )
    array = np.reshape([finite_number(entry, f"{place}: an entry") for entry in table.flat], shape)
    if physics.size == array.size:  # every entry is a component of its own
        return [float(array[index]) for index in physics.indices]
    if abs(array - array.T).max() > _SYMMETRY_SLACK * abs(array).max():
        raise InputError(f"{place} is not symmetric; give (A + A.T) / 2, with half the engineering shear on each side")
    return [float(array[index] + array.T[index]) / 2 for index in physics.indices]
