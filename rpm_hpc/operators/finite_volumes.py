"""Conduction by finite volumes: one potential per voxel, and a flux through each face.

Between two voxels the flux is the harmonic mean of their conductivities times the gradient between their centres.
Where the potential is fixed on a face of the sample, it is the voxel's own conductivity times the gradient over half
a voxel. The kernel knows only the former, for the layer of padding insulates; the latter is added afterwards.
"""

import functools
import math
from collections.abc import Callable, Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from rpm_hpc.compiled.kernel import kernel
from rpm_hpc.compiled.rows import copy_row
from rpm_hpc.compiled.simd import Buffer, Index, Pack, lanes_of, vectorised
from rpm_hpc.operators.discretizations import Displacement, Medium
from rpm_hpc.operators.stencil import Arrays, Inputs, load_row
from rpm_hpc.parallel import halo
from rpm_hpc.parallel.decomposition import Box, box_shape, overlap, shifted
from rpm_hpc.parallel.memory import aligned_zeros
from rpm_hpc.parallel.process_grid import share
from rpm_hpc.parallel.threads import Threads


class FiniteVolumes:
    """The discretization. It needs conductivities whose principal axes are the grid's."""

    #: Where a voxel's unknown lies, in edges from its lowest corner.
    offset = 0.5

    def __init__(self, medium: Medium, threads: Threads) -> None:
        self._medium, self._threads = medium, threads
        self._conductivity = np.ascontiguousarray(medium.stiffness.diagonal(axis1=1, axis2=2))
        self._pitch = (math.ceil(medium.grid.extent[2] / 8) + 1) * 8
        self._rows = halo.GhostLayout(medium.grid, pitch=self._pitch).with_ghosts(medium.rows)

    def forces(self, displacement: Displacement, out: NDArray) -> NDArray:
        grid, dimension = self._medium.grid, len(displacement.mean_strain)
        if grid.idle:
            return np.zeros(dimension + 1)
        u, inputs = displacement.u, self._prepare(displacement)
        sweep = _sweep_kernel(dimension, u.dtype.name, self._medium.variation.layout.scaled)

        def work(thread: int, run: slice) -> NDArray:
            totals = np.zeros(dimension + 1)
            sweep(inputs, self._buffers(u), 0, run.start, out[:, :, run], totals)
            return totals

        with grid.comm.profile.part("stencil"):
            runs = [share(u.shape[2], self._threads.size, thread) for thread in range(self._threads.size)]
            totals = self._threads.total(work, runs)
            for axis, side, face, flux in self._through_faces(displacement):
                force = flux * ((-1 if side else 1) / self._medium.spacing[axis])
                out[0][face] += force
                totals[axis] += flux.sum() / 2
                totals[-1] += np.sum(force * u[0][face])
        return totals

    def fields(self, parts: Sequence[Displacement]) -> Iterator[tuple[Box, NDArray]]:
        medium, dimension = self._medium, len(parts[0].mean_strain)
        parts = [part.weighted() for part in parts]
        prepared = [] if medium.grid.idle else [(part, self._prepare(part)) for part in parts]
        through = [entry for part, _ in prepared for entry in self._through_faces(part)]
        for piece in medium.voxels.pieces():
            faces = np.zeros((2 * dimension, *box_shape(piece)))
            for part, inputs in prepared if faces.size else ():
                own, (z, y, _) = np.empty_like(faces), piece
                sweep = _sweep_kernel(dimension, "float64", medium.variation.layout.scaled)
                sweep(inputs, self._buffers(part.u), z.start, y.start, own, np.zeros(dimension + 1))
                faces += own
            for axis, side, face, flux in through:
                if (shared := overlap(face, piece)) is not None:
                    faces[2 * axis + side][shifted(shared, piece, -1)] += flux[shifted(shared, face, -1)]
            conductivity = (
                np.moveaxis(self._conductivity[medium.rows[piece]], -1, 0) * medium.variation.at(piece).factors
            )
            resistivity = np.divide(1, conductivity, out=np.zeros(conductivity.shape), where=conductivity > 0)
            low, high = faces[::2], faces[1::2]
            work = np.sum((low**2 + high**2) / 2 * resistivity, axis=0, keepdims=True)
            yield piece, np.concatenate([(low + high) / 2 * resistivity, (low + high) / 2, work])

    def _through_faces(self, displacement: Displacement) -> Iterator[tuple[int, int, Box, NDArray]]:
        """For each fixed face that this rank has a part of: its axis, 0 or 1 for its side, its voxels and its flux."""
        medium = self._medium
        for axis in np.flatnonzero(displacement.fixed[0]).tolist():
            for side, layer in enumerate((0, medium.voxels.shape[axis] - 1)):
                whole = [slice(0, length) for length in medium.voxels.extent]
                whole[2 - axis] = slice(layer, layer + 1)
                if (shared := overlap(tuple(whole), medium.voxels.block)) is not None:
                    face = shifted(shared, medium.voxels.block, -1)
                    slope = displacement.u[0][face] * ((-2 if side else 2) / medium.spacing[axis])
                    conductivity = self._conductivity[medium.rows[face], axis] * medium.variation.at(face).factors
                    yield axis, side, face, conductivity * (slope + displacement.mean_strain[axis])

    def _prepare(self, displacement: Displacement) -> Inputs:
        medium, u = self._medium, displacement.u
        constants = np.concatenate([displacement.mean_strain, 1 / np.array(medium.spacing)]).astype(u.dtype)
        table = self._conductivity.astype(u.dtype)
        return u, tuple(halo.exchange(medium.grid, u)), self._rows, *medium.variation_with_halo, table, constants

    def _buffers(self, u: NDArray) -> Arrays:
        own = np.zeros((self._medium.variation.layout.count, 5, self._pitch))
        return aligned_zeros((1, 5, self._pitch), u.dtype), aligned_zeros((6, self._pitch), u.dtype), own


# The rows that the kernel loads, by their (z, y) from the voxel's own: that one, then below and above along y and z.
_NEIGHBOURS = ((0, 0), (0, -1), (0, 1), (-1, 0), (1, 0))


@functools.cache
def _sweep_kernel(dimension: int, real: str, scaled: bool) -> Callable[..., None]:
    """Fills ``out`` [component, z, y, x] for the voxels from (``z0``, ``y0``) on.

    With one component that is the net flux out of each voxel, and ``totals`` gain the fluxes' sums and ``u . out``.
    Otherwise it is the flux through the low and the high face along each axis. In a ``scaled`` medium
    ``variation[0]`` is each voxel's factor.
    """
    lanes, ghosts_below = lanes_of(real), dimension - 2  # a 2D grid has no ghosts along z

    @vectorised(lanes)
    def face_fluxes(
        lines: Buffer, factors: Buffer, rows: Buffer, table: Buffer, constants: Buffer, faces: Buffer, *at: Index
    ) -> None:
        """``constants`` holds the mean gradient, then the inverse edges. ``at`` is a place in the ghosted ``rows``."""
        z, y, x = at

        def conductivity(axis: int, line: int, dx: int) -> Pack:
            dz, dy = _NEIGHBOURS[line]
            of_row = table.lookup(rows, (z + dz, y + dy, x + dx), axis)
            return of_row * factors[0, line, x + dx].converted(real) if scaled else of_row

        for axis in range(dimension):
            own = conductivity(axis, 0, 0)
            for side, step in enumerate((-1, 1)):
                line = 2 * axis + side - 1 if axis else 0
                dx = 0 if axis else step
                other = conductivity(axis, line, dx)
                rise = (lines[0, line, x + dx] - lines[0, 0, x]) * step
                gradient = rise * constants.uniform(dimension + axis) + constants.uniform(axis)
                faces[2 * axis + side, x] = own * other * (own + other).reciprocal() * 2 * gradient

    def sweep(inputs: Inputs, buffers: Arrays, z0: int, y0: int, out: NDArray, totals: NDArray) -> None:
        u, u_halo, rows, variation, variation_halo, table, constants = inputs
        lines, faces, factors = buffers
        components, nz, ny, nx = out.shape
        for z in range(z0, z0 + nz):
            for y in range(y0, y0 + ny):
                for line in range(2 * dimension - 1):
                    dz, dy = _NEIGHBOURS[line]
                    load_row(u, u_halo, z + dz, y + dy, lines, line)
                    if scaled:
                        load_row(variation, variation_halo, z + dz, y + dy, factors, line)
                for x in range(0, nx, lanes):
                    face_fluxes(lines, factors, rows, table, constants, faces, z + ghosts_below, y + 1, x + 1)
                if components > 1:
                    for c in range(components):
                        copy_row(faces[c, 1:], out[c, z - z0, y - y0], nx)
                    continue
                net = lines[0, 1, 1:]  # that neighbour's row is no longer needed, so it takes the result
                for x in range(nx):
                    net[x] = 0
                for axis in range(dimension):
                    low, high, total = faces[2 * axis, 1:], faces[2 * axis + 1, 1:], table.dtype.type(0)
                    for x in range(nx):
                        net[x] += (low[x] - high[x]) * constants[dimension + axis]
                        total += low[x] + high[x]
                    totals[axis] += total / 2
                product = table.dtype.type(0)
                for x in range(nx):
                    product += net[x] * u[0, z, y, x]
                totals[dimension] += product
                copy_row(net, out[0, z - z0, y - y0], nx)

    return kernel(sweep, repr((dimension, real, scaled)))
