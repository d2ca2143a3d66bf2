"""Finds all that a function's trace can depend on, without running the function."""

import dis
import functools
import hashlib
import sys
from collections.abc import Iterator
from pathlib import PurePath
from types import CodeType, FunctionType, ModuleType, SimpleNamespace
from typing import Any

import numpy as np

_PLAIN = (type(None), type(...), bool, int, float, complex, str, bytes, range, slice, np.number, np.bool_, PurePath)
# The functions of these packages stay as they are during a run, so their names are enough.
_LIBRARIES = {"builtins", "math", "cmath", "itertools", "functools", "operator", "numpy", "scipy", "rpm_hpc"}
# Code that uses one of these names may read what no survey of its variables finds.
_OPAQUE = {"open", "load", "loadtxt", "genfromtxt", "fromfile", "io", "random", "globals", "eval", "exec", "__import__"}
_TYPE_TESTS = {"isinstance", "type", "hasattr", "getattr", "isscalar", "dtype", "str", "repr"}


class Dependencies:
    """Of a ``value``: its entries, and for a function its code, defaults, closure and globals, and so on from those.

    Attributes
    ----------
    key : equal for two values only if they are alike in all of that; None if some of it cannot be compared
    inspects_types : whether some of the code tests a type or catches an error, and so might treat a stand-in for a
        number differently from the number without failing
    """

    def __init__(self, value: Any) -> None:
        self.inspects_types = False
        self._complete = True
        self._parts: list[Any] = []
        # The objects are kept so that no other gets the same id.
        self._seen: dict[int, tuple[int, Any]] = {}
        try:
            self._add(value)
        except Exception:  # such as too deep a nesting, or an object that raises when asked for its name
            self._complete, self.inspects_types = False, True
        self.key = tuple(self._parts) if self._complete else None

    def _add(self, value: Any) -> None:
        if isinstance(value, _PLAIN):
            self._parts.append((type(value), repr(value)))
        elif name := _library_name(value):
            self._parts.append(name)
            self._note(set(name.split(".")))
        elif id(value) in self._seen:
            self._parts.append(self._seen[id(value)][0])
        else:
            self._seen[id(value)] = len(self._seen), value
            contents = self._contents(value)
            self._parts.append((type(value), len(contents)))
            for item in contents:
                self._add(item)

    def _contents(self, value: Any) -> list[Any]:
        if type(value) in (list, tuple, set, frozenset):
            return list(value)
        if type(value) is dict:
            return [*value, *value.values()]
        if type(value) is np.ndarray:
            entries = list(value.flat) if value.dtype.hasobject else [hashlib.sha256(value.tobytes()).digest()]
            return [repr((value.dtype, value.shape)), *entries]
        if type(value) is FunctionType:
            return self._variables(value)
        if type(value) is functools.partial:
            return [value.func, value.args, value.keywords]
        if type(value) is SimpleNamespace or _is_users_module(value):
            return [{name: item for name, item in vars(value).items() if not name.startswith("__")}]
        self._complete = False
        return _code_of(value)

    def _variables(self, function: FunctionType) -> list[Any]:
        self._parts.append(function.__code__)
        names, imported, catches = _survey(function.__code__)
        self._note(set(names))
        self._complete &= imported <= _LIBRARIES
        self.inspects_types |= catches
        try:
            closure = [cell.cell_contents for cell in function.__closure__ or ()]
        except ValueError:  # a variable that has no value yet
            self._complete, closure = False, []
        used = {name: function.__globals__[name] for name in names if name in function.__globals__}
        return [function.__defaults__, function.__kwdefaults__, vars(function), closure, used]

    def _note(self, names: set[str]) -> None:
        self._complete &= names.isdisjoint(_OPAQUE)
        self.inspects_types |= not names.isdisjoint(_TYPE_TESTS)


def _library_name(value: Any) -> str | None:
    """The full name of a library's module, or of a function or class that stands in one."""
    if isinstance(value, ModuleType):
        return value.__name__ if value.__name__.partition(".")[0] in _LIBRARIES else None
    module, name = getattr(value, "__module__", "numpy"), getattr(value, "__name__", None)
    if not isinstance(module, str) or not isinstance(name, str) or module.partition(".")[0] not in _LIBRARIES:
        return None
    return f"{module}.{name}" if getattr(sys.modules.get(module), name, None) is value else None


def _code_of(value: Any) -> list[FunctionType]:
    """The user's functions that a wrapper, a method, a class or one of its objects may run."""
    owner = getattr(value, "__self__", value)
    classes = (owner if isinstance(owner, type) else type(owner)).__mro__
    members = [member for kind in classes if not _library_name(kind) for member in vars(kind).values()]
    functions = [getattr(item, "__wrapped__", item) for item in (value, *members)]
    # A dataclass's generated methods have no file.
    return [item for item in functions if type(item) is FunctionType and item.__code__.co_filename != "<string>"]


def _is_users_module(value: Any) -> bool:
    """Whether it is a single file outside the standard library. A package would be too much to search."""
    return type(value) is ModuleType and not value.__package__ and value.__name__ not in sys.stdlib_module_names


@functools.cache
def _survey(code: CodeType) -> tuple[list[str], set[str], bool]:
    """The names that ``code`` uses, the packages that it imports, and whether it catches errors or matches types."""
    instructions = [instruction for part in _nested(code) for instruction in dis.get_instructions(part)]
    operations = [instruction.opname for instruction in instructions]
    # A with statement has a handler too, which catches nothing.
    catches = operations.count("PUSH_EXC_INFO") > operations.count("WITH_EXCEPT_START") or "MATCH_CLASS" in operations
    imported = {step.argval.partition(".")[0] for step in instructions if step.opname == "IMPORT_NAME"}
    return sorted({name for part in _nested(code) for name in part.co_names}), imported, catches


def _nested(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _nested(constant)
