"""The one place that reads a summary's JSON back, from format version 1 on."""

import functools
from typing import Any

from pydantic import TypeAdapter

from rpm_hpc.summary.plain import keys_of
from rpm_hpc.summary.run import Summary


def read_summary(data: dict[str, Any]) -> Summary:
    """Undo ``plain``. Keys of later releases are passed over, and those that earlier ones lack get their defaults.

    Raises KeyError, TypeError or ValueError if ``data`` is no summary.
    """
    entries = brought_up_to_date(data)
    entries["loads"] = [_with_field_names(load, data["physics"]) for load in data["loads"]]
    if "effective" in data:
        entries["effective"] = _effective(_with_field_names(data["effective"], data["physics"]))
    if "result" in data:
        entries["ending"] = data
    return _adapter().validate_python(entries)


def brought_up_to_date(data: dict[str, Any]) -> dict[str, Any]:
    """A copy of a summary's plain data, with what release 1.0 took for granted, such as a periodic cell."""
    periodic = ["periodic"] * len(data["grid"])
    implied = {"boundary": periodic, "sample_share": 1.0, "bin": 1, "preconditioner": "green", "units": {}}
    entries = data | {key: value for key, value in implied.items() if key not in data}
    entries["phases"] = [
        phase | {"outside": phase.get("outside", False), "constants": phase.get("constants", {})}
        for phase in data["phases"]
    ]
    return entries


@functools.cache
def _adapter() -> TypeAdapter[Summary]:
    return TypeAdapter(Summary)


def _with_field_names(entries: dict[str, Any], physics: str) -> dict[str, Any]:
    """Repeat each entry under the name of its field, which is elasticity's word for it."""
    return entries | {name: entries[key] for name, key in keys_of(physics).items() if key in entries}


def _effective(entries: dict[str, Any]) -> dict[str, Any]:
    """Each merged field picks its own keys out of its parent's."""
    if not entries["converged"]:
        return entries
    bounds = {name: _bound(bound) for name, bound in entries["bounds"].items()}
    transport = entries if "tortuosity" in entries else None
    return entries | {"properties": entries | {"constants": entries, "bounds": bounds, "transport": transport}}


def _bound(entries: Any) -> Any:
    if not isinstance(entries, dict):
        return entries
    moduli = {key: entries[key] for key in ("bulk", "shear", "young", "conductivity") if key in entries}
    return {"moduli": moduli, "matrix": entries.get("matrix")}
