"""Real transforms along an axis of n voxels, each as a complex FFT of length n between two sparse matrices.

A transform is unnormalised, ``F[k] = sum over j of wave(k, j) f[j]``, and its way back is its transpose. The *fold*
combines the entries of f into the FFT's input y, and the *unfold* combines the entries of its output Y into F.
Every sum has real weights, so one complex FFT carries two real lines, as its real and its imaginary part.
"""

import cmath
import enum
import math
from collections import defaultdict
from typing import NamedTuple


class Waves(enum.Enum):
    """A basis along one axis. The derivative of each odd wave is the even wave of the same number."""

    #: Periodic, n entries: Hartley's cos t + sin t, and sin t - cos t, with t = 2 pi j k / n.
    PERIODIC_EVEN = enum.auto()
    PERIODIC_ODD = enum.auto()
    #: On the n + 1 nodes: cos t and sin t, with t = pi j k / n.
    COSINE = enum.auto()
    SINE = enum.auto()
    #: On the n voxels' centres, stored in n + 1 entries: the same with t = pi (j + 1/2) k / n.
    CENTRED_COSINE = enum.auto()
    CENTRED_SINE = enum.auto()


#: The value of :attr:`Combination.carried` where no entry is added.
NOTHING = -1


class Combination(NamedTuple):
    """One row of a fold or an unfold: ``out[target] = a in[first] + b in[second] + out[carried]``."""

    target: int
    first: int
    a: complex
    second: int
    b: complex
    carried: int = NOTHING


class Factorization(NamedTuple):
    """What comes before and after the FFT. Entry n of y is no part of the FFT, and reaches Y as it is."""

    fold: list[Combination]
    unfold: list[Combination]


def factorization(waves: Waves, n: int, back: bool) -> Factorization:
    """The fold and the unfold of a transform, or of its way ``back``."""
    if waves in (Waves.PERIODIC_EVEN, Waves.PERIODIC_ODD):
        return _hartley(n, cosine=1 if waves is Waves.PERIODIC_EVEN else -1)
    if waves is Waves.COSINE:
        return _cosine(n)
    if waves is Waves.SINE:
        return _sine(n)
    centred = _centred(n, odd=waves is Waves.CENTRED_SINE)
    if back:  # the other sums are their own transposes, and so is the FFT
        return Factorization(_transposed(centred.unfold, n), _transposed(centred.fold, n + 1))
    return centred


def _sums(target: int, k: int, n: int, cosine: float = 0, sine: float = 0, carried: int = NOTHING) -> Combination:
    """``cosine`` times the sum of y[j] cos(2 pi j k / n), plus ``sine`` times that with the sine."""
    return Combination(target, k % n, (cosine + 1j * sine) / 2, -k % n, (cosine - 1j * sine) / 2, carried)


def _copy(target: int, source: int, weight: complex = 1) -> Combination:
    return Combination(target, source, weight, source, 0)


def _hartley(n: int, cosine: int) -> Factorization:
    return Factorization([_copy(j, j) for j in range(n)], [_sums(k, k, n, cosine=cosine, sine=1) for k in range(n)])


def _cosine(n: int) -> Factorization:
    """The even part of y gives the even wave numbers, and its odd part the differences between the odd ones."""
    fold = [Combination(0, 0, 1, n, 1), Combination(n, 0, 1, n, -1)]
    for j in range(1, n):
        angle = math.pi * j / n
        fold.append(Combination(j, j, 0.5 - math.sin(angle), n - j, 0.5 + math.sin(angle)))
        if 2 * j < n:  # entry n gathers F[1]
            fold.append(Combination(n, j, math.cos(angle), n - j, -math.cos(angle), carried=n))
    unfold = [_sums(0, 0, n, cosine=1), _copy(1, n)]
    for k in range(2, n + 1):
        unfold.append(_sums(k, k // 2, n, sine=1, carried=k - 2) if k % 2 else _sums(k, k // 2, n, cosine=1))
    return Factorization(fold, unfold)


def _sine(n: int) -> Factorization:
    """As :func:`_cosine`, with the parts of y in each other's roles."""
    fold = [_copy(0, 0, weight=0)]
    for j in range(1, n):
        sine = math.sin(math.pi * j / n)
        fold.append(Combination(j, j, sine + 0.5, n - j, sine - 0.5))
    unfold = [_copy(0, 0, weight=0), _sums(1, 0, n, cosine=0.5)]
    for k in range(2, n + 1):
        unfold.append(_sums(k, k // 2, n, cosine=1, carried=k - 2) if k % 2 else _sums(k, k // 2, n, sine=1))
    return Factorization(fold, unfold)


def _centred(n: int, odd: bool) -> Factorization:
    """Makhoul's reordering. The sines are the cosines of a line with alternating signs, in reverse."""
    fold = [_copy(n - 1 - j // 2, j, -1 if odd else 1) if j % 2 else _copy(j // 2, j) for j in range(n)]
    unfold = [_copy(0 if odd else n, 0, weight=0)]
    for k in range(n):
        twiddle = cmath.exp(-0.5j * math.pi * k / n) / 2
        unfold.append(Combination(n - k if odd else k, k, twiddle, -k % n, twiddle.conjugate()))
    return Factorization(fold, unfold)


def _transposed(rows: list[Combination], length: int) -> list[Combination]:
    """The transpose of a fold or an unfold that carries nothing, and reads no entry more than twice."""
    readers: dict[int, list[tuple[int, complex]]] = defaultdict(list)
    for row in rows:
        for source, weight in ((row.first, row.a), (row.second, row.b)):
            if weight:
                readers[source].append((row.target, weight))
    transposed = []
    for target in range(length):
        first, second = [*readers[target], (0, 0), (0, 0)][:2]
        transposed.append(Combination(target, *first, *second))
    return transposed
