"""The tables that tell the kernel of :mod:`lines` how to do one real transform.

A recipe is a table of whole numbers and one of weights, each with four columns and the same rows:

====================  ==============================================  ======================================
rows                  numbers                                         weights
====================  ==============================================  ======================================
0                     first row of the fold, gains, unfold and passes
1                     the passes' end, the FFT's length
fold, gains, unfold   a combination's target, first, second, carried  a and b, as real and imaginary parts
passes                radix, span, first row of its twiddles, runs
twiddles                                                              one, as real and imaginary part
====================  ==============================================  ======================================

The FFT works in place and leaves its output out of order, which the unfold allows for. A length with a large prime
factor becomes a convolution (Bluestein's): two longer FFTs, with a product by the chirp's spectrum, its *gains*,
between them.

Hartley's transform has a shorter recipe. It has no fold, so the first pass reads the lines themselves, and each row of
its unfold gives the wave number -k as well as k. The place of -k stands in the column for the entry carried.
"""

import functools
import itertools
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rpm_hpc.transforms.waves import NOTHING, Combination, Waves, factorization

#: The butterflies that every kernel has.
COMMON_RADICES = (8, 4, 2, 3, 5, 7)
# One further prime gets a butterfly of its own on lines long enough to repay the time to compile it.
_RARE_RADICES = (11, 13, 17, 19, 23, 29, 31)
_RARE_FROM_LENGTH = 64

#: In place of the entry carried, this marks a combination that only copies its first entry.
COPIED = -2


class Recipe(NamedTuple):
    """The two tables of one transform. ``scratch`` is the number of complex entries that it works on."""

    numbers: NDArray
    weights: NDArray
    scratch: int
    radices: frozenset[int]


@functools.lru_cache(maxsize=256)
def recipe(waves: Waves, n: int, back: bool) -> Recipe:
    fold, unfold = factorization(waves, n, back)
    radices = radices_of(n)
    if radices is None:
        return _by_convolution(n, fold, unfold)
    place = [*_places(radices), n]
    if radices and waves in (Waves.PERIODIC_EVEN, Waves.PERIODIC_ODD):
        fold, unfold = [], [row._replace(carried=-row.target % n) for row in unfold[: n // 2 + 1]]
    unfold = [row._replace(first=place[row.first], second=place[row.second]) for row in unfold]
    return _tables(n, radices, [fold, [], unfold], scratch=n + 1)


def radices_of(n: int) -> list[int] | None:
    """The passes of an FFT of length ``n``, or None where it has a factor without a butterfly.

    Radix 8 comes last and only there, where it needs no twiddle factors. With them it is no faster than a 4 and a 2.
    """
    last = [8] if n % 8 == 0 else []
    rest, radices = n // 8 if last else n, []
    rare = [radix for radix in _RARE_RADICES if n % radix == 0 and n >= _RARE_FROM_LENGTH]
    for radix in [*COMMON_RADICES[1:], *rare[:1]]:
        while rest % radix == 0:
            radices.append(radix)
            rest //= radix
    return radices + last if rest == 1 else None


def _places(radices: list[int]) -> list[int]:
    """Where the FFT leaves each wave number: at its digits in reverse."""
    return np.arange(np.prod(radices, dtype=int)).reshape(radices).T.ravel().tolist()


def _by_convolution(n: int, fold: list[Combination], unfold: list[Combination]) -> Recipe:
    """Y[k] = c[k] times the sum of y[j] c[j] / c[k - j], with the chirp c[j] = exp(-i pi j^2 / n)."""
    size, radices = _smooth_length(2 * n - 1)
    place, spare = _places(radices), 2 * size
    chirp = np.exp(-1j * np.pi * (np.arange(n) ** 2 % (2 * n)) / n)
    response = np.zeros(size, complex)
    response[np.arange(1 - n, n)] = 1 / chirp[abs(np.arange(1 - n, n))]
    gains = np.fft.fft(response) / size

    def chirped(row: Combination) -> Combination:
        if row.target == n:
            return row._replace(target=spare, carried=NOTHING if row.carried == NOTHING else spare)
        return row._replace(a=row.a * chirp[row.target], b=row.b * chirp[row.target])

    def output(k: int, weight: complex) -> tuple[int, complex]:
        """The second FFT stands in for the inverse one, which only reverses its output."""
        return (spare, weight) if k == n else (size + place[-k % size], weight * chirp[k])

    fold = [*map(chirped, fold), *(Combination(j, 0, 0, 0, 0) for j in range(n, size))]
    between = [Combination(size + k, place[k], gains[k], place[k], 0) for k in range(size)]
    unfold = [
        Combination(row.target, *output(row.first, row.a), *output(row.second, row.b), row.carried) for row in unfold
    ]
    return _tables(size, radices, [fold, between, unfold], scratch=spare + 1)


def _smooth_length(least: int) -> tuple[int, list[int]]:
    """The next multiple of 8 that the common butterflies transform, and its passes."""
    size = -(-least // 8) * 8
    while (radices := radices_of(size)) is None or max(radices) > 8:
        size += 8
    return size, radices


def _tables(size: int, radices: list[int], parts: list[list[Combination]], scratch: int) -> Recipe:
    """The recipe of an FFT of length ``size``. Its ``parts`` are the fold, the gains and the unfold."""
    *starts, end = itertools.accumulate([2, *map(len, parts), len(radices)])
    numbers = [tuple(starts), (end, size, 0, 0)]
    weights: list[tuple[complex, complex]] = [(0, 0), (0, 0)]
    for row in itertools.chain(*parts):
        copies = (row.a, row.b, row.carried) == (1, 0, NOTHING)
        numbers.append((row.target, row.first, row.second, COPIED if copies else row.carried))
        weights.append((row.a, row.b))
    twiddles: list[complex] = []
    span = size
    for radix in radices:
        span //= radix
        numbers.append((radix, span, end + len(twiddles), size // (radix * span)))
        weights.append((0, 0))
        cycles = np.outer(np.arange(span), np.arange(1, radix)) / (span * radix)
        twiddles += np.exp(-2j * np.pi * cycles).ravel().tolist()
    numbers += [(0, 0, 0, 0)] * len(twiddles)
    weights += [(twiddle, 0) for twiddle in twiddles]
    return Recipe(np.array(numbers, np.intp), np.array(weights, complex).view(float), scratch, frozenset(radices))
