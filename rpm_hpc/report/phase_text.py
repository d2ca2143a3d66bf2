"""The phases and their constants, in a table."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from rpm_hpc.physics import Physics
from rpm_hpc.report.layout import TextTable, number, shortened
from rpm_hpc.summary.run import PhaseSummary, Summary
from rpm_hpc.summary.units import unit_of, with_unit

MOST_PHASES = 12

# The constants that give the size of a tensor, beside the one that has the tensor's own name.
_MODULI = {"stiffness": ("young", "bulk", "shear", "c11", "c44", "e1", "e2", "e3")}
# Tables whose keys may be named like a modulus and yet be none: shares of one, or whatever the user chose.
_WITHOUT_STRESSES = ("viscoelasticity", "law", "umat")
_MOST_LISTED = 9


def phase_table(phases: Sequence[PhaseSummary], units: Mapping[str, str]) -> TextTable:
    rows = [["Phase", "values", "fraction", "constants"]]
    for phase in phases[:MOST_PHASES]:
        fraction = "outside" if phase.outside else f"{phase.fraction:.2%}"
        constants = shortened(_pairs(phase.constants, units), 600) or ("void" if phase.void else "")
        rows.append([short_name(phase), shortened(phase.values, 40), fraction, constants])
    if others := phases[MOST_PHASES:]:
        rows.append([f"{len(others)} more", "", f"{sum(phase.fraction for phase in others):.2%}", ""])
    if not any(phase.constants for phase in phases):  # an earlier release wrote the result
        return TextTable("", [row[:-1] for row in rows])
    return TextTable("", rows, remarks=True)


def solid_phases(summary: Summary) -> dict[int, PhaseSummary]:
    """The phases that have voxels and carry stress, by their index in the summary."""
    return {index: phase for index, phase in enumerate(summary.phases) if phase.fraction and not phase.void}


def short_name(phase: PhaseSummary) -> str:
    return shortened(" ".join(phase.name.split()), 40)


def rough_modulus(phase: PhaseSummary, physics: Physics) -> float:
    """The largest modulus, or conductivity, among the phase's constants; 0 if they are not known."""
    keys = (physics.wording.tensor, *_MODULI.get(physics.wording.tensor, ()))
    return max(_numbers([phase.constants.get(key) for key in keys]), default=0.0)


def _pairs(constants: Mapping[str, Any], units: Mapping[str, str]) -> str:
    pairs = []
    for key, value in constants.items():
        if isinstance(value, dict):
            inner = {**units, "stress": ""} if key in _WITHOUT_STRESSES else units
            pairs.append(f"{key} ({_pairs(value, inner)})")
        else:
            pairs.append(with_unit(f"{key} = {_value(value)}", unit_of(key, units)))
    return ", ".join(pairs)


def _value(value: Any) -> str:
    if isinstance(value, list):
        count = len(list(_numbers(value)))
        return f"[{', '.join(map(_value, value))}]" if count <= _MOST_LISTED else f"[{count} numbers]"
    if isinstance(value, bool):
        return str(value).lower()
    return number(value) if isinstance(value, int | float) else str(value)


def _numbers(value: Any) -> Iterator[float]:
    if isinstance(value, list):
        for item in value:
            yield from _numbers(item)
    elif isinstance(value, int | float):
        yield value
