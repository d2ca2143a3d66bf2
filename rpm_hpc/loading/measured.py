"""The measured points that a step follows, from a table with a line of names and then a row for each point."""

import re
from collections.abc import Sequence
from pathlib import Path

from rpm_hpc.errors import InputError, suggestion
from rpm_hpc.physics import Physics
from rpm_hpc.text import TextTable, read_named_table
from rpm_hpc.text.headings import name_and_unit

# The units of a strain that is a ratio and no percentage, such as "-" or "mm/mm".
_RATIO = re.compile(r"-?|1|(\w+)/\1", re.IGNORECASE)


def read_rows(path: Path, columns: Sequence[str] | None, physics: Physics, place: str) -> list[dict[str, float]]:
    """Each row's values by name: those of ``columns``, or all. A testing machine's other columns are not read."""
    tensors = [f"{word}_{name}" for word in ("strain", "stress") for name in physics.components]
    known = ["time", "temperature_change", *tensors]
    try:
        table = read_named_table(path, lambda name: _key(name) in known)
        followed = _followed(table, columns, known) if table.names else {}
        if not table.rows:
            raise InputError(f"{path} has no rows; give a line of names such as time,strain_xx, then the numbers")
        return [dict(zip(followed, row)) for row in table.finite_values(list(followed.values())).tolist()]
    except InputError as error:
        raise InputError(f"{place}: {error}") from None


def _followed(table: TextTable, columns: Sequence[str] | None, known: list[str]) -> dict[str, int]:
    """The number of each column that the step follows, by its key."""
    names, units = zip(*map(table.name_and_unit, range(len(table.names))))
    keys = list(map(_key, names))
    chosen = keys if columns is None else [_key(name_and_unit(name)[0]) for name in columns]
    if not chosen:
        raise InputError("columns is empty; name those to follow")
    for key in chosen:
        if key not in known:
            raise InputError(
                f"{table.path} has a column {key!r} that is unknown; {suggestion(key, known)}, or list the "
                "columns to follow under `columns`"
            )
        if keys.count(key) != 1:
            raise InputError(f"{table.path} has {keys.count(key)} columns named {key}; it needs one")
        if key.startswith("strain") and not _RATIO.fullmatch(unit := units[keys.index(key)]):
            raise InputError(
                f"{table.path} has {key} in {unit}, but no unit is converted; give 0.01 for a strain of 1 %"
            )
    return {key: keys.index(key) for key in chosen}


def _key(name: str) -> str:
    return name.lower().replace(" ", "_")
