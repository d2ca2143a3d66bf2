"""Stands in for a slab's transposes where all ranks are on one host: they sweep over one array in shared memory.

A rank has a run of z while it sweeps along x and y, and a run of y while it sweeps along z. What lies in both runs
stays in its own field, so the shared array takes no more memory than the transposes' buffers would.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from rpm_hpc.parallel import host_memory
from rpm_hpc.parallel.decomposition import Decomposition
from rpm_hpc.parallel.process_grid import share

# With shorter runs of y, many ranks would have each page, and a job's memory would be counted many times over.
_LEAST_RUN_BYTES = 8192


class SharedSlabs:
    """A :class:`Redistribution` that moves nothing. ``box`` is this rank's part of the array for the sweep along z."""

    def __init__(self, grid: Decomposition, ranks: Any, shared: NDArray) -> None:
        components, nz, ny, nx = shared.shape
        self._ranks, self._profile = ranks, grid.comm.profile
        z, y = grid.block[0], share(ny, ranks.size, ranks.rank)
        self.box = (slice(0, components), slice(0, nz), y, slice(0, nx))
        self._own_y = y
        self._along_y = shared[:, z, : y.start], shared[:, z, y.stop :]
        self._along_z = shared[:, : z.start, y], shared[:, z.stop :, y]
        # Linux would answer a first read by mapping the other ranks' pages nearby as well.
        for part in (*self._along_y, *self._along_z):
            part[:] = 0
        self._wait()

    @classmethod
    def of(cls, grid: Decomposition, components: int, real: np.dtype) -> SharedSlabs | None:
        """None unless the grid is in slabs that are large enough and on one host. Collective among ranks not idle."""
        along_z, along_y = grid.lines
        _, ny, nx = grid.extent
        if along_z is None or along_y is not None or ny // along_z.size * nx * real.itemsize < _LEAST_RUN_BYTES:
            return None
        shared = host_memory.shared_array(along_z, (components, *grid.extent), real)
        return None if shared is None else cls(grid, along_z, shared)

    def along_y(self, field: NDArray) -> list[NDArray]:
        """The parts of this rank's run of z, in order along y."""
        return self._around(field, *self._along_y)

    def forward(self, before: NDArray) -> list[NDArray]:
        """The parts of this rank's run of y, in order along z, once every rank has filled them. Collective."""
        self._wait()
        return self._around(before, *self._along_z)

    def backward(self, before: NDArray) -> None:
        """Wait until every rank has finished its sweep along z. Collective."""
        self._wait()

    def _wait(self) -> None:
        with self._profile.part("transpose"):
            self._ranks.Barrier()

    def _around(self, field: NDArray, below: NDArray, above: NDArray) -> list[NDArray]:
        return [part for part in (below, field[:, :, self._own_y], above) if part.size]
