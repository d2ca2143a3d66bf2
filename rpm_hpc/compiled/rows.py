"""Copies rows of numbers inside a kernel, and asks memory for them early."""

from typing import Any

from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic

from rpm_hpc.compiled.intrinsics import emit_prefetch

_INT = ir.IntType(32)
_CACHE_LINE = 64


@intrinsic
def copy_row(typing_context: Any, source: Any, target: Any, count: Any) -> Any:
    """``target[:count] = source[:count]`` for contiguous rows, at a fraction of the time to compile."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        old, new = (
            context.make_array(kind)(context, builder, row).data for kind, row in zip((source, target), arguments)
        )
        if source.dtype == target.dtype:
            cgutils.raw_memcpy(builder, new, old, arguments[2], context.get_abi_sizeof(old.type.pointee))
        else:
            with cgutils.for_range(builder, arguments[2]) as loop:
                value = context.cast(builder, builder.load(builder.gep(old, [loop.index])), source.dtype, target.dtype)
                builder.store(value, builder.gep(new, [loop.index]))
        return context.get_dummy_value()

    return types.void(source, target, types.intp), emit


@intrinsic
def stream_row(typing_context: Any, source: Any, target: Any, count: Any, source_ahead: Any, target_ahead: Any) -> Any:
    """:func:`copy_row` within one type, which also starts loading what lies so many bytes ahead of either row."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        rows = [context.make_array(kind)(context, builder, row) for kind, row in zip((source, target), arguments)]
        old, new = (builder.bitcast(row.data, cgutils.voidptr_t) for row in rows)
        size = builder.mul(arguments[2], cgutils.intp_t(context.get_abi_sizeof(rows[0].data.type.pointee)))
        line, kind = cgutils.intp_t(_CACHE_LINE), ir.VectorType(_INT, _CACHE_LINE // 4).as_pointer()

        def copy_line(at: Any) -> None:
            places = [builder.gep(start, [at]) for start in (old, new)]
            for place, ahead in zip(places, arguments[3:]):
                emit_prefetch(builder, builder.gep(place, [ahead]))
            content = builder.load(builder.bitcast(places[0], kind), align=1)
            builder.store(content, builder.bitcast(places[1], kind), align=1)

        builder.function.attributes.add("optsize")
        with builder.if_else(builder.icmp_signed("<", size, line)) as (short, long):
            with short:
                cgutils.raw_memcpy(builder, new, old, size, 1)
            with long:
                last = builder.sub(size, line)  # it may overlap the one before
                with cgutils.for_range_slice(builder, cgutils.intp_t(0), last, line) as (at, _):
                    copy_line(at)
                copy_line(last)
        return context.get_dummy_value()

    if source.dtype != target.dtype:
        return None  # numba then reports a typing error
    return types.void(source, target, types.intp, types.intp, types.intp), emit


@intrinsic
def prefetch(typing_context: Any, row: Any, index: Any) -> Any:
    """Start loading the cache line of ``row[index]``, which may lie outside the array."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        start = context.make_array(row)(context, builder, arguments[0]).data
        emit_prefetch(builder, builder.gep(start, [arguments[1]]))
        return context.get_dummy_value()

    return types.void(row, types.intp), emit
