"""Distributed sine, cosine and Hartley transforms, taken in the memory of their result."""

import functools
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from rpm_hpc.parallel.decomposition import Box, Decomposition, box_shape
from rpm_hpc.parallel.memory import aligned_zeros
from rpm_hpc.parallel.process_grid import share
from rpm_hpc.parallel.profile import Profile
from rpm_hpc.parallel.threads import Threads
from rpm_hpc.transforms.blocks import Z
from rpm_hpc.transforms.common_slabs import CommonSlabs
from rpm_hpc.transforms.real_sweep import Basis, Multiplier, RealSweep
from rpm_hpc.transforms.transpose import destroy_with, leave_own_share, sweeps_of, transfer_between


class RealTransform:
    """Applies multipliers to fields on ``grid``, which has ``voxels`` along z, y, x and any layer of nodes beyond.

    ``in_common`` allows :class:`CommonSlabs`. Collective.
    """

    def __init__(
        self,
        grid: Decomposition,
        voxels: Sequence[int],
        components: int,
        real: DTypeLike,
        threads: Threads,
        in_common: bool = True,
    ) -> None:
        self._profile = grid.comm.profile
        self._stages: list[tuple[_Transpose | None, RealSweep]] = []
        if grid.idle:
            return
        sweep = functools.partial(RealSweep, voxels=voxels, real=real, threads=threads)
        box = (slice(0, components), *grid.block)
        first_axes, later = sweeps_of(grid)
        self._stages.append((None, sweep(box, first_axes, whole_vectors=False)))
        self._common = CommonSlabs.of(grid, components, np.dtype(real)) if in_common else None
        if self._common:
            self._stages.append((None, sweep(self._common.box, (Z,), whole_vectors=True)))
            return
        for axis, cut, length, line in later:
            transpose, last = None, axis == later[-1].axis
            if line is not None:
                transpose = _Transpose(line, box, cut, axis, length, np.dtype(real), last, self._profile)
                box = transpose.box
            self._stages.append((transpose, sweep(box, (axis,), whole_vectors=last)))

    def filter(self, source: NDArray, target: NDArray, basis: Basis, multiply: Multiplier) -> float:
        """``target = T' multiply(T source)``, with T the plain sums over the waves of ``basis``. Collective.

        Returns this rank's sum of what ``multiply`` returns.
        """
        if not self._stages:
            return 0.0
        with self._profile.part("fft"):
            if self._common:
                return self._filter_in_common(self._common, source, target, basis, multiply)
            return self._filter_by_transposes(source, target, basis, multiply)

    def _filter_in_common(
        self, common: CommonSlabs, source: NDArray, target: NDArray, basis: Basis, multiply: Multiplier
    ) -> float:
        (_, first), (_, last) = self._stages
        first.transform([source], common.along_y(target), basis, back=False)
        common.wait()
        result = last.filter(common.along_z(target), basis, multiply)
        common.wait()
        first.transform(common.along_y(target), [target], basis, back=True)
        return result

    def _filter_by_transposes(self, source: NDArray, target: NDArray, basis: Basis, multiply: Multiplier) -> float:
        def from_stage(stage: int, array: NDArray) -> float:
            """The later stages, there and back, in place."""
            transpose, sweep = self._stages[stage]
            parts = transpose.forward(array) if transpose else [array]
            if stage == len(self._stages) - 1:
                result = sweep.filter(parts, basis, multiply)
            else:
                sweep.transform(parts, parts, basis, back=False)
                result = from_stage(stage + 1, parts[0])
                sweep.transform(parts, parts, basis, back=True)
            if transpose:
                transpose.backward(array)
            return result

        _, first = self._stages[0]
        first.transform([source], [target], basis, back=False)
        result = from_stage(1, target)
        first.transform([target], [target], basis, back=True)
        return result


class _Transpose:
    """Among the ranks of ``line``, cuts the axis ``cut`` of a rank's box and makes ``axis``, of ``length``, whole.

    The ``last`` transpose leaves what a rank would send to itself where it is.
    """

    def __init__(
        self, line: Any, before: Box, cut: int, axis: int, length: int, real: np.dtype, last: bool, profile: Profile
    ) -> None:
        box = list(before)
        box[cut], box[axis] = share(box[cut].stop, line.size, line.rank), slice(0, length)
        self.box = tuple(box)
        self._after = aligned_zeros(box_shape(self.box), real)
        self._transfer = transfer_between(line, box_shape(before), self._after, cut, axis)
        destroy_with(self, self._transfer)
        self._own: Box | None = None
        if last and leave_own_share(self._transfer, line.rank):
            self._own = (*[slice(None)] * cut, box[cut])
        self._below, _, self._above = np.split(self._after, [before[axis].start, before[axis].stop], axis)
        self._peers, self._profile = line.size - 1, profile

    def forward(self, before: NDArray) -> list[NDArray]:
        """The parts of the transposed array, in order along its whole axis. Collective."""
        with self._counted(before):
            self._transfer.forward(before, self._after)
        if self._own is None:
            return [self._after]
        return [part for part in (self._below, before[self._own], self._above) if part.size]

    def backward(self, before: NDArray) -> None:
        """Collective."""
        with self._counted(self._after):
            self._transfer.backward(self._after, before)

    def _counted(self, array: NDArray) -> Any:
        return self._profile.part("transpose", self._peers, sent=array.nbytes * self._peers // (self._peers + 1))
