"""The passes of a complex FFT, on many lines at once: one to each lane of a pack.

A pack holds real or imaginary parts alone, so no butterfly moves a number between lanes. Entry j of the lines is
the two packs from ``2 lanes j`` on in ``scratch``.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from numpy.typing import NDArray

from rpm_hpc.compiled.kernel import inlined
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


def passes(radices: Sequence[int], lanes: int) -> Callable[..., None]:
    """Compiled code for one pass of any of ``radices``, by decimation in frequency.

    It takes ``scratch``, the weights, the entries ``first`` to ``last``, and the pass's row of numbers.
    """
    own, entry = radices[0], 2 * lanes
    others = passes(radices[1:], lanes) if len(radices) > 1 else _no_pass

    @vectorised(lanes)
    def butterfly(scratch: Buffer, weights: Buffer, at: Index, stride: Index, twiddle: Index) -> None:
        places = [at + stride * q for q in range(own)]
        result = dft([Complex(scratch[place], scratch[place + lanes]) for place in places])
        for q, (place, value) in enumerate(zip(places, result)):
            if q and own != 8:
                value = value.times(weights.uniform(twiddle + (q - 1), 0), weights.uniform(twiddle + (q - 1), 1))
            scratch[place], scratch[place + lanes] = value.real, value.imag

    def one_pass(scratch: NDArray, weights: NDArray, first: int, last: int, radix: int, span: int, row: int) -> None:
        if radix != own:
            others(scratch, weights, first, last, radix, span, row)
            return
        for j in range(span):
            at = first + j
            while at < last:
                butterfly(scratch, weights, entry * at, entry * span, row + j * (own - 1))
                at += own * span

    return inlined(one_pass)


@inlined
def _no_pass(scratch: NDArray, weights: NDArray, first: int, last: int, radix: int, span: int, row: int) -> None:
    """Ends the chain of :func:`passes`; no recipe names a radix that its kernel lacks."""
