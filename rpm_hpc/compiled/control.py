"""Branches, iteration and look-up on numbers that differ from voxel to voxel. The last two also take floats."""

import hashlib
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from llvmlite import ir
from numpy.typing import ArrayLike

from rpm_hpc.compiled.real import Real, vector_of
from rpm_hpc.compiled.trace import Trace, Vector

_MOST_BRANCHES = 128
_MOST_NEWTON_STEPS = 60
# Newton's method doubles the digits at each step, so one this small, relative to the root, is the last that counts.
_LAST_STEP = {"single": 2e-5, "double": 1e-10}
_INT = ir.IntType(32)


def all_branches(trace: Trace, formula: Callable[[], Sequence[Any]]) -> list[Real]:
    """Run ``formula`` once for each way through its ``if`` statements, and give each lane the numbers of its own."""
    outer, forks = trace.decide, 0

    def follow(taken: dict[int, bool]) -> list[Vector]:
        met: list[Vector] = []

        def decide(condition: Vector) -> bool:
            nonlocal forks
            if id(condition) not in taken:
                forks += 1
                if forks >= _MOST_BRANCHES:
                    raise TypeError(
                        f"there are more than {_MOST_BRANCHES} ways through the conditions; replace a while loop with "
                        "newton(), and max or min with np.maximum or np.minimum"
                    )
                met.append(condition)
                taken[id(condition)] = True
            return taken[id(condition)]

        trace.decide = decide
        result = [vector_of(trace, number) for number in formula()]
        for condition in reversed(met):
            del taken[id(condition)]
            other = follow(taken | {id(condition): False})
            result = [a if a is b else trace.emit("select", condition, a, b) for a, b in zip(result, other)]
        return result

    try:
        return [Real(trace, value) for value in follow({})]
    finally:
        trace.decide = outer


def newton(equation: Callable[[Any], tuple[Any, Any]], start: Any) -> Any:
    """The root of an equation in one unknown; NaN where it is not found, which cuts the increment.

    ``equation(x)`` gives the residual and its derivative. The last step is small beside the root, so choose an
    unknown that is not near zero, such as a stress.
    """
    traced = [item for item in (start, *equation(start)) if isinstance(item, Real)]
    if traced:
        return _traced_newton(traced[0].trace, equation, start)
    root = start
    for _ in range(_MOST_NEWTON_STEPS):
        residual, slope = equation(root)
        root, step = root - residual / slope, residual / slope
        if not abs(step) > _LAST_STEP["double"] * abs(root):
            return root
    return math.nan


def _traced_newton(trace: Trace, equation: Callable[[Any], tuple[Any, Any]], start: Any) -> Real:
    builder, first = trace.builder, vector_of(trace, start)
    # Another way through the law may come by here again, and must then meet the same conditions after it.
    key = ("newton", id(first), *(id(vector_of(trace, item)) for item in equation(start)))
    if key in trace.known:
        return Real(trace, trace.known[key])
    before, loop, after = builder.block, builder.append_basic_block(), builder.append_basic_block()
    builder.branch(loop)
    builder.position_at_end(loop)
    root, count = builder.phi(trace.vector), builder.phi(_INT)
    trace.known = trace.known.new_child()
    residual, slope = all_branches(trace, lambda: equation(Real(trace, root)))
    step = residual / slope
    better = Real(trace, root) - step
    moving = abs(step) > _LAST_STEP["single" if trace.single else "double"] * abs(better)
    trace.known = trace.known.parents
    for node, initial, following in ((root, first, better.value), (count, _INT(1), builder.add(count, _INT(1)))):
        node.add_incoming(initial, before)
        node.add_incoming(following, builder.block)
    lanes = ir.IntType(trace.vector.count)
    any_moving = builder.icmp_unsigned("!=", builder.bitcast(moving.value, lanes), lanes(0))
    builder.cbranch(builder.and_(any_moving, builder.icmp_signed("<", count, _INT(_MOST_NEWTON_STEPS))), loop, after)
    builder.position_at_end(after)
    trace.known[key] = trace.emit("select", moving.value, math.nan, better.value)
    return Real(trace, trace.known[key])


def interpolate(x: Any, xs: ArrayLike, ys: ArrayLike) -> Any:
    """``np.interp``: linear between the points of a fixed table, and level beyond its ends."""
    if traced := [item for item in (*np.ravel(xs), *np.ravel(ys)) if isinstance(item, Real)]:
        trace = traced[0].trace
        rows = [[vector_of(trace, item) for item in row] for row in zip(xs, ys, [*np.diff(ys) / np.diff(xs), 0.0])]
        x, row = traced[0].larger(x, xs[0]), rows[0]
        for other in rows[1:]:
            row = [trace.choose(other[0], "<", x.value, new, old) for new, old in zip(other, row)]
        start, value, slope = (Real(trace, item) for item in row)
        return value + slope * (x - start)
    xs, ys = np.array(xs, float), np.array(ys, float)
    if xs.ndim != 1 or xs.shape != ys.shape or not len(xs) or not np.all(np.diff(xs) > 0):
        raise ValueError("a table needs two lists of equal length, the first of which rises")
    if not isinstance(x, Real):
        return float(np.interp(x, xs, ys))
    trace, x = x.trace, x.larger(x, xs[0])
    places, halvings = ir.VectorType(_INT, trace.vector.count), math.ceil(math.log2(len(xs)))
    starts = np.pad(xs, (0, 2**halvings - len(xs)), constant_values=np.inf)
    segment = trace.constant(0, places)
    for stride in 2 ** np.arange(halvings)[::-1]:
        further = trace.emit("add", segment, trace.constant(int(stride), places))
        segment = trace.emit("select", (_entries(trace, starts, further) < x).value, further, segment)
    slopes = np.append(np.diff(ys) / np.diff(xs), 0)
    return _entries(trace, ys, segment) + _entries(trace, slopes, segment) * (x - _entries(trace, xs, segment))


def _entries(trace: Trace, table: np.ndarray, places: Vector) -> Real:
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


def fingerprint(formula: Callable[[list[Real]], Sequence[Any]], inputs: int) -> str:
    """Changes with anything that changes what ``formula`` computes. Raises what it raises."""
    vector, module = ir.VectorType(ir.DoubleType(), 1), ir.Module()
    function = ir.Function(module, ir.FunctionType(ir.VoidType(), [vector] * inputs), "formula")
    trace = Trace(ir.IRBuilder(function.append_basic_block()), vector)
    results = all_branches(trace, lambda: formula([Real(trace, argument) for argument in function.args]))
    text = str(module) + " ".join(result.value.get_reference() for result in results)
    return hashlib.sha256(text.encode()).hexdigest()
