"""The unit of each quantity, from the labels that a case gives."""

import re
from collections.abc import Mapping

from rpm_hpc.physics import Physics

_STRESSES = (
    r"stress|von_mises|pressure|energy|stiffness|young|bulk|shear|c\d\d|e\d|g\d\d|.*_stress|.*modulus|"
    r"hardening|kinematic|saturation"
)


# The key of ``units`` that labels each of these quantities. Any other is a stress, or has a key of its own name.
_KEYS = {"temperature_change": "temperature", "displacement": "length", "times": "time"}


def unit_of(quantity: str, units: Mapping[str, str]) -> str:
    """The unit of a field or a material's constant, by its name; empty if it has none, or none is known."""
    if quantity == "expansion":
        return _ratio("1", units.get("temperature", ""))
    if quantity == "gradient":
        return _ratio(units.get("potential", ""), units.get("length", ""))
    if quantity == "flux":
        return units.get("flux") or _product(units.get("conductivity", ""), unit_of("gradient", units) or "gradient")
    return units.get("stress" if re.fullmatch(_STRESSES, quantity) else _KEYS.get(quantity, quantity), "")


def field_unit(name: str, units: Mapping[str, str], physics: Physics) -> str:
    """The unit of a field. Those of the fluctuation and the energy depend on the physics."""
    if name == "fluctuation":
        return unit_of(physics.unknown.name, units)
    # An unknown without a unit of its own is a length. Its gradient is then a pure number, and the energy a stress.
    if name == "energy" and physics.unknown.name in physics.units:
        return _product(unit_of(physics.dual.name, units), unit_of(physics.primal.name, units))
    return unit_of(name, units)


def titled(title: str, unit: str) -> str:
    """Add a unit to a title, as in "stress xx (GPa)", or "conductivity in W/(m K)"."""
    if not unit:
        return title
    return f"{title} in {unit}" if "(" in unit else f"{title} ({unit})"


def with_unit(value: str, unit: str) -> str:
    return f"{value} {unit}" if unit else value


def _ratio(above: str, below: str) -> str:
    if not (above and below):
        return ""
    return f"{above}/({below})" if re.search(r"[ /·*]", below) else f"{above}/{below}"


def _product(first: str, second: str) -> str:
    return f"{first} · {second}" if first and second else ""
