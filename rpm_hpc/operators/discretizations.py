"""From a displacement to nodal forces and to voxel fields: by elements, or by Fourier derivatives."""

from __future__ import annotations

import functools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Protocol

import numpy as np
from numpy.typing import NDArray

from rpm_hpc.compiled.simd import lanes_of, widest_register
from rpm_hpc.operators import stencil, symbols
from rpm_hpc.operators.boundary import Boundary
from rpm_hpc.operators.element import ELEMENTS, Element, gradient_scale
from rpm_hpc.operators.pointwise import Pointwise
from rpm_hpc.operators.stiffness import Stiffness
from rpm_hpc.operators.variation import Layout, Variation
from rpm_hpc.parallel import halo
from rpm_hpc.parallel.decomposition import Box, Decomposition, box_shape
from rpm_hpc.parallel.memory import aligned_zeros
from rpm_hpc.parallel.threads import Threads
from rpm_hpc.physics import Physics

if TYPE_CHECKING:
    from rpm_hpc.operators.spectral import Spectral

DISCRETIZATIONS = ("fourier", *ELEMENTS, "finite-volume")

# The stencil's four layer buffers should stay in a core's own cache, but a low tile repeats more work.
_TILE_BYTES = 1 << 18
_MIN_TILE_ROWS = 16


@dataclass(frozen=True, eq=False)
class Medium:
    """A rank's block of material: each voxel's row [z, y, x] in a table of Mandel stiffnesses.

    ``grid``, ``rows`` and ``variation`` include the void padding of the axes that are not periodic; ``voxels`` is the
    grid without. ``stiffness`` [row, n, n] is the table, and ``stiffness_form`` the form that all of its rows have.
    """

    grid: Decomposition
    voxels: Decomposition
    boundary: Boundary
    spacing: Sequence[float]
    rows: NDArray
    stiffness_form: Stiffness
    stiffness: NDArray
    variation: Variation

    @classmethod
    def padded(
        cls,
        voxels: Decomposition,
        boundary: Boundary,
        spacing: Sequence[float],
        rows: NDArray,
        stiffness_form: Stiffness,
        stiffness: NDArray,
        variation: Variation | None = None,
    ) -> Medium:
        """Pad the block's ``rows`` with voids, a new last row of the table. A ``variation`` is padded already."""
        grid, void = voxels.padded(), len(stiffness)
        variation = variation or Variation.blank(Layout(), grid.local_shape)
        if not boundary.periodic:
            widths = [(0, padded - own) for padded, own in zip(grid.local_shape, rows.shape)]
            rows = np.pad(rows.astype(np.uint32, copy=False) if void > 255 else rows, widths, constant_values=void)
            stiffness = np.concatenate([stiffness, np.zeros_like(stiffness[:1])])
        return cls(grid, voxels, boundary, spacing, rows, stiffness_form, stiffness, variation)

    @property
    def physics(self) -> Physics:
        return self.stiffness_form.physics

    @functools.cached_property
    def variation_with_halo(self) -> tuple[NDArray, stencil.Arrays]:
        """The variation's values and their halo, as kernels take them. Collective among ranks that are not idle."""
        values = self.variation.values
        return values, tuple(halo.exchange(self.grid, values)) if len(values) else (values, values)

    def pointwise(
        self, prestress: NDArray | None = None, shift: NDArray | None = None, inverse: bool = False
    ) -> Pointwise:
        """The map from a strain field to ``(stiffness + shift) strain + prestress``, or its ``inverse``."""
        return Pointwise(self.stiffness_form, self.stiffness, self.rows, self.variation, prestress, shift, inverse)


@dataclass(frozen=True, eq=False)
class Displacement:
    """``weight`` times a fluctuation ``u`` [unknown, z, y, x] and a mean strain.

    Attributes
    ----------
    prestress : a stress per material row, or None
    fixed : [unknown, axis]; the components that are zero on the faces
    """

    u: NDArray
    mean_strain: NDArray
    prestress: NDArray | None
    fixed: NDArray
    weight: float = 1.0

    def weighted(self) -> Displacement:
        """The same displacement in double precision, with a weight of 1."""
        prestress = None if self.prestress is None else self.weight * self.prestress
        return Displacement(self.u * np.float64(self.weight), self.weight * self.mean_strain, prestress, self.fixed)

    @staticmethod
    def total(parts: Sequence[Displacement]) -> Displacement:
        """The sum of the ``parts``, with a weight of 1. It is fixed where all the parts are."""
        if len(parts) == 1 and parts[0].weight == 1:
            return parts[0]
        u = np.zeros(parts[0].u.shape)
        for part in parts:
            for layer in np.ndindex(u.shape[:2]):  # with no temporary as large as a field
                u[layer] += part.weight * part.u[layer]
        prestresses = [part.weight * part.prestress for part in parts if part.prestress is not None]
        return Displacement(
            u,
            mean_strain=np.sum([part.weight * part.mean_strain for part in parts], axis=0),
            prestress=np.sum(prestresses, axis=0) if prestresses else None,
            fixed=np.all([part.fixed for part in parts], axis=0),
        )


class Discretization(Protocol):
    """A way to turn a displacement into nodal forces and voxel fields. Both methods are collective."""

    #: Where a voxel's unknown lies, in edges from its lowest corner.
    offset: float

    def forces(self, displacement: Displacement, out: NDArray) -> NDArray:
        """Writes the internal forces; returns this rank's stress sums, then ``u . out``. The weight must be 1."""

    def fields(self, parts: Sequence[Displacement]) -> Iterator[tuple[Box, NDArray]]:
        """For each piece of the voxels, under the parts' sum: strain, stress, and the voxel's mean of their product."""


class Elements:
    """A voxel element. Forces are computed in the precision of ``u``."""

    offset = 0.0

    def __init__(self, medium: Medium, element: Element, threads: Threads) -> None:
        self._medium, self._element, self._threads = medium, element, threads
        self._moduli = medium.stiffness_form.moduli(medium.stiffness)
        self._lanes = {real: lanes_of(real, widest_register()) for real in ("float32", "float64")}
        self._pitch = (math.ceil((medium.grid.extent[2] + 1) / self._lanes["float32"]) + 1) * self._lanes["float32"]
        self._rows = halo.GhostLayout(medium.grid, above=False, pitch=self._pitch).with_ghosts(medium.rows)
        self._tables = {real: self._moduli.astype(real) for real in self._lanes}
        self._buffers: dict[str, list[stencil.Arrays]] = {}

    def forces(self, displacement: Displacement, out: NDArray) -> NDArray:
        u = displacement.u
        size, real = len(displacement.mean_strain), u.dtype.name
        if self._medium.grid.idle:
            return np.zeros(size + 1)
        variant, inputs = self._prepare(displacement, real)
        sweep, tiles = stencil.force_kernel(variant), self._tiles(u)
        if real not in self._buffers:
            self._buffers[real] = [self._tile_buffers(u, len(tiles[0])) for _ in range(self._threads.size)]

        def work(thread: int, tile: range) -> NDArray:
            totals = np.zeros((size + 1, variant.lanes))
            sweep(inputs, self._buffers[real][thread], tile.start, tile.stop, out, totals)
            return totals.sum(axis=1)

        with self._medium.grid.comm.profile.part("stencil"):
            return self._threads.total(work, tiles)

    def fields(self, parts: Sequence[Displacement]) -> Iterator[tuple[Box, NDArray]]:
        displacement = Displacement.total(parts)
        grid, count = self._medium.voxels, 2 * len(displacement.mean_strain) + 1
        if not grid.idle:
            variant, inputs = self._prepare(displacement, "float64")
        nodes = np.zeros((len(grid.shape) - 1, len(displacement.u), 2, self._pitch))
        buffers = nodes, np.zeros((count, self._pitch)), self._variation_buffer()
        for piece in grid.pieces():
            out = np.empty((count, *box_shape(piece)))
            if out.size:
                stencil.field_kernel(variant)(inputs, buffers, piece[0].start, piece[1].start, out)
            yield piece, out
            del out  # or two pieces would be in memory at once

    def _prepare(self, displacement: Displacement, real: str) -> tuple[stencil.Stencil, stencil.Inputs]:
        medium, u, prestress = self._medium, displacement.u, displacement.prestress
        table = self._tables[real] if prestress is None else np.hstack([self._moduli, prestress]).astype(real)
        constants = np.array([*displacement.mean_strain, *gradient_scale(medium.spacing)], real)
        form, layout = medium.stiffness_form, medium.variation.layout
        variant = stencil.Stencil(self._element, form, real, prestress is not None, self._lanes[real], layout)
        u_halo = tuple(halo.exchange(medium.grid, u))
        return variant, (u, u_halo, self._rows, *medium.variation_with_halo, table, constants)

    def _tiles(self, u: NDArray) -> list[range]:
        ny = u.shape[2]
        height = max(_MIN_TILE_ROWS, _TILE_BYTES // (4 * len(u) * self._pitch * u.itemsize))
        count = math.ceil(ny / height / self._threads.size) * self._threads.size
        height = math.ceil(ny / count)
        return [range(first, min(first + height, ny)) for first in range(0, ny, height)]

    def _tile_buffers(self, u: NDArray, height: int) -> stencil.Arrays:
        nodes, forces = (aligned_zeros((2, len(u), height + 2, self._pitch), u.dtype) for _ in range(2))
        owned = aligned_zeros((self._pitch,), u.dtype)
        owned[1 : u.shape[3] + 1] = 1
        scratch = aligned_zeros((stencil.SCRATCH_PACKS, self._lanes[u.dtype.name]), u.dtype)
        return nodes, forces, scratch, owned, self._variation_buffer()

    def _variation_buffer(self) -> NDArray:
        return np.zeros((self._medium.variation.layout.count, 1, self._pitch))


class Fourier:
    """Moulinec and Suquet's discretization: derivatives of the trigonometric interpolant."""

    offset = 0.0

    def __init__(self, medium: Medium, spectral: Spectral) -> None:
        self._medium, self._spectral = medium, spectral
        self._stress = np.zeros((medium.physics.size, *medium.grid.local_shape))
        self._without_prestress = medium.pointwise()

    def forces(self, displacement: Displacement, out: NDArray) -> NDArray:
        medium, u, prestress = self._medium, displacement.u, displacement.prestress
        stress = self._strain(u, displacement.mean_strain)
        to_stress = self._without_prestress if prestress is None else medium.pointwise(prestress)
        with medium.grid.comm.profile.part("stencil"):
            to_stress(stress, out=stress)
        self._spectral.apply(symbols.nodal_force, stress, out)
        return np.append(stress.sum(axis=(1, 2, 3)), np.einsum("i,i", u.ravel(), out.ravel()))

    def fields(self, parts: Sequence[Displacement]) -> Iterator[tuple[Box, NDArray]]:
        total = Displacement.total(parts)
        return fields_of_strain(self._medium, self._strain(total.u, total.mean_strain), total.prestress)

    def _strain(self, u: NDArray, mean_strain: NDArray) -> NDArray:
        self._spectral.apply(symbols.spectral_strain, u, self._stress)
        self._stress += mean_strain[:, None, None, None]
        return self._stress


def fields_of_strain(medium: Medium, strain: NDArray, prestress: NDArray | None) -> Iterator[tuple[Box, NDArray]]:
    """:meth:`Discretization.fields` for a strain that is uniform in each voxel."""
    for piece in medium.grid.pieces():
        part = np.ascontiguousarray(strain[:, *piece])
        rows, variation = medium.rows[piece], medium.variation.at(piece)
        stress = Pointwise(medium.stiffness_form, medium.stiffness, rows, variation, prestress)(part)
        yield piece, np.concatenate([part, stress, (part * stress).sum(axis=0, keepdims=True)])
