"""Distributed sine, cosine and Hartley transforms, taken in the memory of their result."""

import functools
from collections.abc import Sequence

import numpy as np
from numpy.typing import DTypeLike, NDArray

from rpm_hpc.parallel.decomposition import Decomposition
from rpm_hpc.parallel.threads import Threads
from rpm_hpc.transforms.blocks import RealMultiplier, Z
from rpm_hpc.transforms.real_sweep import Basis, RealSweep
from rpm_hpc.transforms.shared_slabs import SharedSlabs
from rpm_hpc.transforms.transpose import Redistribution, Storage, filter_in_stages, first_axes, transposes_of


class RealTransform:
    """Applies multipliers to fields on ``grid``, which has ``voxels`` along z, y, x and any layer of nodes beyond.

    ``shared_memory`` allows :class:`SharedSlabs` in place of transposes. Collective.
    """

    def __init__(
        self,
        grid: Decomposition,
        voxels: Sequence[int],
        components: int,
        real: DTypeLike,
        threads: Threads,
        shared_memory: bool = True,
    ) -> None:
        self._grid = grid
        if grid.idle:
            return
        sweep = functools.partial(RealSweep, voxels=voxels, real=real, threads=threads)
        box = (slice(0, components), *grid.block)
        self._first = sweep(box, first_axes(grid), whole_vectors=False)
        self._shared = SharedSlabs.of(grid, components, np.dtype(real)) if shared_memory else None
        self._later: list[tuple[Redistribution, RealSweep]]
        if self._shared:
            self._later = [(self._shared, sweep(self._shared.box, (Z,), whole_vectors=True))]
        else:
            self._later = [
                (transpose, sweep(transpose.box, (transpose.axis,), whole_vectors=transpose.last))
                for transpose in transposes_of(grid, box, Storage(np.dtype(real)))
            ]

    def filter(self, source: NDArray, target: NDArray, basis: Basis, multiply: RealMultiplier) -> float:
        """``target = T' multiply(T source)``, with T the unnormalised transform to the waves of ``basis``. Collective.

        Returns this rank's sum of what ``multiply`` returns.
        """
        if self._grid.idle:
            return 0.0
        with self._grid.comm.profile.part("fft"):
            spectrum = self._shared.along_y(target) if self._shared else [target]
            self._first.transform([source], spectrum, basis, back=False)
            result = filter_in_stages(
                self._later,
                target,
                lambda sweep, parts, back: sweep.transform(parts, parts, basis, back),
                lambda sweep, parts: sweep.filter(parts, basis, multiply),
            )
            self._first.transform(spectrum, [target], basis, back=True)
        return result
