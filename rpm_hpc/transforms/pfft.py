"""Distributed real-to-complex FFTs by mpi4py-fft's ``PFFT``, for ``solver.transform = "mpi4py-fft"``."""

import math
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from rpm_hpc.parallel import launcher
from rpm_hpc.parallel.decomposition import Decomposition, subcommunicators
from rpm_hpc.parallel.memory import aligned_zeros
from rpm_hpc.parallel.threads import Threads
from rpm_hpc.transforms.blocks import ROW_MULTIPLE, ComplexMultiplier
from rpm_hpc.transforms.selection import refusal
from rpm_hpc.transforms.transpose import free_with

# On a smaller block, timing FFTW's plans takes longer than it saves.
_MEASURE_FROM_VOXELS = 1 << 15


class LibraryTransform:
    """Applies multipliers in Fourier space, as :class:`distributed.Transform` does. Collective.

    ``PFFT`` keeps two arrays for each of its stages, so it is planned for one component and takes them in turn.
    """

    def __init__(self, grid: Decomposition, real: DTypeLike, threads: Threads) -> None:
        self._grid, self._threads = grid, threads
        with grid.comm.together():
            library = _loaded_library(np.dtype(real))
        if grid.idle:
            return
        # PFFT goes over to complex numbers only where the real transform shortens x. Rows of one or two voxels
        # stay as long, and have the same spectrum when they are taken as complex from the start.
        dtype = np.result_type(real, np.complex64) if grid.extent[2] <= 2 else real
        self._fft = library.PFFT(
            subcommunicators(launcher.alone() if grid.cuts == (1, 1) else grid.comm.mpi, grid.cuts),
            grid.extent,
            _stages(grid),
            dtype,
            threads=threads.size,
            planner_effort="FFTW_MEASURE" if math.prod(grid.local_shape) >= _MEASURE_FROM_VOXELS else "FFTW_ESTIMATE",
        )
        # PFFT.destroy would also free the communicators, which the decomposition still uses.
        free_with(self, [transfer.destroy for transfer in self._fft.transfer])
        #: [z, component, y, padded x], so that each z is a contiguous block for the multiplier.
        self._spectrum = np.empty((0, 0, 0, 0))

    def filter(self, source: NDArray, target: NDArray | None, multiply: ComplexMultiplier) -> float:
        """See :meth:`distributed.Transform.filter`. Collective."""
        if self._grid.idle:
            return 0.0
        layers, rows, width = self._fft.shape(forward_output=True)
        z0, y0, x0 = (run.start for run in self._fft.local_slice(forward_output=True))
        targets = () if target is None else target
        if (components := max(len(source), len(targets))) > self._spectrum.shape[1]:
            pitch = math.ceil(width / ROW_MULTIPLE) * ROW_MULTIPLE
            self._spectrum = aligned_zeros((layers, components, rows, pitch), self._fft.dtype(forward_output=True))

        def multiply_layer(thread: int, z: int) -> float:
            return multiply(self._spectrum[z][:, None], z0 + z, y0, x0, width)

        with self._grid.comm.profile.part("fft"):
            for c, component in enumerate(source):
                self._fft.forward(component, self._spectrum[:, c, :, :width], normalize=False)
            result = self._threads.total(multiply_layer, range(layers))
            for c, component in enumerate(targets):
                component[...] = self._fft.backward(self._spectrum[:, c, :, :width], normalize=False).real
        return result


def _stages(grid: Decomposition) -> tuple[tuple[int, ...], ...]:
    """The stored axes (z, y, x) that each of PFFT's serial transforms takes, from the last to the first.

    Axes share a stage where they can, which saves a copy. But a stage is followed by a cut of its last axis, and
    x may have too few wave numbers for a slab's ranks.
    """
    along_z, along_y = grid.cuts
    if along_z == 1:
        return ((0, 1, 2),) if along_y == 1 else ((0, 1), (2,))
    return ((0,), (1, 2)) if along_y == 1 and along_z <= grid.extent[2] // 2 + 1 else ((0,), (1,), (2,))


def _loaded_library(real: np.dtype) -> Any:
    """The package mpi4py_fft, once MPI has started. It needs MPI even in a single process."""
    try:
        if launcher.alone() is None:
            raise refusal("needs MPI, which cannot start in this step of srun", "launch with `srun --mpi=pmix`")
        import mpi4py_fft
    except (ImportError, RuntimeError) as error:
        raise refusal(f"cannot load its libraries ({error})", "see what `rpm-hpc doctor` finds") from None
    if mpi4py_fft.fftw.get_fftw_lib(real) is None:
        raise refusal(f"finds no FFTW for {real.name} in mpi4py-fft", "build that against an FFTW of every precision")
    return mpi4py_fft
