"""What a law calls in place of the functions of numpy, scipy and math while it is traced.

numpy's own functions serve for traced numbers wherever they only move them or do arithmetic. The others are here.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from rpm_hpc.compiled import linalg
from rpm_hpc.compiled.real import TracedArray, Untraceable, as_plain, as_traced, is_traced, select, where
from rpm_hpc.compiled.rewriting.guarded import GuardedList, sum_of
from rpm_hpc.compiled.rewriting.masks import Selection
from rpm_hpc.compiled.tables import interpolate
from rpm_hpc.compiled.trace import CURRENT


def _array(item: Any) -> Any:
    return np.asarray(item, object).view(TracedArray)


def _where(condition: Any, *choices: Any) -> Any:
    return where(condition, *choices) if choices else _nonzero(condition)


def _nonzero(a: Any) -> Any:
    mask = _array(a).astype(bool)
    return (Selection(mask, np.arange(len(mask))),) if mask.ndim == 1 else np.nonzero(np.asarray(mask).astype(bool))


def _select(condlist: Any, choicelist: Any, default: Any = 0) -> Any:
    for condition, choice in reversed(list(zip(condlist, choicelist, strict=True))):
        default = where(condition, choice, default)
    return default


def _interp(x: Any, xp: Any, fp: Any, left: Any = None, right: Any = None) -> Any:
    y = interpolate(x, xp, fp)
    y = y if left is None else where(_array(x) < xp[0], left, y)
    return y if right is None else where(_array(x) > xp[-1], right, y)


def _norm(x: Any, ord: Any = None, axis: Any = None, keepdims: bool = False) -> Any:
    x, along = _array(x), {"axis": axis, "keepdims": keepdims}
    if ord in (None, "fro"):
        return np.sqrt(np.sum(x * x, **along))
    if x.ndim > 1 and not isinstance(axis, int):
        return np.linalg.norm(x, ord, **along)
    if abs(ord) == math.inf:
        return (np.max if ord > 0 else np.min)(abs(x), **along)
    return np.sum(abs(x) ** ord, **along) ** (1 / ord)


def _argmax(a: Any) -> Any:
    place, best = 0, np.ravel(a)[0]
    for index, entry in enumerate(np.ravel(a)):
        place, best = select(entry > best, index, place), select(entry > best, entry, best)
    return place


def _isclose(a: Any, b: Any, rtol: float = 1e-5, atol: float = 1e-8) -> Any:
    return abs(_array(a) - b) <= atol + rtol * abs(_array(b))


def _nan_to_num(x: Any, *, nan: float = 0.0, posinf: Any = None, neginf: Any = None) -> Any:
    x, trace = _array(x), CURRENT.get()
    largest = float(trace.limits.max if trace else np.finfo(float).max)
    low, high = -largest if neginf is None else neginf, largest if posinf is None else posinf
    return _select([x != x, x == -math.inf, x == math.inf], [nan, low, high], x)


def _on_an_array(function: Callable[..., Any]) -> Callable[..., Any]:
    return lambda first, *rest, **options: function(_array(first), *rest, **options)


def _of_objects(function: Callable[..., Any]) -> Callable[..., Any]:
    return lambda first, dtype=None, **options: function(first, object, **options)


_POWERS = ("sqrt", "cbrt", "fabs", "exp", "exp2", "expm1", "log1p", "log2", "log10")
_ANGULAR = ("sin", "cos", "tan", "sinh", "cosh", "tanh")
_OTHERS = ("copysign", "isnan", "isinf", "isfinite", "degrees", "radians")
_MAKERS = (np.zeros, np.ones, np.full, np.zeros_like, np.ones_like, np.full_like)
_REDUCTIONS = (np.sum, np.max, np.min, np.amax, np.amin, np.ptp, np.any, np.all)

# These take over when an argument is traced.
_STAND_INS: dict[Any, Callable[..., Any]] = {
    **{getattr(math, name): getattr(np, name) for name in (*_POWERS, *_ANGULAR, *_OTHERS)},
    **{getattr(math, f"a{name}"): getattr(np, f"arc{name}") for name in (*_ANGULAR, "tan2")},
    math.pow: np.power,
    math.hypot: lambda *sides: _norm(sides),
    math.log: lambda x, base=None: np.log(x) if base is None else np.log(x) / np.log(base),
    math.erf: lambda x: x.erf(),
    math.erfc: lambda x: x.erfc(),
    math.isclose: lambda a, b, rel_tol=1e-9, abs_tol=0.0: (
        abs(a - b) <= np.maximum(rel_tol * np.maximum(abs(a), abs(b)), abs_tol)
    ),
    **{function: _on_an_array(function) for function in (*_REDUCTIONS, np.clip)},
    **{function: _of_objects(function) for function in (np.array, np.asarray, np.asanyarray)},
    **{getattr(np.linalg, name): getattr(linalg, name) for name in ("solve", "inv", "det", "eigh", "eigvalsh")},
    np.linalg.norm: _norm,
    np.sort: linalg.sort,
    np.where: _where,
    np.nonzero: _nonzero,
    np.flatnonzero: lambda a: _nonzero(np.ravel(a))[0],
    np.select: _select,
    np.interp: _interp,
    np.argmax: lambda a, axis=None: _argmax(a) if axis is None else np.apply_along_axis(_argmax, axis, a),
    np.argmin: lambda a, axis=None: _STAND_INS[np.argmax](-_array(a), axis),
    np.count_nonzero: lambda a, axis=None: np.sum(_array(a) != 0, axis),
    np.isclose: _isclose,
    np.allclose: lambda *pair, **tolerances: np.all(_isclose(*pair, **tolerances)),
    np.nan_to_num: _nan_to_num,
}
_REMEDIES = {
    "numpy.linalg": "use solve, det, inv, norm, and for a symmetric matrix eigh or eigvalsh, of np.linalg",
    "scipy": "use newton() of rpm_hpc.compiled.control for a root, np.interp for a table, and np.linalg for a matrix",
    "": "write it with arithmetic, np.where and numpy's elementary functions",
}


def library_of(function: Any) -> str:
    """The module of a function of numpy, scipy or math, or of an array's method. It is empty for any other."""
    if isinstance(getattr(function, "__self__", None), np.ndarray):
        return "numpy"
    name = getattr(function, "__module__", None) or type(function).__module__
    return name if name.partition(".")[0] in ("numpy", "scipy", "math") else ""


def with_room(item: Any) -> Any:
    """A copy of an array of floats that can take traced numbers, in code that merges its branches."""
    trace = CURRENT.get()
    has_floats = isinstance(item, np.ndarray) and item.ndim and item.dtype == float
    return as_traced(item.astype(object) if has_floats and trace and trace.merging else item)


def call_library(function: Callable[..., Any], /, *arguments: Any, **options: Any) -> Any:
    """Call a function of numpy, scipy or math, or its stand-in. A new array can afterwards take traced numbers."""
    given = [*arguments, *options.values()]
    if function in (np.sum, math.fsum) and len(given) == 1 and isinstance(given[0], GuardedList):
        return np.sum(sum_of(given[0]))
    traced, library = is_traced(given), library_of(function)
    if function is math.fsum:
        return sum_of(*arguments)
    if function is np.dot and any(isinstance(item, Selection) for item in given):
        return np.matmul(*arguments)
    if (
        traced
        and isinstance(function, np.vectorize)
        and not options
        and not function.excluded
        and not function.signature
    ):
        return as_traced(np.frompyfunc(function.pyfunc, len(arguments), 1)(*map(np.asarray, arguments)))
    if traced and function in _STAND_INS:
        return as_traced(_STAND_INS[function](*arguments, **options))
    if traced and isinstance(function, np.ufunc):
        return function(*(_array(x) if isinstance(x, list | tuple) else x for x in arguments), **options)
    trace = CURRENT.get()
    emitted = len(trace.origins) if trace else 0
    try:
        try:
            result = function(*arguments, **options)
        except (TypeError, ValueError, AttributeError):
            if traced or not any(isinstance(item, TracedArray) for item in given):
                raise
            result = function(*map(as_plain, arguments), **{key: as_plain(item) for key, item in options.items()})
    except (TypeError, ValueError, AttributeError) as error:
        if library.startswith("scipy"):  # it may have met traced numbers in a function that it was given
            is_the_cause = traced or (trace is not None and len(trace.origins) > emitted)
        else:
            is_the_cause = traced and not isinstance(error.__cause__ or error, ValueError)
        if not is_the_cause:
            raise
        name = f"{library.partition('._')[0]}.{getattr(function, '__name__', type(function).__name__)}"
        remedy = next(text for start, text in _REMEDIES.items() if library.startswith(start))
        raise Untraceable(f"{name} cannot take these values, which differ from voxel to voxel; {remedy}") from None
    if not isinstance(result, np.ndarray) or result.base is not None or any(result is item for item in given):
        return as_traced(result)
    if function in _MAKERS and result.dtype.kind in "bi" and trace and trace.merging:
        return as_traced(np.fromiter(result.flat, object).reshape(result.shape))
    return with_room(result)
