"""Distributed real-to-complex FFTs: pyFFTW along whole axes, with transposes between them."""

import numpy as np
from numpy.typing import DTypeLike, NDArray

from rpm_hpc.parallel.decomposition import Decomposition
from rpm_hpc.parallel.threads import Threads
from rpm_hpc.transforms.blocks import ComplexMultiplier, X, Y, Z
from rpm_hpc.transforms.sweep import Sweep
from rpm_hpc.transforms.transpose import Storage, Transpose, filter_in_stages, first_axes, transposes_of

# Spectra lie in memory as [y, component, z, x]: the last sweep then reads contiguous blocks, and a
# slab sends each rank one contiguous run that holds all components.
_ORDER = (Y, 0, Z, X)


class Transform:
    """Applies multipliers in Fourier space to fields of up to ``components`` components."""

    def __init__(self, grid: Decomposition, components: int, real: DTypeLike, threads: Threads) -> None:
        self._grid = grid
        if grid.idle:
            return
        nx, storage = grid.extent[2], Storage(np.result_type(real, np.complex64), _ORDER)
        box = (slice(0, components), *grid.block[:2], slice(0, nx // 2 + 1))
        self._spectrum = storage.zeros(box)
        parts = [self._spectrum]
        self._first = Sweep(parts, box, first_axes(grid), nx, threads, whole_vectors=False)
        self._later: list[tuple[Transpose, Sweep]] = []
        for transpose in transposes_of(grid, box, storage):
            parts = transpose.parts(parts[0])
            self._later.append((transpose, Sweep(parts, transpose.box, (transpose.axis,), nx, threads, transpose.last)))

    def filter(self, source: NDArray, target: NDArray | None, multiply: ComplexMultiplier) -> float:
        """``target = ifft(multiply(fft(source)))``, unnormalised. Collective.

        Returns this rank's sum of what ``multiply`` returns; with no target, only that is computed.
        """
        if self._grid.idle:
            return 0.0
        with self._grid.comm.profile.part("fft"):
            self._first.forward(source)
            result = filter_in_stages(
                self._later,
                self._spectrum,
                lambda sweep, _, back: sweep.backward() if back else sweep.forward(),
                lambda sweep, _: sweep.filter(multiply, back=target is not None),
                back=target is not None,
            )
            if target is not None:
                self._first.backward(target)
        return result
