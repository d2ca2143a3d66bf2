"""The kernel that takes real transforms of all the lines in a block, in place.

Two packs of neighbouring lines make the real and the imaginary parts of one pack of complex FFTs. Lines along x
are transposed first, so that they too lie side by side.
"""

import functools
from collections.abc import Callable

from numpy.typing import NDArray

from rpm_hpc.compiled.kernel import inlined, kernel
from rpm_hpc.compiled.simd import Buffer, Index, Pack, vectorised
from rpm_hpc.transforms.butterflies import Complex, passes
from rpm_hpc.transforms.recipe import COMMON_RADICES, COPIED
from rpm_hpc.transforms.waves import NOTHING

#: Columns of a layout, which has a row for each axis to transform. Distances count numbers in the flat block.
#: Along x there are OUTER lines. Along another axis there are OUTER runs of PACKS packs, a line to each lane.
STRIDE, OUTER, OUTER_STRIDE, PACKS = range(4)


@functools.cache
def lines_kernel(rare_radices: tuple[int, ...], lanes: int) -> Callable[..., None]:
    """Transforms ``block`` [component, flat] by the recipes ``numbers`` and ``weights`` [component, axis, row, 4].

    ``scratch`` holds the FFTs' entries, and ``turned`` the transposed lines along x.
    """
    entry = 2 * lanes
    mix, one_pass, transpose = _mixer(lanes), passes(COMMON_RADICES + rare_radices, lanes), _transposer(lanes)

    @inlined
    def transform_pair(
        data: NDArray, real: int, imag: int, stride: int, numbers: NDArray, weights: NDArray, scratch: NDArray
    ) -> None:
        """The two packs of lines that start at ``real`` and ``imag``."""
        fold, turn, unfold, first_pass = numbers[0, 0], numbers[0, 1], numbers[0, 2], numbers[0, 3]
        last_pass, size = numbers[1, 0], numbers[1, 1]
        outside, inside = (real, imag, stride), (0, lanes, entry)
        mix(data, outside, scratch, inside, numbers, weights, fold, turn)
        for half in range(2 if turn < unfold else 1):
            if half:
                mix(scratch, inside, scratch, inside, numbers, weights, turn, unfold)
            for row in range(first_pass, last_pass):
                radix, span, twiddles = numbers[row, 0], numbers[row, 1], numbers[row, 2]
                one_pass(scratch, weights, half * size, (half + 1) * size, radix, span, twiddles)
        mix(scratch, inside, data, outside, numbers, weights, unfold, first_pass)

    def transform(
        block: NDArray, layout: NDArray, numbers: NDArray, weights: NDArray, scratch: NDArray, turned: NDArray
    ) -> None:
        for c in range(len(numbers)):
            for axis in range(len(layout)):
                stride, outer, packs = layout[axis, STRIDE], layout[axis, OUTER], layout[axis, PACKS]
                pitch, along_x = layout[axis, OUTER_STRIDE], layout[axis, STRIDE] == 1
                groups = (outer + lanes - 1) // lanes if along_x else outer * packs
                for first in range(0, groups, 2):
                    second = min(first + 1, groups - 1)  # a last, single group is paired with itself
                    if along_x:
                        transpose(block[c], first * pitch * lanes, second * pitch * lanes, pitch, packs, turned, True)
                        data, real, imag, step = turned, 0, lanes, entry
                    else:
                        real = first // packs * pitch + first % packs * lanes
                        imag = second // packs * pitch + second % packs * lanes
                        data, step = block[c], stride
                    transform_pair(data, real, imag, step, numbers[c, axis], weights[c, axis], scratch)
                    if along_x:
                        transpose(block[c], first * pitch * lanes, second * pitch * lanes, pitch, packs, turned, False)

    return kernel(transform, repr((rare_radices, lanes)))


def _mixer(lanes: int) -> Callable[..., None]:
    """Compiled code for the steps in rows ``first`` to ``last``.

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
                a_real, a_imag, b_real, b_imag = (weights.uniform(row, column) for column in range(4))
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
        numbers: NDArray,
        weights: NDArray,
        first: int,
        last: int,
    ) -> None:
        for row in range(first, last):
            read = (reading[0], reading[1], numbers[row, 1] * reading[2], numbers[row, 2] * reading[2])
            write = (writing[0], writing[1], numbers[row, 0] * writing[2], numbers[row, 3] * writing[2])
            if numbers[row, 3] == NOTHING:
                combine(source, target, weights, row, *(read + write))
            elif numbers[row, 3] == COPIED:
                copy(source, target, weights, row, *(read + write))
            else:
                carry(source, target, weights, row, *(read + write))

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
        for part in range(2):
            for x in range(0, packs * lanes, lanes):
                outside, inside = (imag if part else real) + x, (2 * x + part) * lanes
                if inward:
                    tile(rows, outside, pitch, turned, inside, 2 * lanes)
                else:
                    tile(turned, inside, 2 * lanes, rows, outside, pitch)

    return transpose


def _transposed(rows: list[Pack]) -> list[Pack]:
    """A square of packs. Each round exchanges one bit of a number's row with that bit of its lane."""
    lanes = len(rows)
    for bit in (1 << power for power in range(lanes.bit_length() - 1)):
        low = [lanes + lane - bit if lane & bit else lane for lane in range(lanes)]
        high = [lanes + lane if lane & bit else lane + bit for lane in range(lanes)]
        rows = [rows[n & ~bit].shuffled(rows[n | bit], high if n & bit else low) for n in range(lanes)]
    return rows
