"""The kernel that takes real transforms of all the lines in a block, in place.

Two packs of neighbouring lines make the real and the imaginary parts of one pack of complex FFTs. Lines along x
are transposed first, so that they too lie side by side.
"""

import functools
from collections.abc import Callable

from numpy.typing import NDArray

from rpm_hpc.compiled.kernel import inlined, kernel
from rpm_hpc.compiled.simd import Buffer, Index, Pack, vectorised
from rpm_hpc.transforms.butterflies import Complex, butterfly
from rpm_hpc.transforms.recipe import COMMON_RADICES, COPIED
from rpm_hpc.transforms.waves import NOTHING

#: Columns of a layout, which has a row for each axis to transform. Distances count numbers in the flat block.
#: Along x there are OUTER lines. Along another axis there are OUTER runs of PACKS packs, a line to each lane.
STRIDE, OUTER, OUTER_STRIDE, PACKS = range(4)

# What a pair of packs goes through. The middle three are a recipe's parts. They share one loop, so that the code
# for steps and passes is compiled once.
_TURN_IN, _FOLD, _CONVOLVE, _UNFOLD, _TURN_OUT, _PHASES = range(6)


@functools.cache
def lines_kernel(rare_radices: tuple[int, ...], lanes: int) -> Callable[..., None]:
    """Transforms ``block`` [component, flat] by the recipes ``numbers`` and ``weights`` [component, axis, flat].

    ``scratch`` holds the FFTs' entries, and ``turned`` the transposed lines along x.
    """
    entry = 2 * lanes
    mix, passes, transpose = _mixer(lanes), _passes(rare_radices, lanes), _transposer(lanes)

    def transform(
        block: NDArray, layout: NDArray, numbers: NDArray, weights: NDArray, scratch: NDArray, turned: NDArray
    ) -> None:
        for job in range(len(numbers) * len(layout)):
            c, axis = divmod(job, len(layout))
            recipe, factors = numbers[c, axis], weights[c, axis]
            stride, outer = layout[axis, STRIDE], layout[axis, OUTER]
            pitch, packs = layout[axis, OUTER_STRIDE], layout[axis, PACKS]
            along_x = stride == 1
            groups = (outer + lanes - 1) // lanes if along_x else outer * packs
            for first in range(0, groups, 2):
                second = min(first + 1, groups - 1)  # a last, single group is paired with itself
                real = first // packs * pitch + first % packs * lanes
                imag = second // packs * pitch + second % packs * lanes
                lines, where = (turned, (0, lanes, entry)) if along_x else (block[c], (real, imag, stride))
                for phase in range(_PHASES):
                    if phase in (_TURN_IN, _TURN_OUT):
                        if along_x:
                            transpose(block[c], first, second, pitch, packs, turned, phase == _TURN_IN)
                        continue
                    part = phase - _FOLD
                    if recipe[part] == recipe[part + 1]:
                        continue
                    source, reading = (lines, where) if phase == _FOLD else (scratch, (0, lanes, entry))
                    target, writing = (lines, where) if phase == _UNFOLD else (scratch, (0, lanes, entry))
                    mix(source, reading, target, writing, recipe, factors, recipe[part], recipe[part + 1])
                    if phase != _UNFOLD:
                        passes(scratch, part, recipe, factors)

    return kernel(transform, repr((rare_radices, lanes)))


def _passes(rare_radices: tuple[int, ...], lanes: int) -> Callable[..., None]:
    """Compiled code for a recipe's first FFT, or for its second."""
    entry = 2 * lanes
    rare_radix, other_radix = (*rare_radices, 1, 1)[:2]
    by_8, by_4, by_2, by_3, by_5, by_7, rare, other = (
        butterfly(radix, lanes) for radix in (*COMMON_RADICES, rare_radix, other_radix)
    )

    @inlined
    def passes(scratch: NDArray, number: int, recipe: NDArray, weights: NDArray) -> None:
        size = recipe[5]
        for row in range(recipe[3], recipe[4]):
            radix, span, twiddles = recipe[4 * row], recipe[4 * row + 1], recipe[4 * row + 2]
            at, stride, j = entry * number * size, entry * span, 0
            for _ in range(size // radix):
                own = twiddles + j * (radix - 1)
                if radix == 4:
                    by_4(scratch, at, stride, weights, own)
                elif radix == 8:
                    by_8(scratch, at, stride, weights, own)
                elif radix == 2:
                    by_2(scratch, at, stride, weights, own)
                elif radix == 3:
                    by_3(scratch, at, stride, weights, own)
                elif radix == 5:
                    by_5(scratch, at, stride, weights, own)
                elif radix == 7:
                    by_7(scratch, at, stride, weights, own)
                elif radix == rare_radix:
                    rare(scratch, at, stride, weights, own)
                else:
                    other(scratch, at, stride, weights, own)
                at, j = at + entry, j + 1
                if j == span:  # on to the next run of radix times span entries
                    at, j = at + (radix - 1) * stride, 0

    return passes


def _mixer(lanes: int) -> Callable[..., None]:
    """Compiled code for the steps in rows ``first`` to ``last`` of a recipe.

    Source and target each come with the start of their real part, that of their imaginary part, and their stride.
    """

    def stepper(weighted: bool, carrying: bool) -> Callable[..., None]:
        @vectorised(lanes)
        def step(source: Buffer, target: Buffer, weights: Buffer, row: Index, *at: Index) -> None:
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

        return step

    copy, combine, carry = stepper(False, False), stepper(True, False), stepper(True, True)

    @inlined
    def mix(
        source: NDArray,
        reading: tuple[int, int, int],
        target: NDArray,
        writing: tuple[int, int, int],
        recipe: NDArray,
        weights: NDArray,
        first: int,
        last: int,
    ) -> None:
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

    return mix


def _transposer(lanes: int) -> Callable[..., None]:
    """Compiled code that turns two groups of ``lanes`` rows into a pack of complex lines, or turns them back."""

    @vectorised(lanes)
    def tile(source: Buffer, start: Index, pitch: Index, target: Buffer, place: Index, target_pitch: Index) -> None:
        rows = [source[start + pitch * row] for row in range(lanes)]
        for row, pack in enumerate(_transposed(rows)):
            target[place + target_pitch * row] = pack

    @inlined
    def transpose(rows: NDArray, real: int, imag: int, pitch: int, packs: int, turned: NDArray, inward: bool) -> None:
        for number in range(2 * packs):
            part, x = number % 2, number // 2 * lanes
            outside = (rows, (imag if part else real) * lanes * pitch + x, pitch)
            inside = (turned, (2 * x + part) * lanes, 2 * lanes)
            tile(*(outside + inside if inward else inside + outside))

    return transpose


def _transposed(rows: list[Pack]) -> list[Pack]:
    """A square of packs. Each round exchanges one bit of a number's row with that bit of its lane."""
    lanes = len(rows)
    for bit in (1 << power for power in range(lanes.bit_length() - 1)):
        low = [lanes + lane - bit if lane & bit else lane for lane in range(lanes)]
        high = [lanes + lane if lane & bit else lane + bit for lane in range(lanes)]
        rows = [rows[n & ~bit].shuffled(rows[n | bit], high if n & bit else low) for n in range(lanes)]
    return rows
