"""Linear interpolation in a table, for traced numbers and for floats."""

import hashlib
import math
from typing import Any

import numpy as np
from llvmlite import ir
from numpy.typing import ArrayLike, NDArray

from rpm_hpc.compiled.evaluation import Evaluation
from rpm_hpc.compiled.real import Real, as_traced, is_traced, maximum, select
from rpm_hpc.compiled.trace import Trace, Vector

_INT = ir.IntType(32)


def interpolate(x: Any, xs: ArrayLike, ys: ArrayLike) -> Any:
    """``np.interp``: linear between the points of a table, and level beyond its ends. ``x`` may be an array.

    A table of plain numbers is searched by bisection. One with traced numbers costs a comparison for each row.
    """
    xs, ys = (np.array(column, object if is_traced(column) else float) for column in (xs, ys))
    if xs.ndim != 1 or xs.shape != ys.shape or not len(xs) or not (is_traced(xs) or np.all(np.diff(xs) > 0)):
        raise ValueError("a table needs two lists of equal length, the first of which rises")
    if np.ndim(x):
        values = [interpolate(entry, xs, ys) for entry in np.ravel(x)]
        return as_traced(np.array(values).reshape(np.shape(x)))
    fixed = not is_traced((xs, ys))
    if fixed and not isinstance(x, Real):
        return float(np.interp(x, xs, ys))
    x, slopes = maximum(x, xs[0]), np.append(np.diff(ys) / np.diff(xs), 0)
    if fixed and not isinstance(x.trace, Evaluation):
        segment = _bisect(x, xs)
        start, value, slope = (_entries(x.trace, column, segment) for column in (xs, ys, slopes))
    else:
        start, value, slope = xs[0], ys[0], slopes[0]
        for row in zip(xs[1:], ys[1:], slopes[1:]):
            start, value, slope = (select(row[0] < x, new, old) for new, old in zip(row, (start, value, slope)))
    return value + slope * (x - start)


def _bisect(x: Real, xs: NDArray) -> Vector:
    """The number of the last point below ``x``, or 0."""
    trace = x.trace
    places, halvings = ir.VectorType(_INT, trace.vector.count), math.ceil(math.log2(len(xs)))
    starts = np.pad(xs, (0, 2**halvings - len(xs)), constant_values=np.inf)
    segment = trace.constant(0, places)
    for stride in 2 ** np.arange(halvings)[::-1]:
        further = trace.emit("add", segment, trace.constant(int(stride), places))
        segment = trace.emit("select", (_entries(trace, starts, further) < x).mask, further, segment)
    return segment


def _entries(trace: Trace, table: NDArray, places: Vector) -> Real:
    """``table[places]``. The table becomes part of the machine code."""
    builder, element = trace.builder, trace.vector.element
    name = f"table_{element}_{hashlib.sha256(table.tobytes()).hexdigest()[:16]}"
    if name not in builder.module.globals:
        stored = ir.GlobalVariable(builder.module, ir.ArrayType(element, len(table)), name)
        stored.initializer = ir.Constant(stored.value_type, [element(value) for value in table.tolist()])
        stored.global_constant, stored.linkage = True, "internal"
    if (key := (name, id(places))) not in trace.known:
        result = trace.constant(0.0)
        for lane in map(_INT, range(trace.vector.count)):
            pointer = builder.gep(builder.module.globals[name], [_INT(0), builder.extract_element(places, lane)])
            result = builder.insert_element(result, builder.load(pointer), lane)
        trace.known[key] = result
    return Real(trace, trace.known[key])
