"""A trace that computes at once, so that equations on plain floats are differentiated and solved as in a kernel."""

import math
import operator
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from llvmlite import ir

from rpm_hpc.compiled.trace import Pass, Trace, Vector

_COMPARISONS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge, "==": operator.eq}
_OPERATIONS: dict[str, Callable[..., Any]] = {
    "fadd": operator.add,
    "fsub": operator.sub,
    "fmul": operator.mul,
    "fdiv": operator.truediv,
    "fneg": operator.neg,
    "and_": np.logical_and,
    "or_": np.logical_or,
    "xor": np.logical_xor,
    "not_": np.logical_not,
    "select": lambda condition, then, otherwise: then if condition else otherwise,
    "fcmp_ordered": lambda sign, left, right: _COMPARISONS[sign](left, right),
    "libm.erf": math.erf,
    "libm.erfc": math.erfc,
}


class Evaluation(Trace):
    """Its values are arrays without axes, each of which has an identity of its own as an instruction has."""

    def __init__(self) -> None:
        super().__init__(None, ir.VectorType(ir.DoubleType(), 1))

    def decide(self, mask: Vector) -> bool:
        return bool(mask)

    def once(self, key: tuple[Any, ...], make: Callable[[], Any]) -> Any:
        return make()

    def loop(self, start: list[Vector], body: Pass, most: int) -> list[Vector]:
        variables, earlier = start, self.origins
        for _ in range(most):
            if variables[0]:
                self.origins = dict(earlier)  # what a pass records is of no use after it
                variables = [np.array(value) for value in body(variables)]
        self.origins = earlier
        return variables

    def constant(self, number: float, kind: Any = None) -> Vector:
        return np.array(number)

    def exp(self, x: Vector) -> Vector:
        return self.emit("exp", x)

    def log(self, x: Vector) -> Vector:
        return self.emit("log", x)

    def _instruction(self, operation: str, operands: Sequence[Any]) -> Vector:
        return np.array((_OPERATIONS.get(operation) or getattr(np, operation.rpartition(".")[2]))(*operands))
