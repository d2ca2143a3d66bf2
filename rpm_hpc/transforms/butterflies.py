"""The butterflies of a complex FFT, on many lines at once: one to each lane of a pack.

A pack holds real or imaginary parts alone, so no butterfly moves a number between lanes. Entry j of the lines is
the two packs from ``2 lanes j`` on in ``scratch``.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from rpm_hpc.compiled.simd import Buffer, Index, Value, vectorised


@dataclass(frozen=True)
class Complex:
    """Packs of complex numbers."""

    real: Value
    imag: Value

    def __add__(self, other: "Complex") -> "Complex":
        return Complex(self.real + other.real, self.imag + other.imag)

    def __sub__(self, other: "Complex") -> "Complex":
        return Complex(self.real - other.real, self.imag - other.imag)

    def times(self, real: Value, imag: Value = 0) -> "Complex":
        return Complex(self.real * real - self.imag * imag, self.real * imag + self.imag * real)

    def plus_times(self, other: "Complex", real: Value, imag: Value = 0) -> "Complex":
        """``self + other.times(real, imag)``, in an order that fuses every product with a sum."""
        return Complex(
            self.real + other.real * real - other.imag * imag, self.imag + other.real * imag + other.imag * real
        )


def dft(values: Sequence[Complex]) -> list[Complex]:
    """The sums of ``values[j] exp(-2 pi i j k / n)``, for a power of two or an odd n."""
    n = len(values)
    if n % 2:
        return _odd_dft(values)
    even, odd = dft(values[::2]), dft(values[1::2])
    for k in range(1, n // 2):
        angle = -2 * math.pi * k / n
        odd[k] = odd[k].times(0, -1) if 4 * k == n else odd[k].times(math.cos(angle), math.sin(angle))
    return [a + b for a, b in zip(even, odd)] + [a - b for a, b in zip(even, odd)]


def _odd_dft(values: Sequence[Complex]) -> list[Complex]:
    """Wave numbers k and n - k share their sum of cosines and their sum of sines."""
    n = len(values)
    half = range(1, n // 2 + 1)
    sums = [values[j] + values[n - j] for j in half]
    differences = [values[j] - values[n - j] for j in half]
    result = [sum(sums, values[0])] * n
    for k in half:
        cosines, sines = values[0], Complex(0, 0)
        for j, total, difference in zip(half, sums, differences):
            cosines = cosines.plus_times(total, math.cos(2 * math.pi * j * k / n))
            sines = sines.plus_times(difference, math.sin(2 * math.pi * j * k / n))
        result[k], result[n - k] = cosines.plus_times(sines, 0, -1), cosines.plus_times(sines, 0, 1)
    return result


def butterflies(radix: int, lanes: int) -> Callable[..., None]:
    """Compiled code for one pass of a decimation in frequency: ``runs`` times ``span`` butterflies.

    It reads entries ``stride`` apart in ``source``, and writes to ``scratch`` from the entry ``first`` on. Its twiddle
    factors start at a ``row`` of ``weights``. Radix 8 is always the last pass, which has a span of one and needs none.
    """
    entry = 2 * lanes

    @vectorised(lanes)
    def trace(source: Buffer, scratch: Buffer, weights: Buffer, row: Index, *where: Index) -> None:
        real, imag, stride, first, runs, span = where

        def butterfly(at: Index, gap: Index | int, twiddles: Index | None) -> None:
            places = [at + gap * q for q in range(radix)]
            result = dft([Complex(source[real + place * stride], source[imag + place * stride]) for place in places])
            for q, (place, value) in enumerate(zip(places, result)):
                if q and twiddles is not None:
                    value = value.times(*(weights.uniform(4 * (twiddles + q - 1) + part) for part in range(2)))
                scratch[place * entry], scratch[place * entry + lanes] = value.real, value.imag

        with runs.counting() as run:
            if radix == 8:
                butterfly(first + run * radix, 1, None)
            else:
                with span.counting() as j:
                    butterfly(first + run * radix * span + j, span, row + j * (radix - 1))

    return trace
