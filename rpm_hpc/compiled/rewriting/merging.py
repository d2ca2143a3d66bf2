"""Runs a piece of a law as a region: each way starts from the same variables, and what the ways leave is merged.

The variables are all that the piece can reach: the cells of its closure, and the arrays, lists, dictionaries and
objects in them. Those are saved, restored and merged in place, so that every other name for them stays right.
"""

import copy
import dis
import functools
import itertools
import operator
import sys
import types
from collections import deque
from collections.abc import Callable, Collection, Iterator
from typing import Any, NamedTuple

import numpy as np

from rpm_hpc.compiled.branches import Region, Unmergeable
from rpm_hpc.compiled.evaluation import Evaluation
from rpm_hpc.compiled.real import PLAIN, Condition, Real, Untraceable, as_traced, is_number, select
from rpm_hpc.compiled.rewriting.guarded import Guarded, GuardedList, pairs
from rpm_hpc.compiled.trace import CURRENT

_HEAP_TYPE = 1 << 9
_LIBRARIES = {"numpy", "scipy", "numba", "llvmlite", *sys.stdlib_module_names}


def is_users(item: Any) -> bool:
    """Whether a function, class or module is a part of the law, and not of a library or of the tracer."""
    if isinstance(item, types.FunctionType):
        name = item.__globals__.get("__name__", "")
        # A law's file may have the name of a library, and is then not the module of that name.
        if getattr(sys.modules.get(name), "__dict__", None) is not item.__globals__:
            return True
    else:
        name = item.__name__ if isinstance(item, types.ModuleType) else item.__module__
    if isinstance(item, type) and name == "builtins":
        return bool(item.__flags__ & _HEAP_TYPE)  # code that is run by exec() has no module of its own
    return name.partition(".")[0] not in _LIBRARIES and not name.startswith("rpm_hpc.compiled")


@functools.cache
def _globals_of(code: types.CodeType) -> tuple[set[str], bool]:
    """The global names that code may read, and whether it assigns any."""
    inner = [_globals_of(item) for item in code.co_consts if isinstance(item, types.CodeType)]
    assigns = dis.opmap["STORE_GLOBAL"] in code.co_code[::2] or any(assigns for _, assigns in inner)
    return set(code.co_names).union(*(names for names, _ in inner)), assigns


class Snapshot:
    """The contents of all that can be reached from ``roots`` and changed in place.

    Attributes
    ----------
    contents : by a container's id, the container and a copy of what it holds
    is_complete : false if something cannot be restored, such as an iterator
    """

    def __init__(self, *roots: Any) -> None:
        self.contents: dict[int, tuple[Any, Any]] = {}
        self.is_complete = True
        pending, seen = list(roots), {}
        while pending:
            item = pending.pop()
            if not isinstance(item, Real | float | int) and id(item) not in seen:
                seen[id(item)] = item
                pending += self._visit(item)

    def _visit(self, item: Any) -> Collection[Any]:
        """Save an item, and return the items in it."""
        if isinstance(item, np.ndarray | list | dict | types.CellType):
            content = _read(item)
            self.contents[id(item)] = item, content
            return content.values() if isinstance(item, dict) else () if isinstance(content, bytes) else content
        if isinstance(item, tuple):
            return item
        if isinstance(item, types.FunctionType):
            if not is_users(item):
                return [getattr(item, "__wrapped__", None)]
            names, assigns = _globals_of(item.__code__)
            self.is_complete &= not assigns
            return [*(item.__closure__ or ()), *map(item.__globals__.get, names)]
        if isinstance(item, types.MethodType | types.BuiltinMethodType):
            return item.__self__, getattr(item, "__func__", None)
        if isinstance(item, functools.partial):
            return item.func, item.args, item.keywords
        if isinstance(item, Guarded | types.SimpleNamespace) or (is_users(type(item)) and hasattr(item, "__dict__")):
            return [vars(item)]
        self.is_complete &= not (isinstance(item, Iterator | set | deque) or is_users(type(item)))
        return ()

    def arrays(self) -> list[np.ndarray]:
        return [container for container, _ in self.contents.values() if isinstance(container, np.ndarray)]

    def restore(self) -> None:
        for container, content in self.contents.values():
            _write(container, content)


def _read(container: Any) -> Any:
    if isinstance(container, np.ndarray):
        return np.asarray(container).ravel().tolist() if container.dtype == object else container.tobytes()
    if isinstance(container, types.CellType):
        try:
            return [container.cell_contents]
        except ValueError:  # the variable has no value yet
            return []
    return dict(container) if isinstance(container, dict) else list.copy(container)


def _is_same(first: Any, second: Any) -> bool:
    if isinstance(first, dict):
        return list(first) == list(second) and all(map(operator.is_, first.values(), second.values()))
    if isinstance(first, bytes):
        return first == second
    return len(first) == len(second) and all(map(operator.is_, first, second))


def _write(container: Any, content: Any) -> None:
    if _is_same(_read(container), content):
        return
    if isinstance(container, np.ndarray):
        np.asarray(container)[...] = _array(container, content)
    elif isinstance(container, dict):
        container.clear()
        container.update(content)
    elif isinstance(container, list):
        list.__init__(container, content)
    elif content:
        container.cell_contents = content[0]
    else:
        del container.cell_contents


def _array(like: np.ndarray, content: Any) -> np.ndarray:
    flat = np.frombuffer(content, like.dtype) if isinstance(content, bytes) else np.fromiter(content, object)
    return flat.reshape(like.shape)


class _Outcome(NamedTuple):
    """What a way has returned, and the contents that it has left, by the container's id."""

    result: Any
    contents: dict[int, tuple[Any, Any]]

    def content(self, container: Any) -> Any:
        return self.contents[id(container)][1] if id(container) in self.contents else _read(container)


class _Merger:
    """Makes what belongs to the ``first`` outcome where the condition holds, and to the ``second`` elsewhere."""

    def __init__(self, condition: Condition, first: _Outcome, second: _Outcome) -> None:
        self._condition, self._first, self._second = condition, first, second

    def value(self, a: Any, b: Any) -> Any:
        if a is b or (isinstance(a, str) and isinstance(b, str) and a == b):
            return a
        if is_number(a) and is_number(b):
            return select(self._condition, a, b)
        if isinstance(a, np.ndarray) or isinstance(b, np.ndarray):
            return self._arrays(a, b)
        if isinstance(a, list) and isinstance(b, list):
            return GuardedList(self.content(GuardedList(), self._first.content(a), self._second.content(b)))
        if type(a) is type(b) and isinstance(a, tuple) and len(a) == len(b):
            return getattr(a, "_make", tuple)(map(self.value, a, b))
        if type(a) is type(b) is dict:
            return self.content(a, self._first.content(a), self._second.content(b))
        if (
            type(a) is type(b)
            and (isinstance(a, types.SimpleNamespace) or is_users(type(a)))
            and hasattr(a, "__dict__")
        ):
            merged = copy.copy(a)
            if merged is not a:  # a member of an enumeration is its own copy
                vars(merged).update(self.value(vars(a), vars(b)))
                return merged
        raise Unmergeable

    def _arrays(self, a: Any, b: Any) -> Any:
        shape, sides = (a if isinstance(a, np.ndarray) else b).shape, []
        for item, outcome in ((a, self._first), (b, self._second)):
            if isinstance(item, np.ndarray) and item.shape == shape:
                sides.append(_array(item, outcome.content(item)).flat)
            elif is_number(item) and (not shape or (isinstance(item, PLAIN) and item == 0)):
                sides.append(np.full(shape, item, object).flat)  # a sum of arrays may start from the number 0
            else:
                raise Unmergeable
        result = np.fromiter(map(self.value, *sides), object).reshape(shape)
        self._condition.trace.shared.note_merge(result, a, b)
        return as_traced(result)

    def content(self, container: Any, a: Any, b: Any) -> Any:
        if _is_same(a, b):
            return a
        if isinstance(container, types.CellType) and not (a and b):
            return a or b  # a variable that only one way has assigned
        if isinstance(container, GuardedList):
            both = itertools.zip_longest(pairs(a), pairs(b))
            return [self._entry(x or (False, y[1]), y or (False, x[1])) for x, y in both]
        if isinstance(a, dict) and a.keys() == b.keys():
            return {key: self.value(a[key], b[key]) for key in a}
        if isinstance(a, list) and len(a) == len(b):
            return list(map(self.value, a, b))
        raise Unmergeable

    def _entry(self, a: tuple[Any, Any], b: tuple[Any, Any]) -> Any:
        condition, value = map(self.value, a, b)
        return Guarded(condition, value) if isinstance(condition, Real) else value


def merged(piece: Callable[[], Any], *reached: Any, apart: Collection[str] = ()) -> Any:
    """Run ``piece`` on each of its ways, and return the merged result. It may change what it ``reached`` too.

    Ways stay apart if they leave different containers or truth values in one of the variables named in ``apart``.
    """
    trace, before = CURRENT.get(), Snapshot(piece, reached)
    if trace is None or isinstance(trace, Evaluation) or not before.is_complete:
        return piece()
    tied = {id(cell) for name, cell in zip(piece.__code__.co_freevars, piece.__closure__ or ()) if name in apart}

    def merge(condition: Condition, first: _Outcome, second: _Outcome) -> _Outcome:
        merger, contents = _Merger(condition, first, second), first.contents | second.contents
        for key, (container, _) in before.contents.items():
            a, b = first.content(container), second.content(container)
            if key in tied and a and b and a[0] is not b[0] and isinstance(a[0], np.ndarray | list | dict | bool):
                raise Unmergeable
            contents[key] = container, merger.content(container, a, b)
        return _Outcome(merger.value(first.result, second.result), contents)

    with Region(trace, merge) as region:
        for _ in region:
            result = piece()
            if trace.shared.have_parted():
                raise Untraceable(
                    "an array is changed in place after a function has returned its own argument in some voxels "
                    "only; let the function return a copy(), or write x = x + y for x += y"
                )
            region.outcome = _Outcome(result, {})
            if region.forks:
                containers = [container for container, _ in before.contents.values()]
                region.outcome = _Outcome(result, Snapshot(result, containers).contents)
                before.restore()
    if region.forks:
        for container, _ in before.contents.values():
            _write(container, region.outcome.content(container))
    return region.outcome.result
