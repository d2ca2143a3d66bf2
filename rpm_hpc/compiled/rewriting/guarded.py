"""Lists and generators with entries that exist in some voxels only, as after ``if tau > limit: active.append(i)``.

Loops and the reductions below take such entries without forking. Any other use decides their conditions.
"""

import functools
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any

from rpm_hpc.compiled.real import Condition, Real, is_number, maximum, minimum, select, truth, where


@dataclass(frozen=True)
class Guarded:
    """An entry that exists where its ``condition`` holds."""

    condition: Any
    value: Any


class GuardedSequence:
    """Something to loop over whose entries may be guarded."""

    def items(self) -> Iterable[Any]:
        """The entries as they are stored, plain or :class:`Guarded`."""
        raise NotImplementedError


class GuardedList(list, GuardedSequence):
    """A list that may hold :class:`Guarded` entries, and never shows them."""

    items = list.__iter__

    def __bool__(self) -> bool:
        return bool(any_of(condition for condition, _ in entries(self)))


def _after_deciding(name: str) -> Callable[..., Any]:
    def method(self: GuardedList, *arguments: Any, **options: Any) -> Any:
        if any(isinstance(entry, Guarded) for entry in list.__iter__(self)):
            list.__init__(self, [value for condition, value in entries(self) if condition])
        return getattr(list, name)(self, *arguments, **options)

    return method


for _name in ("getitem", "setitem", "delitem", "len", "iter", "reversed", "contains", "add", "mul", "eq"):
    setattr(GuardedList, f"__{_name}__", _after_deciding(f"__{_name}__"))
for _name in ("pop", "index", "count", "sort", "insert", "remove", "copy"):
    setattr(GuardedList, _name, _after_deciding(_name))


class GuardedGenerator(Iterator, GuardedSequence):
    """A generator expression. Each of its ``parts`` is a list of one entry, or of none."""

    def __init__(self, parts: Iterable[GuardedList]) -> None:
        self._items = (item for part in parts for item in list.__iter__(part))

    def items(self) -> Iterable[Any]:
        return self._items

    def __next__(self) -> Any:
        return next(value for condition, value in entries(self) if condition)


def pairs(items: Iterable[Any]) -> Iterator[tuple[Any, Any]]:
    """Each item's condition, and its value."""
    return ((item.condition, item.value) if isinstance(item, Guarded) else (True, item) for item in items)


def entries(items: Iterable[Any] | GuardedSequence) -> Iterator[tuple[Any, Any]]:
    """:func:`pairs` of any iterable, without deciding a condition."""
    return pairs(items.items() if isinstance(items, GuardedSequence) else items)


def sum_of(items: Iterable[Any], start: Any = 0) -> Any:
    terms = (
        where(condition, value, 0) if isinstance(condition, Real) else value for condition, value in entries(items)
    )
    return sum(terms, start)


def length_of(items: Any) -> Any:
    return sum(condition * 1 for condition, _ in entries(items)) if isinstance(items, GuardedSequence) else len(items)


def any_of(items: Iterable[Any]) -> Any:
    found: Any = False
    for condition, value in entries(items):
        found = found | (truth(value) & condition)
        if not isinstance(found, Real) and found:
            return True
    return found if isinstance(found, Real) else False


def all_of(items: Iterable[Any]) -> Any:
    fails = any_of(condition & ~truth(value) for condition, value in entries(items))
    return ~fails if isinstance(fails, Condition) else not fails


def _extreme(builtin: Callable[..., Any], better: Callable[[Any, Any], Any], *items: Any, **options: Any) -> Any:
    found = list(entries(items[0] if len(items) == 1 else items))
    if not found or "key" in options or not all(is_number(value) for _, value in found):
        return builtin([value for condition, value in found if condition], **options)
    exists, best = found[0]
    for condition, value in found[1:]:
        exists, best = exists | condition, select(condition, select(exists, better(best, value), value), best)
    return select(exists, best, options.get("default", float("nan")))


#: What stands in for Python's own functions.
BUILTINS = {
    "sum": sum_of,
    "len": length_of,
    "any": any_of,
    "all": all_of,
    "max": functools.partial(_extreme, max, maximum),
    "min": functools.partial(_extreme, min, minimum),
}
