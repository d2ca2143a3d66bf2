"""The instructions that a formula has emitted so far, with the functions that processors lack.

LLVM would call the C library once per lane for exp and log, which takes ten times as long as these series.
"""

import math
from collections import ChainMap
from typing import Any

import numpy as np
from llvmlite import ir

from rpm_hpc.compiled.intrinsics import call, mangled

#: An LLVM value that holds one number per lane.
Vector = Any

# ln 2 in two parts, the first so short that its product with an exponent is exact.
_LN2_HIGH = 355 / 512
_LN2_LOW = -2.1219444005469058e-4


class Trace:
    """Emits each distinct instruction once, so that running a formula again for another branch costs little.

    Attributes
    ----------
    decide : answers ``if condition:``; see :func:`rpm_hpc.compiled.control.all_branches`
    known : the instructions that may be used again
    """

    def __init__(self, builder: Any, vector: Any) -> None:
        self.builder, self.vector = builder, vector
        self.single = vector.element == ir.FloatType()
        self.limits = np.finfo(np.float32 if self.single else np.float64)
        self.integers = ir.VectorType(ir.IntType(self.limits.bits), vector.count)
        self.known: ChainMap[tuple[Any, ...], Vector] = ChainMap()
        self.decide: Any = None
        self._constants: dict[str, Vector] = {}

    def constant(self, number: float, kind: Any = None) -> Vector:
        kind = kind or self.vector
        key = f"{number!r} {kind}"
        if key not in self._constants:
            self._constants[key] = ir.Constant(kind, [kind.element(number)] * kind.count)
        return self._constants[key]

    def emit(self, operation: str, *operands: Any) -> Vector:
        """An instruction of llvmlite's builder, or an intrinsic. A float stands for itself in every lane."""
        operands = tuple(self.constant(item) if isinstance(item, float) else item for item in operands)
        key = (operation, *(item if isinstance(item, str) else id(item) for item in operands))
        if key not in self.known:
            if operation.startswith("llvm."):
                self.known[key] = call(self.builder, f"{operation}.{mangled(self.vector)}", self.vector, [*operands])
            elif operation in ("fadd", "fsub", "fmul"):
                self.known[key] = getattr(self.builder, operation)(*operands, flags=("contract", "nsz"))
            else:
                self.known[key] = getattr(self.builder, operation)(*operands)
        return self.known[key]

    def choose(self, left: Any, comparison: str, right: Any, then: Any, otherwise: Any) -> Vector:
        """``then if left <comparison> right else otherwise``, which is the latter for a NaN."""
        return self.emit("select", self.emit("fcmp_ordered", comparison, left, right), then, otherwise)

    def from_library(self, name: str, *operands: Vector) -> Vector:
        """A function of the C library, lane by lane."""
        if (key := (name, *map(id, operands))) not in self.known:
            builder, result = self.builder, self.constant(0.0)
            for lane in map(ir.IntType(32), range(self.vector.count)):
                arguments = [builder.extract_element(operand, lane) for operand in operands]
                value = call(builder, f"{name}f" if self.single else name, self.vector.element, arguments)
                result = builder.insert_element(result, value, lane)
            self.known[key] = result
        return self.known[key]

    def exp(self, x: Vector) -> Vector:
        """2^n exp(r), with x = n ln 2 + r."""
        emit, limits = self.emit, self.limits
        n = emit("llvm.rint", emit("fmul", x, 1 / math.log(2)))
        r = emit("fsub", emit("fsub", x, emit("fmul", n, _LN2_HIGH)), emit("fmul", n, _LN2_LOW))
        series = self._polynomial(r, [1 / math.factorial(k) for k in range(8 if self.single else 14)])
        exponent = emit("add", emit("fptosi", n, self.integers), self._integer(limits.maxexp - 1))
        power = emit("bitcast", emit("shl", exponent, self._integer(limits.nmant)), self.vector)
        result = self.choose(n, "<", float(limits.minexp), 0.0, emit("fmul", series, power))
        result = self.choose(n, ">=", float(limits.maxexp), math.inf, result)
        return self.choose(x, "==", x, result, math.nan)

    def log(self, x: Vector) -> Vector:
        """n ln 2 + 2 atanh((m - 1) / (m + 1)), with x = 2^n m and m near 1."""
        emit, shift = self.emit, self._integer(self.limits.nmant)
        bits = emit("bitcast", x, self.integers)
        lowest = emit("bitcast", math.sqrt(0.5), self.integers)
        n = emit("ashr", emit("sub", bits, lowest), shift)
        m = emit("bitcast", emit("sub", bits, emit("shl", n, shift)), self.vector)
        t = emit("fdiv", emit("fsub", m, 1.0), emit("fadd", m, 1.0))
        series = self._polynomial(emit("fmul", t, t), [2 / (2 * k + 1) for k in range(5 if self.single else 11)])
        result = emit("fadd", emit("fmul", emit("sitofp", n, self.vector), math.log(2)), emit("fmul", t, series))
        result = self.choose(x, "<", float(self.limits.tiny), -math.inf, result)
        result = self.choose(x, "==", math.inf, math.inf, result)
        return self.choose(x, ">=", 0.0, result, math.nan)

    def _polynomial(self, x: Vector, coefficients: list[float]) -> Vector:
        value: Any = coefficients[-1]
        for coefficient in coefficients[-2::-1]:
            value = self.emit("fadd", self.emit("fmul", x, value), coefficient)
        return value

    def _integer(self, number: int) -> Vector:
        return self.constant(int(number), self.integers)
