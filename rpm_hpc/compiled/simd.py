"""Turns plain Python arithmetic into vector instructions inside a numba kernel.

A function under :func:`vectorised` runs once, at compile time, on :class:`Pack` objects that stand
for several neighbouring voxels. Its loops over components and axes unroll and terms that are the
number 0 vanish, so one formula serves every dimension and physics at no cost.
"""

from __future__ import annotations

import contextlib
import functools
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from llvmlite import binding, ir
from numba.core import cgutils, types
from numba.extending import intrinsic
from numpy.typing import DTypeLike

from rpm_hpc.compiled.intrinsics import call, emit_prefetch, expand_by_avx2, has_only_avx2, mangled

#: A :class:`Pack`, or a plain number.
Value = Any

_INT = ir.IntType(32)
# Shuffles are cheap within runs of this size.
_RUN_BYTES = 16
_FEW_ROWS, _FEW_COLUMNS = 4, 2
# No reassociation: formulas take differences of neighbours first, to keep single precision's digits.
_FLAGS = ("contract", "nsz")


def lanes_of(real: DTypeLike, register_bytes: int = 32) -> int:
    """How many numbers make a pack: one register."""
    return register_bytes // np.dtype(real).itemsize


@functools.cache
def widest_register() -> int:
    """In bytes. AVX-512 pays only in kernels that arithmetic limits, and not memory."""
    try:
        return 64 if binding.get_host_cpu_features().get("avx512f") else 32
    except RuntimeError:  # LLVM cannot tell on some systems
        return 32


@dataclass(frozen=True)
class Pack:
    """Several real numbers that are worked on at once."""

    builder: Any
    value: Any

    def __add__(self, other: Value) -> Value:
        return self if other == 0 else self._apply("fadd", self, other)

    def __sub__(self, other: Value) -> Value:
        return self if other == 0 else self._apply("fsub", self, other)

    def __rsub__(self, other: Value) -> Value:
        return self._apply("fsub", other, self)

    def __neg__(self) -> Value:
        return 0 - self

    def __mul__(self, other: Value) -> Value:
        return 0 if other == 0 else self._apply("fmul", self, other)

    __radd__ = __add__
    __rmul__ = __mul__

    def reciprocal(self) -> Pack:
        """1 / x, and 0 where x is 0."""
        zero = self._operand(0)
        is_zero = self.builder.fcmp_ordered("==", self.value, zero)
        return Pack(self.builder, self.builder.select(is_zero, zero, self._apply("fdiv", 1, self).value))

    def converted(self, real: DTypeLike) -> Pack:
        """In the precision ``real``."""
        element = ir.FloatType() if np.dtype(real) == np.float32 else ir.DoubleType()
        if element == self.value.type.element:
            return self
        convert = self.builder.fptrunc if element == ir.FloatType() else self.builder.fpext
        return Pack(self.builder, convert(self.value, ir.VectorType(element, self.value.type.count)))

    def where(self, lanes: Index, otherwise: Value) -> Pack:
        """This pack in the lanes whose bit is set in ``lanes``, and ``otherwise`` in the rest."""
        mask = lanes.as_mask(self.value.type.count)
        return Pack(self.builder, self.builder.select(mask, self.value, self._operand(otherwise)))

    def shuffled(self, following: Pack, order: Iterable[int]) -> Pack:
        """Lanes picked from this pack and the following one, numbered through."""
        picks = [_INT(lane) for lane in order]
        mask = ir.Constant(ir.VectorType(_INT, len(picks)), picks)
        return Pack(self.builder, self.builder.shuffle_vector(self.value, following.value, mask))

    def delayed(self, previous: Pack) -> Pack:
        """Each lane's left neighbour; the first lane's is the last of ``previous``."""
        lanes = self.value.type.count
        return previous.shuffled(self, range(lanes - 1, 2 * lanes - 1))

    def _operand(self, item: Value) -> Any:
        return item.value if isinstance(item, Pack) else _constant(self.value.type, item)

    def _apply(self, operation: str, left: Value, right: Value) -> Pack:
        emit = getattr(self.builder, operation)
        return Pack(self.builder, emit(self._operand(left), self._operand(right), flags=_FLAGS))


@dataclass(frozen=True)
class Index:
    """An integer that is known only when the kernel runs."""

    builder: Any
    value: Any

    def __add__(self, other: Index | int) -> Index:
        return Index(self.builder, self.builder.add(self.value, self._operand(other)))

    def __sub__(self, other: Index | int) -> Index:
        return Index(self.builder, self.builder.sub(self.value, self._operand(other)))

    def __rsub__(self, other: int) -> Index:
        return Index(self.builder, self.builder.sub(self._operand(other), self.value))

    def __mul__(self, other: Index | int) -> Index:
        return Index(self.builder, self.builder.mul(self.value, self._operand(other)))

    __radd__ = __add__
    __rmul__ = __mul__

    def _operand(self, item: Index | int) -> Any:
        return item.value if isinstance(item, Index) else self.value.type(item)

    @contextlib.contextmanager
    def counting(self) -> Iterator[Index]:
        """Makes the block a loop, as ``for index in range(self)`` would."""
        with cgutils.for_range(self.builder, self.value) as loop:
            yield Index(self.builder, loop.index)

    def as_mask(self, lanes: int) -> Any:
        """The lowest bits, one per lane."""
        bits = self.builder.trunc(self.value, ir.IntType(lanes))
        return self.builder.bitcast(bits, ir.VectorType(ir.IntType(1), lanes))


#: One place per axis of a :class:`Buffer`.
Place = Index | int | tuple[Index | int, ...]


class Buffer:
    """A contiguous array. ``buffer[i, j, k]`` is the pack that starts there. Bounds are not checked."""

    def __init__(self, context: Any, builder: Any, kind: Any, value: Any, lanes: int) -> None:
        self._context, self._builder, self._kind, self._lanes = context, builder, kind, lanes
        self._array = context.make_array(kind)(context, builder, value)

    def __getitem__(self, index: Place) -> Pack:
        return Pack(self._builder, self._builder.load(self._pack_pointer(index), align=1))

    def __setitem__(self, index: Place, pack: Value) -> None:
        pointer = self._pack_pointer(index)
        value = pack.value if isinstance(pack, Pack) else _constant(pointer.type.pointee, pack)
        self._builder.store(value, pointer, align=1)

    def prefetch(self, index: Place) -> None:
        """Start loading that entry's cache line, which may lie outside the array."""
        emit_prefetch(self._builder, self._pointer(index))

    def uniform(self, *index: Index | int) -> Pack:
        """One entry, in every lane."""
        return self._assemble([self._builder.load(self._pointer(index))] * self._lanes)

    def number(self, *index: Index | int) -> Index:
        """One entry of an array of ``np.intp``."""
        return Index(self._builder, self._builder.load(self._pointer(index)))

    def lookup(self, rows: Buffer, index: tuple[Index, ...], column: int) -> Pack:
        """``self[row, column]`` for each lane's row in the pack ``rows[index]``."""
        return self._assemble([self._builder.load(self._pointer((row, column))) for row in rows._indices(index)])

    def lookup_row(self, rows: Buffer, index: tuple[Index, ...], columns: int) -> list[Pack]:
        """:meth:`lookup` of the first ``columns``. Runs of them are loaded whole and transposed, which is quicker."""
        if 0 < columns <= _FEW_COLUMNS:
            return self._lookup_narrow(rows, index, columns)
        width = _RUN_BYTES * 8 // self._kind.dtype.bitwidth
        packs: list[Pack] = []
        while self._lanes >= width and columns - len(packs) >= width:
            packs += self._transposed(rows._indices(index), len(packs), width)
        return packs + [self.lookup(rows, index, column) for column in range(len(packs), columns)]

    def _lookup_narrow(self, rows: Buffer, index: tuple[Index, ...], columns: int) -> list[Pack]:
        """Most cells have only a few isotropic phases, and choosing among those is quicker than any gathering."""
        builder, height = self._builder, self._builder.extract_value(self._array.shape, 0)
        with builder.if_else(builder.icmp_signed("<=", height, height.type(_FEW_ROWS))) as (few, many):
            with few:
                chosen = self._choose(rows[index].value, Index(builder, height), columns), builder.block
            with many:
                gathered = [self.lookup(rows, index, column) for column in range(columns)], builder.block
        merged = [builder.phi(pack.value.type) for pack in chosen[0]]
        for packs, origin in (chosen, gathered):
            for node, pack in zip(merged, packs):
                node.add_incoming(pack.value, origin)
        return [Pack(builder, node) for node in merged]

    def _choose(self, rows: Any, height: Index, columns: int) -> list[Pack]:
        builder, values = self._builder, [self.uniform(0, column).value for column in range(columns)]
        for row in range(1, _FEW_ROWS):
            here = builder.icmp_unsigned("==", rows, ir.Constant(rows.type, [row] * self._lanes))
            number = height.value.type(row)
            inside = Index(
                builder, builder.select(builder.icmp_signed("<", number, height.value), number, number.type(0))
            )
            values = [builder.select(here, self.uniform(inside, c).value, value) for c, value in enumerate(values)]
        return [Pack(builder, value) for value in values]

    def _indices(self, index: tuple[Index, ...]) -> list[Index]:
        """The whole numbers in the pack that starts there."""
        builder = self._builder
        entries = (builder.load(self._pointer((*index[:-1], index[-1] + lane))) for lane in range(self._lanes))
        return [Index(builder, builder.zext(entry, cgutils.intp_t)) for entry in entries]

    def _transposed(self, rows: list[Index], first: int, width: int) -> list[Pack]:
        """``width`` columns from ``first`` on, by shuffles that stay within runs of that many lanes."""
        builder, run = self._builder, ir.VectorType(self._context.get_data_type(self._kind.dtype), width)
        packs = []
        for offset in range(width):
            pointers = [builder.bitcast(self._pointer((row, first)), run.as_pointer()) for row in rows[offset::width]]
            parts = [Pack(builder, builder.load(pointer, align=1)) for pointer in pointers]
            while len(parts) > 1:
                parts = [a.shuffled(b, range(2 * a.value.type.count)) for a, b in zip(parts[::2], parts[1::2])]
            packs += parts
        half = width // 2
        low = [lane // width * width + lane % width // 2 + lane % 2 * self._lanes for lane in range(self._lanes)]
        for _ in range(width.bit_length() - 1):  # so many perfect shuffles are a transposition
            pairs = zip(packs[:half], packs[half:])
            packs = [a.shuffled(b, [lane + shift for lane in low]) for a, b in pairs for shift in (0, half)]
        return packs

    def expanded(self, index: Place, lanes: Index) -> Pack:
        """Consecutive entries from ``index`` on, in the lanes whose bit is set in ``lanes``; zero in the rest."""
        vector = self._pack_pointer(index).type.pointee
        if self._lanes * self._kind.dtype.bitwidth == 256 and has_only_avx2(self._context):
            entries = expand_by_avx2(self._builder, self._pack_pointer(index), lanes.value)
            return Pack(self._builder, entries).where(lanes, 0)
        arguments = [self._pointer(index), lanes.as_mask(self._lanes), _constant(vector, 0)]
        return Pack(self._builder, call(self._builder, f"llvm.masked.expandload.{mangled(vector)}", vector, arguments))

    def compress(self, index: Place, lanes: Index, pack: Pack) -> None:
        """The inverse of :meth:`expanded`."""
        arguments = [pack.value, self._pointer(index), lanes.as_mask(self._lanes)]
        call(self._builder, f"llvm.masked.compressstore.{mangled(pack.value.type)}", ir.VoidType(), arguments)

    def _assemble(self, entries: list[Any]) -> Pack:
        value = ir.Constant(ir.VectorType(entries[0].type, self._lanes), ir.Undefined)
        for lane, entry in enumerate(entries):
            value = self._builder.insert_element(value, entry, _INT(lane))
        return Pack(self._builder, value)

    def _pointer(self, index: Place) -> Any:
        parts = index if isinstance(index, tuple) else (index,)
        values = [part.value if isinstance(part, Index) else cgutils.intp_t(part) for part in parts]
        return cgutils.get_item_pointer(self._context, self._builder, self._kind, self._array, values)

    def _pack_pointer(self, index: Place) -> Any:
        vector = ir.VectorType(self._context.get_data_type(self._kind.dtype), self._lanes)
        return self._builder.bitcast(self._pointer(index), vector.as_pointer())


def vectorised(lanes: int) -> Callable[[Callable[..., None]], Any]:
    """Make a function of :class:`Buffer` and :class:`Index` arguments callable from a kernel."""

    def decorate(body: Callable[..., None]) -> Any:
        def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            def wrap(kind: Any, value: Any) -> Buffer | Index:
                if isinstance(kind, types.Array):
                    return Buffer(context, builder, kind, value, lanes)
                return Index(builder, context.cast(builder, value, kind, types.intp))

            # The loop is already vectorised; unrolling and splitting it would only double the time to compile.
            builder.function.attributes.add("optsize")
            body(*map(wrap, signature.args[0], cgutils.unpack_tuple(builder, arguments[0])))
            return context.get_dummy_value()

        def declare(typing_context: Any, *arguments: Any) -> Any:
            return types.void(types.StarArgTuple.from_types(arguments)), emit

        return intrinsic(declare)

    return decorate


def _constant(vector: Any, number: float) -> Any:
    return ir.Constant(vector, [vector.element(float(number))] * vector.count)
