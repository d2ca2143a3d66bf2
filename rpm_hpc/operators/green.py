"""The Green operator by real transforms, for any boundary.

Along each axis a component takes sines where it is fixed on the faces, and cosines where it is not. Along a periodic
axis Hartley's odd and even waves play the same parts. Across mirrors and periodic axes the reference's stiffness is
then exactly one small matrix per wave vector. Clamped and free faces spoil its coupling between the displacement along
their axis and the others, so that coupling is left out.
"""

import functools
from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import NDArray

from rpm_hpc.compiled.kernel import kernel
from rpm_hpc.compiled.simd import Buffer, Index, lanes_of, vectorised, widest_register
from rpm_hpc.materials.reference import Reference
from rpm_hpc.operators.boundary import Boundary, Symmetry
from rpm_hpc.operators.element import Element
from rpm_hpc.operators.symbols import WEIGHT, Wave, element_of, table_entries, wave_moduli, wave_table
from rpm_hpc.parallel.decomposition import Decomposition
from rpm_hpc.parallel.threads import Threads
from rpm_hpc.physics import Physics
from rpm_hpc.transforms.real_sweep import Basis
from rpm_hpc.transforms.real_transform import RealTransform
from rpm_hpc.transforms.waves import Waves


class Green:
    """The Green operator on the grid of ``nodes``. See :class:`RealTransform` for ``shared_memory``.

    Attributes
    ----------
    quality : a lower bound on the spectrum of this operator times the reference's stiffness, unless a face is free in
        elasticity. The upper bound is 1.
    """

    def __init__(
        self,
        nodes: Decomposition,
        boundary: Boundary,
        spacing: Sequence[float],
        discretization: str,
        reference: Reference,
        real: str,
        threads: Threads,
        shared_memory: bool,
    ) -> None:
        self._boundary, self._physics, self._real = boundary, reference.physics, real
        self._centred = discretization == "finite-volume"
        self._element = element_of(discretization)
        voxels = [length - extra for length, extra in zip(nodes.shape, boundary.padding)]
        tables = [_axis_table(*axis, discretization) for axis in zip(boundary, voxels, spacing)]
        if len(tables) == 2:
            tables.append(_axis_table("periodic", 1, 1.0, discretization))
        self._tables = tuple(table.astype(real) for table in tables)
        self._transform = RealTransform(
            nodes, (*voxels, 1)[2::-1], self._physics.unknowns, real, threads, shared_memory
        )
        self._moduli = wave_moduli(reference, self._element)
        self._coupled = [kind in ("periodic", "mirror") for kind in boundary]
        self._blocks, self.quality = 1, 1.0
        if self._physics.unknowns > 1 and not all(self._coupled):
            # The stiffness is at most as many times its diagonal blocks as there are blocks. docs/boundaries.md
            # derives the least that it can be.
            self._blocks = self._coupled.count(False) + any(self._coupled)
            shear, coupling, *_ = self._moduli
            self.quality = shear / (shear + coupling / 2) / self._blocks

    def under(self, symmetry: Symmetry) -> Callable[[NDArray, NDArray], float]:
        """For loads of one class of symmetry, a collective function that writes the displacement under a force.

        It returns this rank's share of their product. The force must be zero where the fluctuation is fixed.
        """
        basis = self._basis(symmetry)
        # Where a load flips, the displacement along the axis is even, and its derivative has the other sign.
        flips = [-1 if axis in symmetry.flipped else 1 for axis in range(len(self._coupled))]
        signs = np.where(self._coupled, flips, 0)
        constants = np.array([*self._moduli, 1 / self._blocks, *signs], self._real)
        lanes = lanes_of(self._real, widest_register())
        # Only an element without hourglass stiffness has a shorter formula for coupled axes.
        uncoupled = not all(self._coupled) or bool(self._element.hourglass) or self._physics.unknowns == 1
        multiply = _multiplier_kernel(self._physics, self._element, uncoupled, lanes)

        def multiply_block(block: NDArray, *place: int) -> float:
            return multiply(block, *self._tables, constants, np.zeros(lanes, self._real), *place)

        return lambda force, out: self._transform.filter(force, out, basis, multiply_block)

    def _basis(self, symmetry: Symmetry) -> Basis:
        def waves(unknown: int, axis: int) -> Waves:
            if axis == len(self._boundary):
                return Waves.PERIODIC_EVEN  # the z of a 2D cell, which is never transformed
            if self._boundary[axis] == "periodic":
                return Waves.PERIODIC_ODD if axis in self._physics.unknown.indices[unknown] else Waves.PERIODIC_EVEN
            if symmetry.fixed[unknown, axis]:
                return Waves.CENTRED_SINE if self._centred else Waves.SINE
            return Waves.CENTRED_COSINE if self._centred else Waves.COSINE

        return tuple((waves(c, 2), waves(c, 1), waves(c, 0)) for c in range(self._physics.unknowns))


def _axis_table(kind: str, voxels: int, edge: float, discretization: str) -> NDArray:
    """The :func:`wave_table` of one axis. A wave's weight is the inverse of its squared length."""
    if kind == "periodic":
        cycles, weight = np.fft.fftfreq(voxels), np.full(voxels, 1 / voxels)
    else:
        cycles, weight = np.arange(voxels + 1) / (2 * voxels), np.full(voxels + 1, 2 / voxels)
        weight[[0, -1]] = 1 / voxels
    return wave_table(cycles, weight, edge, discretization)


@functools.cache
def _multiplier_kernel(physics: Physics, element: Element, uncoupled: bool, lanes: int) -> Callable[..., float]:
    """Multiplies a block [unknown, z, y, x] whose first wave numbers are (``z0``, ``y0``, ``x0``).

    ``constants`` holds the moduli of :class:`Wave`, a factor, and the sign of each axis's coupling. Returns the
    block's share of ``force . displacement``.
    """

    @vectorised(lanes)
    def multiply_pack(
        block: Buffer, along_x: Buffer, along_y: Buffer, along_z: Buffer, constants: Buffer, total: Buffer, *at: Index
    ) -> None:
        z, y, x, *numbers = at
        axes = table_entries(along_x, along_y, along_z, *numbers)
        given = [constants.uniform(c) for c in range(5 + physics.dimension)]
        wave = Wave(physics, element, axes[: physics.dimension], given[:4], signs=given[5:], uncoupled=uncoupled)
        weight = given[4] * axes[2][WEIGHT] * axes[1][WEIGHT] * axes[0][WEIGHT]
        force = [block[c, z, y, x] for c in range(physics.unknowns)]
        displacement = [value * weight for value in wave.solve(force)]
        total[0] += sum(f * u for f, u in zip(force, displacement))
        for c, value in enumerate(displacement):
            block[c, z, y, x] = value

    def multiply(
        block: NDArray,
        along_x: NDArray,
        along_y: NDArray,
        along_z: NDArray,
        constants: NDArray,
        total: NDArray,
        z0: int,
        y0: int,
        x0: int,
    ) -> float:
        result = 0.0
        for z in range(block.shape[1]):
            for y in range(block.shape[2]):
                for x in range(0, block.shape[3], lanes):
                    multiply_pack(block, along_x, along_y, along_z, constants, total, z, y, x, z0 + z, y0 + y, x0 + x)
            if z % 8 == 7 or z == block.shape[1] - 1:  # before a sum in single precision loses digits
                for lane in range(lanes):
                    result += total[lane]
                    total[lane] = 0
        return result

    return kernel(multiply, repr((physics, bool(element.hourglass), uncoupled, lanes)))
