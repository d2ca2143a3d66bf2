"""Finds a case file and reads its TOML, with the command line's overrides."""

import os
import tomllib
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from rpm_hpc.errors import InputError
from rpm_hpc.examples import EXAMPLES
from rpm_hpc.text import read_text

#: ``["solver.method=cg"]`` as on the command line, or ``{"solver.method": "cg"}``.
Overrides = Sequence[str] | Mapping[str, Any]


def locate(case: str | os.PathLike[str]) -> Path:
    """A case file's path, from a path or the name of a shipped example."""
    path, name = Path(case), str(case).lower().replace("-", "_")
    if path.is_file():
        return path
    if name in EXAMPLES:
        return EXAMPLES[name]
    raise InputError(f"{case} does not exist; give a case file, or one of the examples {', '.join(EXAMPLES)}")


def read_document(path: Path, overrides: Overrides = ()) -> tuple[dict[str, Any], str]:
    """The case's tables with lower-case keys, and its text with the overrides as closing comments."""
    text = read_text(path)
    try:
        document = _lowered(tomllib.loads(text))
    except tomllib.TOMLDecodeError as error:
        raise InputError(
            f"not valid TOML: {error}; quote words with straight quotes (file paths with / or in 'single quotes'), "
            "and write decimals with a point"
        ) from None
    for key, value in overrides.items() if isinstance(overrides, Mapping) else map(_parsed, overrides):
        _assign(document, key, _lowered(value))
        text += f"\n# --set {key}={value!r}"
    return document, text


def _lowered(item: Any) -> Any:
    if isinstance(item, list):
        return [_lowered(entry) for entry in item]
    if not isinstance(item, dict):
        return item
    keys = [key.strip().lower() for key in item]
    for key in (key for key in keys if keys.count(key) > 1):
        raise InputError(f"{key} is given twice, in different letter cases; keep one")
    return dict(zip(keys, map(_lowered, item.values())))


def _parsed(override: str) -> tuple[str, Any]:
    key, equals, value = override.partition("=")
    if not equals:
        raise InputError(f"--set {override}: there is no value; write it like solver.method=cg")
    try:
        return key, tomllib.loads(f"value = {value}")["value"]
    except tomllib.TOMLDecodeError:
        return key, value.strip()


def _assign(document: dict[str, Any], key: str, value: Any) -> None:
    """A number picks an entry of a list, from 0; a list of one needs none."""
    *parents, last = key.strip().lower().split(".")
    place: Any = document
    for part in [*parents, last]:
        if isinstance(place, list) and len(place) == 1 and not part.isdigit():
            place = place[0]
        if isinstance(place, list) and part.isdigit() and int(part) < len(place):
            owner, index = place, int(part)
        elif isinstance(place, dict):
            owner, index = place, part  # type: ignore[assignment]
            place.setdefault(part, {})
        else:
            raise InputError(
                f"--set {key}: there is no {part!r} there; pick a table by its number from 0, as in phase.0.young=3"
            )
        place = owner[index]
    owner[index] = value
