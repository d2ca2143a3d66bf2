"""FFTW's plans for one block, and the transforms between real rows and their spectra."""

import functools
import platform
from collections.abc import Callable
from typing import Any

import numpy as np
import pyfftw
from numpy.typing import NDArray

from rpm_hpc.compiled import cache
from rpm_hpc.compiled.kernel import kernel
from rpm_hpc.compiled.simd import Buffer, Index, lanes_of, vectorised
from rpm_hpc.parallel.memory import aligned_zeros

FORWARD = "FFTW_FORWARD"
BACKWARD = "FFTW_BACKWARD"

_PLANNING_SECONDS = 4.0


def plan(source: NDArray, target: NDArray, axis: int, direction: str, effort: str) -> Any:
    """An FFTW plan. Timed ones are kept, which also makes later runs round the same way."""
    problem = [(array.shape, array.strides, array.dtype.char) for array in (source, target)]
    key = repr((problem, axis, direction, effort, pyfftw.__version__, platform.machine()))
    timed = effort != "FFTW_ESTIMATE"
    if known := timed and cache.load(key):
        pyfftw.import_wisdom(known.split(b"\0"))
    made = pyfftw.FFTW(source, target, (axis,), direction, (effort,), planning_timelimit=_PLANNING_SECONDS)
    if timed and not known:
        cache.store(key, b"\0".join(pyfftw.export_wisdom()))
    return made


class RealRows:
    """Transforms real rows of ``length`` to the first columns of ``padded`` [row, wave number], and back.

    An even row is transformed as a complex one of half its length, and a kernel then separates the
    spectra of its even and odd entries. That takes about half the time of FFTW's real transform.
    """

    def __init__(self, padded: NDArray, length: int, effort: str) -> None:
        real, half = padded.real.dtype, length // 2
        self._paired = length % 2 == 0 and length >= lanes_of(real)
        self._field = aligned_zeros((len(padded), length), real)
        self._spectrum = padded[:, : half + 1]
        if self._paired:
            halves = aligned_zeros(padded.shape, padded.dtype)
            self._field, self._spectrum = self._field.view(padded.dtype), halves[:, :half]
            self._mix, self._padded, self._halves = _mixing_kernel(real.name), padded.view(real), halves.view(real)
            twiddles = np.exp(-2j * np.pi * np.arange(half + 1) / length)
            own, mirrored = (1 - 1j * twiddles) / 2, (1 + 1j * twiddles) / 2
            self._split = _weights(own, mirrored, real)
            self._join = _weights(2 * own[:half].conj(), 2 * mirrored[:half].conj(), real)
        self._forward = plan(self._field, self._spectrum, 1, FORWARD, effort)
        self._backward = plan(self._spectrum, self._field, 1, BACKWARD, effort)

    def forward(self, source: NDArray) -> None:
        source = source.view(self._field.dtype)
        try:
            self._forward.update_arrays(source, self._spectrum)
        except ValueError:  # not aligned as the plan needs
            self._field[...] = source
            self._forward.update_arrays(self._field, self._spectrum)
        self._forward.execute()
        if self._paired:
            self._mix(self._halves, self._split, self._padded, True)

    def backward(self, target: NDArray) -> None:
        """The inverse of :meth:`forward`, unnormalised. It overwrites ``padded``."""
        target = target.view(self._field.dtype)
        if self._paired:
            self._mix(self._padded, self._join, self._halves, False)
        try:
            self._backward.update_arrays(self._spectrum, target)
            self._backward.execute()
        except ValueError:
            self._backward.update_arrays(self._spectrum, self._field)
            self._backward.execute()
            target[...] = self._field


def _weights(own: NDArray, mirrored: NDArray, real: np.dtype) -> NDArray:
    """The weights in ``own p + mirrored conj(q)``: of p, of p with its parts swapped, and likewise of q."""
    rows = [own.real * (1 + 1j), own.imag * (-1 + 1j), mirrored.real * (1 - 1j), mirrored.imag * (1 + 1j)]
    return np.array(rows).view(float).astype(real)


@functools.cache
def _mixing_kernel(real: str) -> Callable[..., None]:
    """Mixes each wave number k with its mirror image, half - k. Complex numbers are pairs of columns."""
    lanes = lanes_of(real)

    @vectorised(lanes)
    def mix_pack(source: Buffer, weights: Buffer, target: Buffer, row: Index, column: Index, mirror: Index) -> None:
        # Each term's lanes are reordered by ``lane ^ flip``: 1 swaps the parts, and lanes - 2 reverses the numbers.
        own, mirrored = source[row, column], source[row, mirror]
        terms = [(own, 0), (own, 1), (mirrored, lanes - 2), (mirrored, lanes - 1)]
        target[row, column] = sum(
            weights[index, column] * pack.shuffled(pack, [lane ^ flip for lane in range(lanes)])
            for index, (pack, flip) in enumerate(terms)
        )

    def mix(source: NDArray, weights: NDArray, target: NDArray, forward: bool) -> None:
        columns = weights.shape[1]
        end = columns - 2 if forward else columns
        for row in range(len(source)):
            if forward:
                source[row, end], source[row, end + 1] = source[row, 0], source[row, 1]
            else:  # a real row's spectrum is real at both ends
                source[row, 1] = source[row, end + 1] = 0
        for row in range(len(source)):
            for start in range(0, columns, lanes):
                column = min(start, columns - lanes)
                mix_pack(source, weights, target, row, column, end + 2 - lanes - column)

    return kernel(mix, real)
