"""Distributed real-to-complex FFTs: pyFFTW along whole axes, mpi4py-fft's transposes between them."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import DTypeLike, NDArray

from rpm_hpc.parallel.decomposition import Box, Decomposition
from rpm_hpc.parallel.memory import aligned_zeros
from rpm_hpc.parallel.process_grid import share
from rpm_hpc.parallel.threads import Threads
from rpm_hpc.transforms.blocks import X, Y, Z
from rpm_hpc.transforms.sweep import Sweep
from rpm_hpc.transforms.transpose import destroy_with, leave_own_share, sweeps_of, transfer_between

#: Changes a block [component, z, y, padded x] in place, given its first wave numbers (z, y, x) and its width.
Multiplier = Callable[[NDArray, int, int, int, int], float]

# Spectra lie in memory as [y, component, z, x]: the last sweep then reads contiguous blocks, and a
# slab sends each rank one contiguous run that holds all components.
_STORED = (Y, 0, Z, X)


class Transform:
    """Applies multipliers in Fourier space to fields of up to ``components`` components."""

    def __init__(self, grid: Decomposition, components: int, real: DTypeLike, threads: Threads) -> None:
        self._profile = grid.comm.profile
        self._stages: list[_Stage] = []
        if grid.idle:
            return
        nx = grid.extent[2]
        box = (slice(0, components), *grid.block[:2], slice(0, nx // 2 + 1))
        spectrum = _Spectrum(box, np.result_type(real, np.complex64))
        first_axes, later = sweeps_of(grid)
        sweep = Sweep([spectrum.array], first_axes, nx, threads, whole_vectors=False)
        self._stages.append(_Stage(sweep, spectrum, None))
        for axis, cut, length, line in later:
            transpose, parts, last = None, [spectrum.array], axis == later[-1].axis
            if line is not None:
                transpose = _Transpose(line, spectrum, cut, axis, length, last)
                spectrum, parts = transpose.after, transpose.parts
            sweep = Sweep(parts, (axis,), length, threads, whole_vectors=last)
            self._stages.append(_Stage(sweep, spectrum, transpose))

    def filter(self, source: NDArray, target: NDArray | None, multiply: Multiplier) -> float:
        """``target = ifft(multiply(fft(source)))``, unnormalised. Collective.

        Returns this rank's sum of what ``multiply`` returns; with no target, only that is computed.
        """
        if not self._stages:
            return 0.0
        first, *middle, last = self._stages
        _, *origin = (run.start for run in last.spectrum.box)

        def multiply_block(block: NDArray, box: Box) -> float:
            return multiply(
                block,
                box[Z].start + origin[0],
                box[Y].start + origin[1],
                box[X].start + origin[2],
                box[X].stop - box[X].start,
            )

        with self._profile.part("fft"):
            first.sweep.forward(source)
            for stage in middle:
                self._transpose(stage, forward=True)
                stage.sweep.forward()
            self._transpose(last, forward=True)
            result = last.sweep.filter(multiply_block, back=target is not None)
            if target is not None:
                self._transpose(last, forward=False)
                for stage in middle:
                    stage.sweep.backward()
                    self._transpose(stage, forward=False)
                first.sweep.backward(target)
        return result

    def _transpose(self, stage: "_Stage", forward: bool) -> None:
        if (transpose := stage.transpose) is not None:
            before, after, peers = transpose.before.stored, transpose.after.stored, transpose.peers
            sent = (before if forward else after).nbytes * peers // (peers + 1)
            with self._profile.part("transpose", messages=peers, sent=sent):
                if forward:
                    transpose.transfer.forward(before, after)
                else:
                    transpose.transfer.backward(after, before)


class _Spectrum:
    """A rank's ``box`` of a partly transformed field."""

    def __init__(self, box: Box, dtype: np.dtype) -> None:
        self.box = box
        self.stored = aligned_zeros(tuple(box[axis].stop - box[axis].start for axis in _STORED), dtype)
        self.array = self.stored.transpose(np.argsort(_STORED))


class _Transpose:
    """Among the ranks of ``line``, cuts the axis ``cut`` and makes ``axis``, of ``length``, whole.

    ``parts`` then hold the spectrum, in order along that axis. The ``last`` transpose leaves what a rank would
    send to itself where it is, since no further one needs the spectrum in one piece.
    """

    def __init__(self, line: Any, before: _Spectrum, cut: int, axis: int, length: int, last: bool = False) -> None:
        box = list(before.box)
        box[cut], box[axis] = share(box[cut].stop, line.size, line.rank), slice(0, length)
        self.before, self.after = before, _Spectrum(tuple(box), before.stored.dtype)
        self.peers = line.size - 1
        self.transfer = transfer_between(
            line, before.stored.shape, self.after.stored, _STORED.index(cut), _STORED.index(axis)
        )
        destroy_with(self, self.transfer)
        self.parts = [self.after.array]
        if last and leave_own_share(self.transfer, line.rank):
            below, _, above = np.split(self.after.array, [before.box[axis].start, before.box[axis].stop], axis)
            own = before.array[*[slice(None)] * cut, box[cut]]
            self.parts = [part for part in (below, own, above) if part.shape[axis]]


class _Stage(NamedTuple):
    """A sweep over a spectrum, and the transpose that leads to it."""

    sweep: Sweep
    spectrum: _Spectrum
    transpose: _Transpose | None
