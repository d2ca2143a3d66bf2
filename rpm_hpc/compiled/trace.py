"""The instructions that a formula has emitted so far, with the functions that processors lack.

LLVM would call the C library once per lane for exp and log, which takes ten times as long as these series.
"""

import math
from collections import ChainMap
from collections.abc import Callable, Sequence
from contextvars import ContextVar
from typing import Any

import numpy as np
from llvmlite import ir

from rpm_hpc.compiled.intrinsics import call, mangled

#: An LLVM value that holds one number per lane.
Vector = Any
#: One pass of a loop: from the variables to their next values. The first is the mask of the lanes that go on.
Pass = Callable[[list[Vector]], list[Vector]]

#: The trace of the formula that is running, if any.
CURRENT: ContextVar["Trace | None"] = ContextVar("trace", default=None)

# ln 2 in two parts, the first so short that its product with an exponent is exact.
_LN2_HIGH = 355 / 512
_LN2_LOW = -2.1219444005469058e-4
_INT = ir.IntType(32)


class Trace:
    """Emits each distinct instruction once, so that running a formula again for another branch costs little.

    Attributes
    ----------
    known : the instructions that may be used again
    origins : by a value's id: the value, its operation or a function that gives its partial derivatives, and its inputs
    regions : the open regions of :mod:`rpm_hpc.compiled.branches`, from the outermost to the innermost
    merging : whether :func:`rpm_hpc.compiled.rewriting.traceable` merges each statement's ways; None outside it
    namespaces : by the id of a module's globals, those globals and their copy with stand-ins
    interrupted : an exception that has left a region before all its ways were run
    shared : the :class:`~rpm_hpc.compiled.rewriting.sharing.SharedArrays` of the function that is being rewritten
    order : how many times the running code will be differentiated
    """

    def __init__(self, builder: Any, vector: Any) -> None:
        self.builder, self.vector = builder, vector
        self.single = vector.element == ir.FloatType()
        self.limits = np.finfo(np.float32 if self.single else np.float64)
        self.integers = ir.VectorType(ir.IntType(self.limits.bits), vector.count)
        self.masks = ir.VectorType(ir.IntType(1), vector.count)
        self.known: ChainMap[tuple[Any, ...], Any] = ChainMap()
        self.origins: dict[int, tuple[Vector, Any, Sequence[Any]]] = {}
        self.regions: list[Any] = []
        self.merging: bool | None = None
        self.namespaces: dict[int, tuple[dict[str, Any], dict[str, Any]]] = {}
        self.interrupted: BaseException | None = None
        self.shared: Any = None
        self.order = 0
        self._constants: dict[tuple[str, str], Vector] = {}

    def decide(self, mask: Vector) -> bool:
        """The answer to ``if condition:`` on the way that is being run."""
        for region in self.regions:
            if id(mask) in region.taken:
                return region.taken[id(mask)][1]
        return self.regions[-1].fork(mask)

    def once(self, key: tuple[Any, ...], make: Callable[[], Any]) -> Any:
        """What ``make`` emits, which is emitted only the first time that ``key`` is met."""
        if key not in self.known:
            self.known[key] = make()
        return self.known[key]

    def record(self, value: Vector, operation: Any, inputs: Sequence[Any]) -> Vector:
        """Note where a value comes from, for differentiation."""
        self.origins[id(value)] = value, operation, inputs
        return value

    def loop(self, start: list[Vector], body: Pass, most: int) -> list[Vector]:
        """Repeat ``body`` in all lanes while any lane goes on, at ``most`` so many times. Returns the variables."""
        builder, before = self.builder, self.builder.block
        inside, after = builder.append_basic_block(), builder.append_basic_block()
        builder.cbranch(self.anywhere(start[0]), inside, after)
        builder.position_at_end(inside)
        count, *variables = nodes = [builder.phi(value.type) for value in (_INT(1), *start)]
        self.known, following = self.known.new_child(), variables
        try:
            following = body(variables)
        finally:  # the loop is closed after an error too, since the formula may be traced anew
            self.known, last = self.known.parents, builder.block
            later = [builder.add(count, _INT(1)), *following]
            again = builder.and_(self.anywhere(following[0]), builder.icmp_signed("<", count, _INT(most)))
            builder.cbranch(again, inside, after)
            builder.position_at_end(after)
            results = [builder.phi(node.type) for node in nodes]
            for node, first, value in zip(nodes + results, 2 * [_INT(1), *start], 2 * later):
                node.add_incoming(first, before)
                node.add_incoming(value, last)
        return [self.record(node, None, ()) for node in results[1:]]

    def anywhere(self, mask: Vector) -> Any:
        """One bit: whether the mask is set in any lane."""
        lanes = ir.IntType(self.vector.count)
        return self.builder.icmp_unsigned("!=", self.builder.bitcast(mask, lanes), lanes(0))

    def constant(self, number: float, kind: Any = None) -> Vector:
        kind = kind or self.vector
        key = repr(number), str(kind)
        if key not in self._constants:
            self._constants[key] = ir.Constant(kind, [kind.element(number)] * kind.count)
        return self._constants[key]

    def emit(self, operation: str, *operands: Any) -> Vector:
        """An instruction of llvmlite's builder, an intrinsic ``llvm.*``, or a function ``libm.*`` of the C library.

        A float stands for itself in every lane.
        """
        operands = tuple(self.constant(item) if isinstance(item, float) else item for item in operands)
        key = (operation, *(item if isinstance(item, str) else id(item) for item in operands))
        return self.once(key, lambda: self.record(self._instruction(operation, operands), operation, operands))

    def copy(self, value: Vector) -> Vector:
        """The same numbers under a new identity."""
        return self.record(self._instruction("fmul", [value, self.constant(1.0)]), lambda: (1,), [value])

    def _instruction(self, operation: str, operands: Sequence[Any]) -> Vector:
        if operation.startswith("llvm."):
            return call(self.builder, f"{operation}.{mangled(self.vector)}", self.vector, [*operands])
        if operation.startswith("libm."):
            return self._from_library(operation.removeprefix("libm."), operands)
        if operation in ("fadd", "fsub", "fmul"):
            return getattr(self.builder, operation)(*operands, flags=("contract", "nsz"))
        return getattr(self.builder, operation)(*operands)

    def choose(self, left: Any, comparison: str, right: Any, then: Any, otherwise: Any) -> Vector:
        """``then if left <comparison> right else otherwise``, which is the latter for a NaN."""
        return self.emit("select", self.emit("fcmp_ordered", comparison, left, right), then, otherwise)

    def _from_library(self, name: str, operands: Sequence[Vector]) -> Vector:
        builder, result = self.builder, self.constant(0.0)
        for lane in map(_INT, range(self.vector.count)):
            arguments = [builder.extract_element(operand, lane) for operand in operands]
            value = call(builder, f"{name}f" if self.single else name, self.vector.element, arguments)
            result = builder.insert_element(result, value, lane)
        return result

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
        return self.record(self.choose(x, "==", x, result, math.nan), "exp", [x])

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
        return self.record(self.choose(x, ">=", 0.0, result, math.nan), "log", [x])

    def _polynomial(self, x: Vector, coefficients: list[float]) -> Vector:
        value: Any = coefficients[-1]
        for coefficient in coefficients[-2::-1]:
            value = self.emit("fadd", self.emit("fmul", x, value), coefficient)
        return value

    def _integer(self, number: int) -> Vector:
        return self.constant(int(number), self.integers)
