"""Calls a Fortran routine from a traced formula that has one lane, in double precision.

Addresses come as numbers, which hold them exactly, so that a kernel does not depend on where a library was loaded.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from llvmlite import ir
from numba.core import cgutils
from numpy.typing import NDArray

from rpm_hpc.compiled.intrinsics import call
from rpm_hpc.compiled.real import Real, vector_of

_INT, _LONG, _DOUBLE = ir.IntType(32), ir.IntType(64), ir.DoubleType()


def call_by_reference(routine: Real, escape: Real, arguments: Sequence[Any]) -> tuple[Real, list[NDArray]]:
    """An argument is text as bytes, a tuple of integers, or any other sequence of reals.

    Returns 1, or 0 if the routine left by a ``longjmp`` to the buffer at ``escape``; and each real argument afterwards.
    """
    trace, builder = routine.trace, routine.trace.builder
    pointers, lengths = [], []
    for argument in arguments:
        if isinstance(argument, bytes):
            values = [ir.IntType(8)(letter) for letter in argument]
            lengths.append(_LONG(len(argument)))
        else:
            values = [builder.extract_element(vector_of(trace, number), _INT(0)) for number in argument]
            values = [builder.fptosi(value, _INT) for value in values] if isinstance(argument, tuple) else values
        pointers.append(cgutils.alloca_once(builder, values[0].type, len(values)))
        for index, value in enumerate(values):
            builder.store(value, builder.gep(pointers[-1], [_INT(index)]))
    landing = call(builder, "_setjmp", _INT, [_pointer(escape, ir.IntType(8))])
    landing.callee.attributes.add("returns_twice")
    returned = builder.icmp_signed("==", landing, _INT(0))
    with builder.if_then(returned):
        kind = ir.FunctionType(ir.VoidType(), [item.type for item in (*pointers, *lengths)])
        builder.call(_pointer(routine, kind), [*pointers, *lengths])

    def number(value: Any) -> Real:
        return Real(trace, builder.insert_element(trace.constant(0.0), value, _INT(0)))

    after = [
        np.array([number(builder.load(builder.gep(pointer, [_INT(index)]))) for index in range(len(argument))])
        if not isinstance(argument, bytes | tuple)
        else np.empty(0)
        for pointer, argument in zip(pointers, arguments)
    ]
    return number(builder.uitofp(returned, _DOUBLE)), after


def lower_at(address: Real, numbers: Sequence[Real]) -> None:
    """Lowers each entry of the array at ``address`` to its number, where that is less."""
    builder = address.trace.builder
    for index, number in enumerate(numbers):
        entry = builder.gep(_pointer(address, _DOUBLE), [_INT(index)])
        old, new = builder.load(entry), builder.extract_element(number.value, _INT(0))
        builder.store(builder.select(builder.fcmp_ordered("<", new, old), new, old), entry)


def _pointer(address: Real, kind: Any) -> Any:
    builder = address.trace.builder
    return builder.inttoptr(builder.fptoui(builder.extract_element(address.value, _INT(0)), _LONG), kind.as_pointer())
