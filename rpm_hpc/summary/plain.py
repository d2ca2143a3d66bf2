"""The one place that turns a summary's typed values into plain data and JSON."""

import dataclasses
import functools
import json
import math
from typing import Any

from rpm_hpc.physics import physics_named

#: Marks a field whose key is left out while it has its default.
OPTIONAL = {"optional": True}

#: Marks a field whose own keys stand among its parent's. If it is None, they are left out.
MERGED = {"merged": True}


@functools.cache
def keys_of(physics: str) -> dict[str, str]:
    """The JSON key of each field that is named for elasticity, such as "flux" for "stress" in conduction."""
    described = physics_named(physics, 3)
    return described.words | {"compliance": described.wording.inverse}


def plain(value: Any, physics: str = "elasticity") -> Any:
    """``value`` as dicts, lists, numbers and text, with the keys of ``physics`` unless it names its own."""
    if dataclasses.is_dataclass(value):
        return _entries(value, getattr(value, "physics", physics))
    if isinstance(value, dict):
        return {key: plain(item, physics) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item, physics) for item in value]
    return value


def to_json(value: Any, indent: int | None = None) -> str:
    """Typed values or plain data as strict JSON: what is not finite becomes null."""
    return json.dumps(_finite(plain(value)), indent=indent, allow_nan=False)


def _entries(value: Any, physics: str) -> dict[str, Any]:
    keys = keys_of(physics)
    entries: dict[str, Any] = {}
    for field in dataclasses.fields(value):
        item = getattr(value, field.name)
        if field.metadata == OPTIONAL and item == field.default:
            continue
        if field.metadata != MERGED:
            entries[keys.get(field.name, field.name)] = plain(item, physics)
        elif item is not None:
            entries |= plain(item, physics)
    return entries


def _finite(data: Any) -> Any:
    if isinstance(data, dict):
        return {key: _finite(item) for key, item in data.items()}
    if isinstance(data, list):
        return [_finite(item) for item in data]
    if isinstance(data, float) and not math.isfinite(data):
        return None
    return data
