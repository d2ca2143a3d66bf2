"""The Green operator and its relatives, applied to periodic fields by complex FFTs."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from rpm_hpc.compiled.simd import lanes_of
from rpm_hpc.materials.reference import Reference
from rpm_hpc.operators import symbols
from rpm_hpc.parallel.decomposition import Decomposition
from rpm_hpc.parallel.threads import Threads
from rpm_hpc.transforms.pfft import LibraryTransform
from rpm_hpc.transforms.selection import MPI4PY_FFT

if TYPE_CHECKING:
    from rpm_hpc.transforms.distributed import Transform


class Spectral:
    """Applies the formulas of :mod:`symbols` for one discretization and reference medium. Collective."""

    def __init__(
        self,
        grid: Decomposition,
        spacing: Sequence[float],
        discretization: str,
        reference: Reference,
        real: str,
        threads: Threads,
        transform: str,
    ) -> None:
        self._grid, self._physics, self._real, self._threads = grid, reference.physics, real, threads
        self._element = symbols.element_of(discretization)
        edges = (*spacing, 1.0)[2::-1]
        self._tables = tuple(
            _axis_table(points, edge, discretization, halved=axis == 2).astype(real)
            for axis, (points, edge) in enumerate(zip(grid.extent, edges))
        )
        self._constants = np.array([*symbols.wave_moduli(reference, self._element), 1 / grid.voxels], real)
        self._library = LibraryTransform(grid, real, threads) if transform == MPI4PY_FFT else None
        self._transforms: dict[int, Transform] = {}

    def apply(self, formula: Callable[..., symbols.Parts], source: NDArray, target: NDArray | None) -> float:
        """Write ``formula`` of ``source`` to any ``target``. Collective.

        Returns this rank's share of the product that :func:`symbols.multiplier_kernel` names.
        """
        multiply = symbols.multiplier_kernel(symbols.Symbol(formula, self._physics, self._element, self._real))
        lanes = lanes_of(self._real)
        components = self._physics.unknowns if formula is symbols.green else self._physics.size

        def multiply_block(block: NDArray, *place: int) -> float:
            return multiply(block.view(self._real), *self._tables, self._constants, np.zeros(lanes, self._real), *place)

        return (self._library or self._own_transform(components)).filter(source, target, multiply_block)

    def _own_transform(self, components: int) -> Transform:
        from rpm_hpc.transforms.distributed import Transform  # only this transform needs pyFFTW, which is slow to load

        if components not in self._transforms:
            self._transforms[components] = Transform(self._grid, components, self._real, self._threads)
        return self._transforms[components]


def _axis_table(points: int, edge: float, discretization: str, halved: bool) -> NDArray:
    """The table of one axis. The real transform's axis is ``halved``, and most of its modes stand for two."""
    cycles = np.fft.rfftfreq(points) if halved else np.fft.fftfreq(points)
    paired = (cycles != 0) & (2 * np.arange(len(cycles)) != points)
    return symbols.wave_table(cycles, np.where(paired & halved, 2.0, 1.0), edge, discretization)
