"""Calls of LLVM's intrinsics. Arguments and results are LLVM's own values."""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba.core import cgutils

_INT = ir.IntType(32)
# An AVX2 register, as words of 32 bits.
_WORDS = ir.VectorType(_INT, 8)


def call(builder: Any, name: str, result: Any, arguments: list[Any]) -> Any:
    """Emit a call of one of LLVM's intrinsics, or of the C library."""
    kind = ir.FunctionType(result, [argument.type for argument in arguments])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), arguments)


def mangled(vector: Any) -> str:
    """A vector type as it stands in an intrinsic's name."""
    return f"v{vector.count}{vector.element.intrinsic_name}"


def emit_prefetch(builder: Any, pointer: Any) -> None:
    address = builder.bitcast(pointer, cgutils.voidptr_t)
    call(builder, "llvm.prefetch.p0", ir.VoidType(), [address, _INT(0), _INT(3), _INT(1)])  # read, every cache, data


def has_only_avx2(context: Any) -> bool:
    """Whether the code is compiled for a processor with AVX2 and without AVX-512."""
    *_, features = context.codegen().magic_tuple()
    return "+avx2" in features.split(",") and "+avx512f" not in features.split(",")


def expand_by_avx2(builder: Any, pointer: Any, bits: Any) -> Any:
    """Consecutive entries from a vector's ``pointer``, in the lanes whose bit is set. The other lanes are arbitrary.

    It takes one load and one permutation, where LLVM's expanding load would branch on every lane.
    """
    vector = pointer.type.pointee
    width = _WORDS.count // vector.count

    def everywhere(number: Any) -> Any:
        first = builder.insert_element(ir.Constant(_WORDS, ir.Undefined), builder.trunc(number, _INT), _INT(0))
        return builder.shuffle_vector(first, first, ir.Constant(_WORDS, [0] * _WORDS.count))

    def per_word(value: Callable[[int, int], int]) -> Any:
        """``value(lane, word within it)``."""
        return ir.Constant(_WORDS, [value(*divmod(word, width)) for word in range(_WORDS.count)])

    # Only words with a negative mask are read, since the array may end after the last entry that is needed.
    mask = builder.sub(per_word(lambda lane, _: lane), everywhere(builder.ctpop(bits)))
    entries = call(builder, "llvm.x86.avx2.maskload.d.256", _WORDS, [builder.bitcast(pointer, cgutils.voidptr_t), mask])
    # A lane's entry comes after those of the set bits below its own.
    below = builder.and_(everywhere(bits), per_word(lambda lane, _: (1 << lane) - 1))
    first_word = builder.mul(call(builder, "llvm.ctpop.v8i32", _WORDS, [below]), per_word(lambda *_: width))
    sources = builder.add(first_word, per_word(lambda _, word: word))
    return builder.bitcast(call(builder, "llvm.x86.avx2.permd", _WORDS, [entries, sources]), vector)
