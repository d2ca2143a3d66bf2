"""The numbers that a material law is run on once, to turn it into vector instructions.

Unlike a :class:`~rpm_hpc.compiled.simd.Pack`, a :class:`Real` acts like a float: it can be compared, raised to a
power, put into numpy's arrays and handed to its functions.
"""

from __future__ import annotations

import numbers
from collections.abc import Callable
from typing import Any

import numpy as np

from rpm_hpc.compiled.trace import Trace, Vector

# Powers up to this whole one are products, which are exact for a negative base too.
_MOST_FACTORS = 64


class Condition:
    """The outcome of a comparison, which differs from voxel to voxel."""

    def __init__(self, trace: Trace, value: Vector) -> None:
        self.trace, self.value = trace, value

    def __bool__(self) -> bool:
        return self.trace.decide(self.value)

    def __and__(self, other: Any) -> Any:
        return other if self else False

    def __or__(self, other: Any) -> Any:
        return True if self else other

    def __invert__(self) -> bool:
        return not self

    __rand__, __ror__ = __and__, __or__


def _arithmetic(operation: str, swapped: bool = False) -> Callable[[Real, Any], Any]:
    def apply(self: Real, other: Any) -> Any:
        if not isinstance(other, Real | numbers.Real):
            return NotImplemented
        if not isinstance(other, Real) and other == 0 and operation in ("fadd", "fmul"):
            return self if operation == "fadd" else 0.0
        operands = self.value, vector_of(self.trace, other)
        return Real(self.trace, self.trace.emit(operation, *(operands[::-1] if swapped else operands)))

    return apply


def _comparison(sign: str) -> Callable[[Real, Any], Any]:
    def apply(self: Real, other: Any) -> Any:
        if not isinstance(other, Real | numbers.Real):
            return NotImplemented
        return Condition(self.trace, self.trace.emit("fcmp_ordered", sign, self.value, vector_of(self.trace, other)))

    return apply


def _intrinsic(name: str) -> Callable[[Real], Real]:
    return lambda self: Real(self.trace, self.trace.emit(f"llvm.{name}", self.value))


def _from_library(name: str) -> Callable[..., Real]:
    def apply(self: Real, *others: Any) -> Real:
        operands = [vector_of(self.trace, operand) for operand in (self, *others)]
        return Real(self.trace, self.trace.from_library(name, *operands))

    return apply


class Real:
    """A number that differs from voxel to voxel. numpy calls the methods that are named like its functions."""

    def __init__(self, trace: Trace, value: Vector) -> None:
        self.trace, self.value = trace, value

    __add__ = __radd__ = _arithmetic("fadd")
    __mul__ = __rmul__ = _arithmetic("fmul")
    __sub__, __rsub__ = _arithmetic("fsub"), _arithmetic("fsub", swapped=True)
    __rtruediv__ = _arithmetic("fdiv", swapped=True)
    __lt__, __le__, __gt__, __ge__, __eq__, __ne__ = map(_comparison, ("<", "<=", ">", ">=", "==", "!="))
    sqrt = _intrinsic("sqrt")
    __abs__ = fabs = _intrinsic("fabs")
    sin, cos, tan, sinh, cosh, tanh = map(_from_library, ("sin", "cos", "tan", "sinh", "cosh", "tanh"))
    arcsin, arccos, arctan, arctan2 = map(_from_library, ("asin", "acos", "atan", "atan2"))
    arcsinh, arccosh, arctanh = map(_from_library, ("asinh", "acosh", "atanh"))
    exp2, expm1, log1p, log2, log10 = map(_from_library, ("exp2", "expm1", "log1p", "log2", "log10"))
    cbrt, hypot = map(_from_library, ("cbrt", "hypot"))

    def __truediv__(self, other: Any) -> Any:
        return self * (1 / float(other)) if isinstance(other, numbers.Real) else _arithmetic("fdiv")(self, other)

    def __neg__(self) -> Real:
        return Real(self.trace, self.trace.emit("fneg", self.value))

    def __pos__(self) -> Real:
        return self

    conjugate = __pos__

    def exp(self) -> Real:
        return Real(self.trace, self.trace.exp(self.value))

    def log(self) -> Real:
        return Real(self.trace, self.trace.log(self.value))

    def __pow__(self, power: Any) -> Any:
        if isinstance(power, Real):
            emit, choose, n = self.trace.emit, self.trace.choose, power.value
            size, half = (power * abs(self).log()).exp().value, emit("fmul", n, 0.5)
            signed = choose(emit("llvm.rint", half), "==", half, size, emit("fneg", size))
            of_negative = choose(emit("llvm.rint", n), "==", n, signed, np.nan)
            return Real(self.trace, choose(n, "==", 0.0, 1.0, choose(self.value, "<", 0.0, of_negative, size)))
        if power == 0:
            return 1.0
        if power == 0.5:
            return self.sqrt()
        if power != int(power) or abs(power) > _MOST_FACTORS:
            return (power * self.log()).exp()
        if power < 0:
            return 1 / self**-power
        if power == 1:
            return self
        return self * self ** (power - 1) if power % 2 else (self * self) ** (power // 2)

    def __rpow__(self, base: float) -> Any:
        return np.exp(self * np.log(base))

    def __bool__(self) -> bool:
        return bool(self != 0)

    def __float__(self) -> float:
        raise TypeError(
            "this value differs from voxel to voxel, so it cannot become a plain number; use numpy's functions on "
            "it, and make an array that is to hold it with np.array([...]) or np.zeros(6, object)"
        )

    __index__ = __float__

    def __array_ufunc__(self, function: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        if function in (np.maximum, np.minimum):
            function = np.frompyfunc(self.larger if function is np.maximum else self.smaller, 2, 1)
        elif function in (np.arctan2, np.hypot) and isinstance(inputs[0], numbers.Real):
            # numpy would look for the method on the plain number.
            inputs = (Real(self.trace, vector_of(self.trace, inputs[0])), *inputs[1:])
        return getattr(function, method)(*(np.asarray(item, object) for item in inputs), **options)

    def larger(self, first: Any, second: Any) -> Real:
        first, second = vector_of(self.trace, first), vector_of(self.trace, second)
        return Real(self.trace, self.trace.choose(first, "<", second, second, first))

    def smaller(self, first: Any, second: Any) -> Real:
        first, second = vector_of(self.trace, first), vector_of(self.trace, second)
        return Real(self.trace, self.trace.choose(first, ">", second, second, first))


def vector_of(trace: Trace, number: Any) -> Vector:
    """The LLVM value of a :class:`Real` or of a plain number."""
    return number.value if isinstance(number, Real) else trace.constant(float(number))
