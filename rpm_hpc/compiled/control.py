"""What a law may import: iteration, differentiation and look-up on numbers that differ from voxel to voxel.

:func:`newton`, :func:`derivative` and :func:`interpolate` also take floats, so a law can be tested outside the solver.
"""

import hashlib
from collections.abc import Callable, Sequence
from typing import Any

from llvmlite import ir

from rpm_hpc.compiled.branches import all_branches
from rpm_hpc.compiled.real import Real
from rpm_hpc.compiled.roots import derivative, newton
from rpm_hpc.compiled.tables import interpolate
from rpm_hpc.compiled.trace import Trace

__all__ = ["all_branches", "derivative", "fingerprint", "interpolate", "newton"]


def fingerprint(formula: Callable[[list[Real]], Sequence[Any]], inputs: int) -> str:
    """Changes with anything that changes what ``formula`` computes. Raises what it raises."""
    vector, module = ir.VectorType(ir.DoubleType(), 1), ir.Module()
    function = ir.Function(module, ir.FunctionType(ir.VoidType(), [vector] * inputs), "formula")
    trace = Trace(ir.IRBuilder(function.append_basic_block()), vector)
    results = all_branches(trace, lambda: formula([Real(trace, argument) for argument in function.args]))
    text = str(module) + " ".join(result.value.get_reference() for result in results)
    return hashlib.sha256(text.encode()).hexdigest()
