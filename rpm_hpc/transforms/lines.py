"""Real transforms of all the lines in a block, in place.

Two packs of neighbouring lines make the real and the imaginary parts of one pack of complex FFTs. Lines along x
are transposed first, so that they too lie side by side.
"""

from collections.abc import Callable

from numpy.typing import NDArray

from rpm_hpc.compiled.kernel import inlined
from rpm_hpc.compiled.simd import Buffer, Index, Pack, vectorised
from rpm_hpc.transforms.butterflies import Complex, butterflies
from rpm_hpc.transforms.recipe import COMMON_RADICES, COPIED
from rpm_hpc.transforms.waves import NOTHING

#: Columns of a layout, which has a row for each axis to transform. Distances count numbers in the flat block.
#: Along x there are OUTER lines. Along another axis there are OUTER runs of PACKS packs, a line to each lane.
STRIDE = 0
OUTER = 1
OUTER_STRIDE = 2
PACKS = 3

#: A pack of complex lines: its array, then the starts of its real and imaginary parts, and the stride.
Lines = tuple[NDArray, tuple[int, int, int]]

# A pair of packs goes through these stages, of which the middle three are a recipe's parts. They share one loop, so
# that the code for combinations and passes is compiled once.
_TRANSPOSE_IN = 0
_FOLD = 1
_CONVOLVE = 2
_UNFOLD = 3
_TRANSPOSE_OUT = 4


def line_transforms(rare_radices: tuple[int, ...], lanes: int) -> Callable[..., None]:
    """Compiled code that transforms ``block`` [component, flat].

    The recipes are ``numbers`` and ``weights`` [component, axis, flat]. ``scratch`` holds the FFTs' entries, and
    ``transposed`` the lines along x.
    """
    entry = 2 * lanes
    combine_rows, passes, transpose = _combiner(lanes), _passes(rare_radices, lanes), _transposer(lanes)
    unfold_pairs = _pair_unfolder(lanes)

    @inlined
    def transform(
        block: NDArray, layout: NDArray, numbers: NDArray, weights: NDArray, scratch: NDArray, transposed: NDArray
    ) -> None:
        for job in range(len(numbers) * len(layout)):
            c, axis = divmod(job, len(layout))
            recipe, factors = numbers[c, axis], weights[c, axis]
            stride, outer = layout[axis, STRIDE], layout[axis, OUTER]
            pitch, packs = layout[axis, OUTER_STRIDE], layout[axis, PACKS]
            along_x, hartley = stride == 1, recipe[0] == recipe[1]
            groups = (outer + lanes - 1) // lanes if along_x else outer * packs
            for first in range(0, groups, 2):
                second = min(first + 1, groups - 1)  # a last, single group is paired with itself
                real = first // packs * pitch + first % packs * lanes
                imag = second // packs * pitch + second % packs * lanes
                entries = (scratch, (0, lanes, entry))
                lines = (transposed, (0, lanes, entry)) if along_x else (block[c], (real, imag, stride))
                for stage in range(_TRANSPOSE_OUT + 1):
                    part = stage - _FOLD
                    if stage in (_TRANSPOSE_IN, _TRANSPOSE_OUT):
                        if along_x:
                            inside = scratch if hartley and stage == _TRANSPOSE_IN else transposed
                            transpose(block[c], first, second, pitch, packs, inside, stage == _TRANSPOSE_IN)
                    elif hartley and stage == _UNFOLD:
                        unfold_pairs(scratch, lines[0], recipe, factors, *lines[1])
                    elif stage == _FOLD or recipe[part] < recipe[part + 1]:
                        source, target = lines if stage == _FOLD else entries, lines if stage == _UNFOLD else entries
                        combine_rows(source, target, recipe, factors, recipe[part], recipe[part + 1])
                        if stage != _UNFOLD:
                            passes(lines if hartley and not along_x else entries, scratch, part, recipe, factors)

    return transform


def _passes(rare_radices: tuple[int, ...], lanes: int) -> Callable[..., None]:
    """Compiled code for a recipe's first FFT, or for its second. It reads ``start``, and ends in ``scratch``."""
    entry = 2 * lanes
    rare_radix, other_radix = (*rare_radices, 1, 1)[:2]
    by_8, by_4, by_2, by_3, by_5, by_7, rare, other = (
        butterflies(radix, lanes) for radix in (*COMMON_RADICES, rare_radix, other_radix)
    )

    @inlined
    def passes(start: Lines, scratch: NDArray, number: int, recipe: NDArray, weights: NDArray) -> None:
        source, (real, imag, stride) = start
        size = recipe[5]
        for row in range(recipe[3], recipe[4]):
            radix, span, twiddles, runs = recipe[4 * row], recipe[4 * row + 1], recipe[4 * row + 2], recipe[4 * row + 3]
            arguments = (source, scratch, weights, twiddles, real, imag, stride, number * size, runs, span)
            if radix == 4:
                by_4(*arguments)
            elif radix == 8:
                by_8(*arguments)
            elif radix == 2:
                by_2(*arguments)
            elif radix == 3:
                by_3(*arguments)
            elif radix == 5:
                by_5(*arguments)
            elif radix == 7:
                by_7(*arguments)
            elif radix == rare_radix:
                rare(*arguments)
            else:
                other(*arguments)
            source, real, imag, stride = scratch, 0, lanes, entry

    return passes


def _combiner(lanes: int) -> Callable[..., None]:
    """Compiled code for the combinations in rows ``first`` to ``last`` of a recipe."""

    def combination(weighted: bool, carrying: bool) -> Callable[..., None]:
        @vectorised(lanes)
        def trace(source: Buffer, target: Buffer, weights: Buffer, row: Index, *at: Index) -> None:
            source_real, source_imag, first, second, target_real, target_imag, place, carried = at

            def read(offset: Index) -> Complex:
                return Complex(source[source_real + offset], source[source_imag + offset])

            value = read(first)
            if weighted:
                a_real, a_imag, b_real, b_imag = (weights.uniform(4 * row + column) for column in range(4))
                value = value.times(a_real, a_imag).plus_times(read(second), b_real, b_imag)
            if carrying:
                value += Complex(target[target_real + carried], target[target_imag + carried])
            target[target_real + place], target[target_imag + place] = value.real, value.imag

        return trace

    copy, combine, carry = combination(False, False), combination(True, False), combination(True, True)

    @inlined
    def combine_rows(old: Lines, new: Lines, recipe: NDArray, weights: NDArray, first: int, last: int) -> None:
        (source, reading), (target, writing) = old, new
        for row in range(max(first, 0), last):  # so the compiler knows that no index counts from the end
            place, one, other, carried = recipe[4 * row], recipe[4 * row + 1], recipe[4 * row + 2], recipe[4 * row + 3]
            at = (reading[0], reading[1], one * reading[2], other * reading[2])
            to = (writing[0], writing[1], place * writing[2], carried * writing[2])
            if carried == COPIED:
                copy(source, target, weights, row, *(at + to))
            elif carried == NOTHING:
                combine(source, target, weights, row, *(at + to))
            else:
                carry(source, target, weights, row, *(at + to))

    return combine_rows


def _pair_unfolder(lanes: int) -> Callable[..., None]:
    """Compiled code for Hartley's unfold. Its b is the conjugate of its a, and -k takes them the other way round."""
    entry = 2 * lanes

    @vectorised(lanes)
    def unfold(scratch: Buffer, target: Buffer, recipe: Buffer, weights: Buffer, *where: Index) -> None:
        real, imag, stride = where
        start = recipe.number(2)
        with (recipe.number(3) - start).counting() as row:
            k, first, second, minus_k = (recipe.number(4 * (start + row) + column) for column in range(4))
            a_real, a_imag = (weights.uniform(4 * (start + row) + column) for column in range(2))
            one, other = (Complex(scratch[at * entry], scratch[at * entry + lanes]) for at in (first, second))
            shared = (one + other).times(a_real)
            for wave, weight in ((k, a_imag), (minus_k, -a_imag)):
                value = shared.plus_times(one - other, 0, weight)
                target[real + wave * stride], target[imag + wave * stride] = value.real, value.imag

    return unfold


def _transposer(lanes: int) -> Callable[..., None]:
    """Compiled code that transposes two groups of ``lanes`` rows into a pack of complex lines, or back."""

    @vectorised(lanes)
    def tile(source: Buffer, start: Index, pitch: Index, target: Buffer, place: Index, target_pitch: Index) -> None:
        rows = [source[start + pitch * row] for row in range(lanes)]
        for row, pack in enumerate(_transposed_square(rows)):
            target[place + target_pitch * row] = pack

    @inlined
    def transpose(rows: NDArray, real: int, imag: int, pitch: int, packs: int, lines: NDArray, inward: bool) -> None:
        for number in range(2 * packs):
            part, x = number % 2, number // 2 * lanes
            outside = (rows, (imag if part else real) * lanes * pitch + x, pitch)
            inside = (lines, (2 * x + part) * lanes, 2 * lanes)
            tile(*(outside + inside if inward else inside + outside))

    return transpose


def _transposed_square(rows: list[Pack]) -> list[Pack]:
    """Transpose a square of packs. Each round exchanges one bit of a number's row with that bit of its lane."""
    lanes = len(rows)
    for bit in (1 << power for power in range(lanes.bit_length() - 1)):
        low = [lanes + lane - bit if lane & bit else lane for lane in range(lanes)]
        high = [lanes + lane if lane & bit else lane + bit for lane in range(lanes)]
        rows = [rows[n & ~bit].shuffled(rows[n | bit], high if n & bit else low) for n in range(lanes)]
    return rows
