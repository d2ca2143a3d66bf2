"""The finest level: the voxels themselves, without a matrix."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from rpm_hpc.compiled.simd import lanes_of, widest_register
from rpm_hpc.operators.multigrid import sweep
from rpm_hpc.operators.multigrid.axes import Face
from rpm_hpc.operators.multigrid.couplings import Couplings
from rpm_hpc.operators.multigrid.smoothing import ChebyshevStep
from rpm_hpc.parallel.memory import aligned_zeros
from rpm_hpc.parallel.process_grid import share
from rpm_hpc.parallel.threads import Threads


class FineLevel:
    """See :class:`~rpm_hpc.operators.multigrid.smoothing.Level`. Vectors are fields in its ``layout``. Collective."""

    def __init__(self, couplings: Couplings, real: str, threads: Threads) -> None:
        self._grid, self._scale = couplings.layout.grid, couplings.scale
        self._threads, self._real = threads, real
        unknowns, lanes = couplings.operator.physics.unknowns, lanes_of(real, widest_register())
        self.layout = layout = couplings.layout
        self.force, *vectors = (aligned_zeros((unknowns, *layout.shape), real) for _ in range(3))
        self.vectors = vectors[0], vectors[1]
        self._fixed: list[tuple[int | slice, ...]] = []

        rows, table = couplings.rows, (couplings.moduli if couplings.table is None else couplings.table).astype(real)
        # The sums of the voxels' bounds bound K, so these weights need no estimate of an eigenvalue.
        sums = layout.at_nodes(couplings.bounds.astype(real), rows)
        packs = sweep.cover(_by_layer(sums > 0), lanes)
        weights = np.divide(1, sums, out=sums, where=sums > 0)

        self._kernel = sweep.sweep_kernel(couplings.operator, lanes)
        self._arrays = (*packs, layout.shape[2], _by_layer(rows), table, _by_layer(weights), _by_layer(self.force))
        self._buffers = [
            (aligned_zeros((2, unknowns, layout.strides[0]), real), aligned_zeros((sweep.SCRATCH_PACKS, lanes), real))
            for _ in range(threads.size)
        ]

    def fix(self, faces: Sequence[Face]) -> None:
        block = self._grid.block
        self._fixed = [
            (face.unknown, *[slice(None)] * face.axis, face.point - block[face.axis].start)
            for face in faces
            if block[face.axis].start <= face.point < block[face.axis].stop
        ]

    def start(self, gain: float, out: NDArray) -> None:
        self._sweep([0, 0, gain, 0], out, out, multiply=False)
        self._zero_fixed(out)

    def relax(self, step: ChebyshevStep, u: NDArray, out: NDArray) -> None:
        self._sweep([step.current, step.previous, step.gain, 0], u, out, multiply=True)
        self._zero_fixed(out)

    def residual(self, u: NDArray, out: NDArray) -> None:
        self._sweep([0, 0, 0, 1], u, out, multiply=True)

    def _zero_fixed(self, u: NDArray) -> None:
        block = self.layout.block(u)
        for face in self._fixed:
            block[face] = 0

    def _sweep(self, factors: list[float], u: NDArray, out: NDArray, multiply: bool) -> None:
        if self._grid.idle:
            return
        if multiply:
            self.layout.fill_ghosts(u)
        given = (self._arrays, np.array(factors + self._scale, self._real), multiply, _by_layer(u), _by_layer(out))
        layers, below, count = self._grid.local_shape[0], self.layout.below[0], self._threads.size

        def work(thread: int, run: slice) -> None:
            if run.start < run.stop:
                self._kernel(*given, self._buffers[thread], below + run.start, below + run.stop)

        self._threads.total(work, [share(layers, count, thread) for thread in range(count)])


def _by_layer(field: NDArray) -> NDArray:
    return field.reshape(*field.shape[:-2], field.shape[-2] * field.shape[-1])
