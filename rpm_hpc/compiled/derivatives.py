"""Exact derivatives of traced code, by the chain rule over the instructions that it has emitted.

The rule runs forward, so that a NaN in a branch not taken stays there. Derivatives are traced numbers like any
others, and can be differentiated again.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rpm_hpc.compiled.branches import all_branches
from rpm_hpc.compiled.real import Condition, Real, as_traced, select, vector_of
from rpm_hpc.compiled.trace import Trace, Vector

# The partial derivatives of y = f(x, ...) by each input. An infinite slope at x = 0 counts as none, so that a norm has
# a derivative at zero strain, and Newton's method can leave a start of zero.
_PARTIALS: dict[str, Callable[..., Sequence[Any]]] = {
    "fadd": lambda y, a, b: (1, 1),
    "fsub": lambda y, a, b: (1, -1),
    "fmul": lambda y, a, b: (b, a),
    "fdiv": lambda y, a, b: (1 / b, -y / b),
    "fneg": lambda y, x: (-1,),
    "exp": lambda y, x: (y,),
    "log": lambda y, x: (1 / x,),
    "pow": lambda y, x, n: (select((x == 0) & (n < 1), 0, n * x ** (n - 1)), select(x == 0, 0, y * abs(x).log())),
    "llvm.sqrt": lambda y, x: (select(x == 0, 0, 0.5 / y),),
    "llvm.fabs": lambda y, x: (select(x < 0, -1, 1),),
    "libm.cbrt": lambda y, x: (select(x == 0, 0, y / (3 * x)),),
    "libm.hypot": lambda y, a, b: (select(y == 0, 0, a / y), select(y == 0, 0, b / y)),
    "libm.sin": lambda y, x: (x.cos(),),
    "libm.cos": lambda y, x: (-x.sin(),),
    "libm.tan": lambda y, x: (1 + y * y,),
    "libm.sinh": lambda y, x: (x.cosh(),),
    "libm.cosh": lambda y, x: (x.sinh(),),
    "libm.tanh": lambda y, x: (1 - y * y,),
    "libm.asin": lambda y, x: (1 / (1 - x * x).sqrt(),),
    "libm.acos": lambda y, x: (-1 / (1 - x * x).sqrt(),),
    "libm.atan": lambda y, x: (1 / (1 + x * x),),
    "libm.atan2": lambda y, a, b: (b / (a * a + b * b), -a / (a * a + b * b)),
    "libm.asinh": lambda y, x: (1 / (x * x + 1).sqrt(),),
    "libm.acosh": lambda y, x: (1 / (x * x - 1).sqrt(),),
    "libm.atanh": lambda y, x: (1 / (1 - x * x),),
    "libm.exp2": lambda y, x: (y * math.log(2),),
    "libm.expm1": lambda y, x: (y + 1,),
    "libm.log1p": lambda y, x: (1 / (1 + x),),
    "libm.log2": lambda y, x: (1 / math.log(2) / x,),
    "libm.log10": lambda y, x: (1 / math.log(10) / x,),
    "libm.erf": lambda y, x: (2 / math.sqrt(math.pi) * (-x * x).exp(),),
    "libm.erfc": lambda y, x: (-2 / math.sqrt(math.pi) * (-x * x).exp(),),
}

# What is carried forward from the variables to a value, by direction. Zeros are left out.
_Tangent = dict[int, Any]


class Linearisation:
    """A ``function`` that has been run at ``x``, which is a number or an array. It returns a number or an array.

    Attributes
    ----------
    value : what the function has returned, as an array
    """

    def __init__(self, trace: Trace, function: Callable[[Any], Any], x: Any) -> None:
        self._trace, self._shape, shapes = trace, np.shape(x), []
        self._variables = [self._variable(index, entry) for index, entry in enumerate(np.asarray(x, object).flat)]

        def flat() -> Any:
            result = np.asarray(function(as_traced(np.array(self._variables).reshape(self._shape))), object)
            shapes.append(result.shape)
            return result.flat

        trace.order += 1
        try:
            self.value = np.array(all_branches(trace, flat), object).reshape(shapes[0])
        finally:
            trace.order -= 1

    def jacobian(self) -> NDArray:
        """The derivative, with the axes of the value and then those of ``x``."""
        tangents = self._forward([{index: 1.0} for index in range(len(self._variables))], rounding=False)
        rows = [[tangent.get(index, 0.0) for index in range(len(self._variables))] for tangent in tangents]
        return np.array(rows, object).reshape(self.value.shape + self._shape)

    def rounding(self) -> NDArray:
        """A bound on the value's error from rounding ``x`` and all that depends on it, in units of the precision."""
        bounds = self._forward([{0: abs(variable)} for variable in self._variables], rounding=True)
        return np.array([bound.get(0, 0.0) for bound in bounds], object).reshape(self.value.shape)

    def _variable(self, index: int, number: Any) -> Real:
        """A copy of a number, so that other uses of the number count as constant. The compiler removes the copy."""
        trace, value = self._trace, vector_of(self._trace, number)
        key = ("variable", trace.order, index, id(value))
        return Real(trace, trace.once(key, lambda: trace.copy(value)))

    def _forward(self, seeds: list[_Tangent], rounding: bool) -> list[_Tangent]:
        found = {id(variable.value): seed for variable, seed in zip(self._variables, seeds)}
        pending = [entry.value for entry in self.value.flat]
        while pending:
            value = pending.pop()
            if id(value) in found:
                continue
            _, operation, inputs = self._trace.origins.get(id(value), (None, None, ()))
            if operation != "select" and operation not in _PARTIALS and not callable(operation):
                found[id(value)] = {}  # a constant, a condition, or a step function
            elif missing := [item for item in inputs if id(item) not in found]:
                pending += [value, *missing]
            else:
                tangents = [found[id(item)] for item in inputs]
                found[id(value)] = self._chain(value, tangents, rounding) if any(tangents) else {}
        return [found[id(entry.value)] for entry in self.value.flat]

    def _chain(self, value: Vector, tangents: list[_Tangent], rounding: bool) -> _Tangent:
        """The tangent of a value, from those of its inputs."""
        trace = self._trace
        _, operation, inputs = trace.origins[id(value)]
        if operation == "select":
            condition, (_, then, otherwise) = Condition(trace, inputs[0]), tangents
            return {k: select(condition, then.get(k, 0.0), otherwise.get(k, 0.0)) for k in then | otherwise}
        y, xs = Real(trace, value), [Real(trace, item) for item in inputs]
        result: _Tangent = {0: abs(y)} if rounding else {}
        for partial, tangent in zip(operation() if callable(operation) else _PARTIALS[operation](y, *xs), tangents):
            factor = abs(partial) if rounding and tangent else partial
            for k, entry in tangent.items():
                result[k] = result.get(k, 0.0) + _product(factor, entry)
        return result


def _product(a: Any, b: Any) -> Any:
    """``a * b``, without an instruction for a factor of 1."""
    return b if not isinstance(a, Real) and a == 1 else a if not isinstance(b, Real) and b == 1 else a * b


def set_partials(trace: Trace, number: Any, inputs: NDArray, partials: Callable[[], NDArray]) -> None:
    """Declare the derivatives of a number by ``inputs`` in closed form. ``partials`` gives them when they are due."""
    trace.record(vector_of(trace, number), partials, [vector_of(trace, item) for item in inputs])
