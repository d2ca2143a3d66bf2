"""Loads YAML, after checking that its nesting and aliases cannot exhaust the stack or the memory."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

from rpm_hpc.errors import InputError
from rpm_hpc.text import read_text

_DEEPEST = 32
_LONGEST_VALUE = 10_000
# Aliases may stand for this many values, and for so many more per value that is written out.
_ALIASED = 1_000_000
_ALIASED_PER_WRITTEN = 20


def load_yaml(path: Path) -> Any:
    import yaml

    text, loader = read_text(path), getattr(yaml, "CSafeLoader", yaml.SafeLoader)
    try:
        _check(path, yaml.parse(text, loader))
        return yaml.load(text, loader)
    except yaml.YAMLError as error:
        raise InputError(f"{path} is not valid YAML: {' '.join(str(error).split())}; correct that line") from None


def _check(path: Path, events: Iterable[Any]) -> None:
    """Counts the values that the file would have with every alias written out."""
    import yaml

    sizes: dict[str | None, int] = {}  # by anchor
    enclosing: list[tuple[str | None, int]] = []  # each open list or table: its anchor, and the count before it
    written = aliased = 0
    for event in events:
        problem = None
        if isinstance(event, yaml.AliasEvent):
            aliased += sizes.get(event.anchor, 0)
            if any(anchor == event.anchor for anchor, _ in enclosing):
                problem = "an alias stands within its own anchor; write the values out"
            elif aliased > _ALIASED + _ALIASED_PER_WRITTEN * written:
                problem = f"its aliases stand for more than {_ALIASED:,} values; use fewer aliases of aliases"
        elif isinstance(event, yaml.CollectionStartEvent):
            enclosing.append((event.anchor, written + aliased))
            written += 1
            if len(enclosing) > _DEEPEST:
                problem = f"it is nested more than {_DEEPEST} deep; give DAMASK's material.yaml"
        elif isinstance(event, yaml.CollectionEndEvent):
            anchor, before = enclosing.pop()
            sizes[anchor] = written + aliased - before
        elif isinstance(event, yaml.ScalarEvent):
            sizes[event.anchor] = 1
            written += 1
            if len(event.value) > _LONGEST_VALUE:
                problem = f"a value has more than {_LONGEST_VALUE:,} characters; shorten it"
        if problem:
            raise InputError(f"{path}, line {event.start_mark.line + 1}: {problem}")
