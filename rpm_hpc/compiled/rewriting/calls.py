"""Calls a law's functions in their rewritten form, with stand-ins for the libraries that they use."""

import functools
import types
from collections.abc import Callable
from typing import Any

from rpm_hpc.compiled.real import Untraceable, as_traced
from rpm_hpc.compiled.rewriting.guarded import BUILTINS, GuardedGenerator, GuardedList, entries
from rpm_hpc.compiled.rewriting.masks import indexable
from rpm_hpc.compiled.rewriting.merging import Snapshot, is_users, merged
from rpm_hpc.compiled.rewriting.sharing import SharedArrays
from rpm_hpc.compiled.rewriting.stand_ins import call_library, library_of, with_room
from rpm_hpc.compiled.rewriting.syntax import RUNTIME, rewritten
from rpm_hpc.compiled.trace import CURRENT, Trace


def traceable(function: Callable[..., Any]) -> Callable[..., Any]:
    """The same function, made fit for traced numbers. Outside a trace it just calls ``function``.

    In a trace, it and the law's other functions that it calls get stand-ins for numpy and math. Their source is
    rewritten so that the ways through each statement are merged at once. If that fails, the function is run as it
    was written, once for each way through the whole of it. The function and its module are never changed.
    """

    @functools.wraps(function)
    def run(*arguments: Any, **options: Any) -> Any:
        trace = CURRENT.get()
        if trace is None:
            return function(*arguments, **options)
        if trace.merging is None:
            return _merged_or_forked(trace, function, arguments, options)
        if trace.merging:
            return _call(trace, function, arguments, options, as_traced)
        return _prepared(trace, function)(*arguments, **options)

    return run


def _call(trace: Trace, function: Any, arguments: Any, options: Any, convert: Callable[[Any], Any]) -> Any:
    """Call a function as one region."""
    arguments, options = [*map(convert, arguments)], {name: convert(item) for name, item in options.items()}
    prepared = _prepared(trace, function)
    given = Snapshot(prepared, arguments, options).arrays()
    result = as_traced(merged(lambda: prepared(*arguments, **options), prepared, arguments, options))
    trace.shared.watch(Snapshot(result).arrays(), given)
    return result


def _merged_or_forked(trace: Trace, function: Any, arguments: Any, options: Any) -> Any:
    before, failure = Snapshot(function, arguments, options), None
    try:
        for trace.merging in (True, False):
            trace.interrupted, trace.shared = None, SharedArrays()
            try:
                result = _call(trace, function, arguments, options, with_room)
            except Exception as error:
                failure = failure or error
            else:
                # An exception that the law has caught was caught for every lane, though only some had raised it.
                if not (trace.merging and trace.interrupted):
                    return result
            before.restore()
    finally:
        trace.merging = None
    assert failure is not None
    raise _explained(failure).with_traceback(failure.__traceback__)


def _explained(error: Exception) -> Exception:
    """numpy hides why a traced number is no float and no index."""
    if isinstance(error.__cause__, Untraceable):
        return error.__cause__
    if isinstance(error, IndexError) and ("valid indices" in str(error) or "used as indices" in str(error)):
        return Untraceable(
            f"{error}. An index or a mask cannot differ from voxel to voxel; choose with np.where or np.interp"
        )
    return error


def _prepared(trace: Trace, function: Any) -> Any:
    """A copy of a function that sees the stand-ins, with rewritten code if the trace is merging."""
    function = getattr(function, "py_func", function)  # what numba has compiled
    if library_of(function):
        return _called(function)
    if isinstance(function, functools.partial):
        return functools.partial(_prepared(trace, function.func), *function.args, **function.keywords)
    if isinstance(function, types.MethodType):
        return types.MethodType(_prepared(trace, function.__func__), function.__self__)
    if is_users(type(function)):
        return _prepared(trace, function.__call__)
    if not isinstance(function, types.FunctionType) or not is_users(function) or RUNTIME in function.__globals__:
        return function
    code, names = function.__code__, function.__globals__
    if id(names) not in trace.namespaces:
        copies = {name: _stand_in(value) for name, value in names.items()}
        trace.namespaces[id(names)] = names, BUILTINS | copies | {RUNTIME: _RUNTIME}
    cells = dict(zip(code.co_freevars, map(_cell, function.__closure__ or ())))
    code = rewritten(code, code.co_filename) if trace.merging else code
    closure = tuple(cells[name] for name in code.co_freevars)
    result = types.FunctionType(code, trace.namespaces[id(names)][1], None, function.__defaults__, closure)
    result.__kwdefaults__ = function.__kwdefaults__
    vars(result).update(vars(function))
    return result


def _cell(cell: types.CellType) -> types.CellType:
    """A closure's own cell, unless it holds something that has a stand-in."""
    try:
        stand_in = _stand_in(cell.cell_contents)
    except ValueError:  # the variable has no value yet
        return cell
    return cell if stand_in is cell.cell_contents else types.CellType(stand_in)


class _Module:
    """A module whose functions are replaced by their stand-ins."""

    def __init__(self, module: types.ModuleType) -> None:
        self._module = module

    def __getattr__(self, name: str) -> Any:
        return _stand_in(getattr(self._module, name))


def _stand_in(value: Any) -> Any:
    """What a global name means in a traced law. Classes and ufuncs stay, since they are more than callable."""
    if isinstance(value, types.ModuleType):
        is_known = is_users(value) or value.__name__.partition(".")[0] in ("numpy", "scipy", "math")
        return _Module(value) if is_known else value
    return _called(value) if hasattr(type(value), "__get__") or isinstance(value, types.BuiltinFunctionType) else value


def _called(function: Any) -> Any:
    """What a traced law calls in place of ``function``."""
    if not callable(function):
        return function
    if library_of(function):
        return functools.partial(call_library, function)
    inner = getattr(function, "__func__", None) or getattr(function, "py_func", function)
    inner = inner.func if isinstance(inner, functools.partial) else inner
    return (
        traceable(function) if is_users(inner if isinstance(inner, types.FunctionType) else type(inner)) else function
    )


def _raised(error: Any) -> Any:
    trace = CURRENT.get()
    if trace is None or not any(region.taken for region in trace.regions):
        return error
    return Untraceable(
        f"raise and assert cannot depend on a value that differs from voxel to voxel, as {error!r} does; return a "
        "stress of np.nan there, which cuts the increment"
    )


# What rewritten code calls.
_RUNTIME = types.ModuleType(__name__)
vars(_RUNTIME).update(
    merged=merged,
    called=_called,
    entries=entries,
    listed=lambda parts: GuardedList(GuardedGenerator(parts).items()),
    indexable=indexable,
    raised=_raised,
    with_room=with_room,
    GuardedList=GuardedList,
    GuardedGenerator=GuardedGenerator,
)
