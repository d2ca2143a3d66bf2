"""Piecewise linear curves that a kernel looks up in memory, so that it serves any points and any number of them."""

from typing import Any

import numpy as np
from llvmlite import ir
from numpy.typing import NDArray

from rpm_hpc.compiled.real import Real, vector_of
from rpm_hpc.compiled.simd import Buffer, Index

_INT = ir.IntType(32)
_LONG = ir.IntType(64)
_MOST_HALVINGS = 32


class Curve:
    """Linear between the points (``xs``, ``ys``), and level beyond them. The ``xs`` must rise.

    Attributes
    ----------
    segments : [point, 3]; its x, its y, and the slope from there on
    """

    def __init__(self, xs: NDArray, ys: NDArray) -> None:
        self.segments = np.column_stack([xs, ys, np.append(np.diff(ys) / np.diff(xs), 0)])


class CurveTable:
    """The segments of several curves, one after the other."""

    def __init__(self) -> None:
        self._parts, self._length = [np.empty((0, 3))], 0

    def add(self, curve: Curve) -> NDArray:
        """Returns the curve's first segment in the table, and their number."""
        self._parts.append(curve.segments)
        self._length += len(curve.segments)
        return np.array([self._length - len(curve.segments), len(curve.segments)], float)

    def segments(self) -> NDArray:
        return np.concatenate(self._parts)


def stored_curve(segments: Buffer | None, first: Real, count: Real, x: Any) -> Real:
    """The value at ``x`` of the curve that has ``count`` segments from the ``first`` on, by bisection.

    Without ``segments`` the instructions are only good for a fingerprint.
    """
    trace, builder = first.trace, first.trace.builder
    x, places = vector_of(trace, x), ir.VectorType(_INT, trace.vector.count)
    one = trace.constant(1, places)

    def entries(rows: Any, column: int) -> Any:
        if segments is None:
            return builder.sitofp(rows, trace.vector)
        result = trace.constant(0.0)
        for lane in map(_INT, range(places.count)):
            row = Index(builder, builder.zext(builder.extract_element(rows, lane), _LONG))
            entry = builder.extract_element(segments.uniform(row, column).value, _INT(0))
            result = builder.insert_element(result, entry, lane)
        return result

    def halve(variables: list[Any]) -> list[Any]:
        _, low, span = variables
        half = builder.lshr(span, one)
        middle, rest = builder.add(low, half), builder.sub(span, half)
        low = builder.select(builder.fcmp_ordered("<", entries(middle, 0), x), middle, low)
        return [builder.icmp_signed(">", rest, one), low, rest]

    def look_up() -> Real:
        low, span = (builder.fptosi(number.value, places) for number in (first, count))
        _, segment, _ = trace.loop([builder.icmp_signed(">", span, one), low, span], halve, _MOST_HALVINGS)
        x0, y0, slope = (Real(trace, entries(segment, column)) for column in range(3))
        return y0 + slope * np.maximum(Real(trace, x) - x0, 0.0)

    return trace.once(("curve", id(first.value), id(x)), look_up)
