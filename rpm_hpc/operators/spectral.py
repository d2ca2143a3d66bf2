"""The Green operator and its relatives, applied to distributed fields."""

from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import NDArray

from rpm_hpc.compiled.simd import lanes_of
from rpm_hpc.materials.reference import Reference
from rpm_hpc.operators import symbols
from rpm_hpc.operators.element import ELEMENTS
from rpm_hpc.parallel.decomposition import Decomposition
from rpm_hpc.parallel.threads import Threads
from rpm_hpc.transforms.distributed import Transform


class Spectral:
    """Applies the formulas of :mod:`symbols` for one discretization and reference medium."""

    def __init__(
        self,
        grid: Decomposition,
        spacing: Sequence[float],
        discretization: str,
        reference: Reference,
        real: str,
        threads: Threads,
    ) -> None:
        self._grid, self._physics, self._real, self._threads = grid, reference.physics, real, threads
        self._element = ELEMENTS.get(discretization, ELEMENTS["hex8r"])
        edges = (*spacing, 1.0)[2::-1]
        self._tables = tuple(
            symbols.axis_table(points, edge, discretization == "fourier", halved=axis == 2).astype(real)
            for axis, (points, edge) in enumerate(zip(grid.extent, edges))
        )
        shear = reference.deviatoric / (2 if self._physics.elastic else 1)
        coupling = (reference.volumetric - reference.deviatoric) / self._physics.dimension + shear
        hourglass_coupling = coupling
        if self._element.deviatoric:
            hourglass_coupling = shear - reference.deviatoric / self._physics.dimension
        share = self._element.hourglass
        self._constants = np.array([shear, coupling, share * shear, share * hourglass_coupling, 1 / grid.voxels], real)
        self._transforms: dict[int, Transform] = {}

    def apply(self, formula: Callable[..., symbols.Parts], source: NDArray, target: NDArray | None) -> float:
        """Returns this rank's share of the product that :func:`symbols.multiplier_kernel` names. Collective."""
        multiply = symbols.multiplier_kernel(symbols.Symbol(formula, self._physics, self._element, self._real))
        lanes = lanes_of(self._real)
        components = self._physics.unknowns if formula is symbols.green else self._physics.size
        if components not in self._transforms:
            self._transforms[components] = Transform(self._grid, components, self._real, self._threads)

        def multiply_block(block: NDArray, *place: int) -> float:
            return multiply(block.view(self._real), *self._tables, self._constants, np.zeros(lanes, self._real), *place)

        return self._transforms[components].filter(source, target, multiply_block)
