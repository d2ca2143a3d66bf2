"""The compiled loops that apply a voxel element to a block of the grid.

Element (z, y, x) has node (z, y, x) as its lowest corner. A tile of node rows is copied layer by
layer into padded buffers with one ghost on every side. The ghost elements below the tile are
computed too, so a tile's forces are complete: threads and ranks never add into each other's.
"""

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from rpm_hpc.compiled.kernel import inlined, kernel
from rpm_hpc.compiled.rows import copy_row, prefetch
from rpm_hpc.compiled.simd import Buffer, Index, vectorised
from rpm_hpc.operators.element import Element, Response, corners, left_neighbours, line_forces, respond
from rpm_hpc.operators.stiffness import Stiffness, at_voxel
from rpm_hpc.operators.variation import Layout

#: Several arrays that a kernel takes as one argument.
Arrays = tuple[NDArray, ...]
#: What a sweep reads: the displacement [unknown, z, y, x] and its halo, the voxels' rows with their ghosts, their own
#: numbers [number, z, y, x] and the halo of those, the table of moduli, and the constants.
Inputs = tuple[NDArray, Arrays, NDArray, NDArray, Arrays, NDArray, NDArray]

#: Room for a row's sums, and for what a pack hands on to the next along x.
SCRATCH_PACKS = 7 + 12


@dataclass(frozen=True)
class Stencil:
    """What a kernel is compiled for. A ``prestressed`` table has a stress after each row's moduli."""

    element: Element
    stiffness: Stiffness
    real: str
    prestressed: bool
    lanes: int
    layout: Layout

    def response(
        self, nodes: Buffer, rows: Buffer, own: Buffer, table: Buffer, constants: Buffer, at: Sequence[Index]
    ) -> Response:
        """Traces a pack of elements.

        Parameters
        ----------
        nodes : [layer, unknown, y, x], two layers of a tile's displacements
        rows : [z, y, x], each element's row in ``table``
        own : [number, 1, x], the numbers that set these elements apart from their rows
        table : [row, column], the moduli and any prestress
        constants : the mean strain, then the gradient's scale along each axis
        at : the lower and upper layer and the y in ``nodes``, then z, y, x in ``rows``
        """
        *layers, tile_y, z, y, x = at
        physics, count = self.stiffness.physics, self.stiffness.count
        values = [
            {
                bits: nodes[layers[sum(bits[2:])], u, tile_y + bits[1], x + bits[0]]
                for bits in corners(physics.dimension)
            }
            for u in range(physics.unknowns)
        ]
        columns = count + physics.size if self.prestressed else count
        row = table.lookup_row(rows, (z, y, x), columns)
        given = [constants.uniform(c) for c in range(physics.size + physics.dimension)]
        mean = given[: physics.size]
        scale = given[physics.size :]
        numbers = [own[k, 0, x].converted(self.real) for k in range(self.layout.count)]
        stiffness, moduli, prestress = at_voxel(self.stiffness, self.layout, row, numbers)
        return respond(self.element, stiffness, moduli, values, scale, mean, prestress)


@functools.cache
def force_kernel(stencil: Stencil) -> Callable[..., None]:
    """Writes the nodal forces of rows ``first`` to ``last`` into ``out``.

    ``out`` is [unknown, z, y, x]. Adds the elements' stresses, then ``u . out``, to the rows of ``totals``, lane by
    lane. ``depth`` is 1 in 3D, where an element spans two layers of nodes, and 0 in 2D.
    """
    physics, lanes, varies = stencil.stiffness.physics, stencil.lanes, stencil.layout.count > 0
    size, unknowns, depth = physics.size, physics.unknowns, physics.dimension - 2

    @vectorised(lanes)
    def clear(forces: Buffer, layer: Index, tile_y: Index, x: Index) -> None:
        for u in range(unknowns):
            forces[layer, u, tile_y, x] = 0

    @vectorised(lanes)
    def add_forces(
        nodes: Buffer,
        rows: Buffer,
        own: Buffer,
        table: Buffer,
        constants: Buffer,
        forces: Buffer,
        scratch: Buffer,
        owned: Buffer,
        *at: Index,
    ) -> None:
        """``forces`` is laid out as ``nodes``. ``owned`` [x] is 1 for the block's own elements, and 0 for ghosts."""
        lower, upper, tile_y, _, _, x = at
        response = stencil.response(nodes, rows, own, table, constants, at)
        from_left = left_neighbours(scratch, range(size + 1, SCRATCH_PACKS))
        work = 0
        for u, modes in enumerate(response.forces):
            for (dy, *dz), force in line_forces(modes, from_left).items():
                place = (upper if any(dz) else lower, u, tile_y + dy, x)
                forces[place] = total = forces[place] + force
                if not dy and not any(dz):
                    work += total * nodes[place]  # these nodes now have all their elements
        for c, value in enumerate([*response.stress, work]):
            scratch[c, 0] += value * owned[x]

    @vectorised(lanes)
    def close_row(scratch: Buffer, totals: Buffer, weight: Buffer, counted: Index) -> None:
        for c in range(size + 1):
            totals[c, 0] += scratch[c, 0].converted(float) * weight.uniform(counted).converted(float)
            scratch[c, 0] = 0

    def sweep(inputs: Inputs, buffers: Arrays, first: int, last: int, out: NDArray, totals: NDArray) -> None:
        u, u_halo, rows, variation, variation_halo, table, constants = inputs
        nodes, forces, scratch, owned, own = buffers
        _, nz, _, nx = u.shape
        for top in range(-depth, nz + depth):
            lower, upper = (top - depth) & 1, top & 1
            for y in range(first - 1, last + 1):
                tile_y = y - first
                load_row(u, u_halo, top, y, nodes[upper], tile_y + 1)
                for x in range(0, nx + 1, lanes):
                    clear(forces, upper, tile_y + 1, x)
                if top < 0 or y < first:
                    continue
                if varies:
                    load_row(variation, variation_halo, top - depth, y - 1, own, 0)
                # Memory then delivers the next rows while this one is computed.
                next_u, next_out = u[:, min(top, nz - 1), 0], out[:, max(top - depth, 0), 0]
                for x in range(0, nx + 1, lanes):
                    for c in range(unknowns):
                        prefetch(next_u[c], (y + 1) * nx + x)
                        prefetch(next_out[c], y * nx + x)
                    if varies:
                        for k in range(len(variation)):
                            for half in range(2):  # they are double, whatever the pack is
                                prefetch(variation[k, max(top - depth, 0), 0], y * nx + x + half * lanes // 2)
                    add_forces(
                        nodes, rows, own, table, constants, forces, scratch, owned, lower, upper, tile_y, top, y, x
                    )
                counted = top >= depth and y > first
                close_row(scratch, totals, owned, counted)  # owned starts with 0 and 1, so it also serves as the weight
                for c in range(unknowns if counted else 0):
                    copy_row(forces[lower, c, tile_y, 1:], out[c, top - depth, y - 1], nx)

    return kernel(sweep, repr(stencil))


@functools.cache
def field_kernel(stencil: Stencil) -> Callable[..., None]:
    """Writes the strain, stress and work of the voxels from (``layer``, ``first``) on into ``out``."""
    lanes, depth, varies = stencil.lanes, stencil.stiffness.physics.dimension - 2, stencil.layout.count > 0

    @vectorised(lanes)
    def put_fields(
        nodes: Buffer, rows: Buffer, own: Buffer, table: Buffer, constants: Buffer, line: Buffer, *at: Index
    ) -> None:
        response = stencil.response(nodes, rows, own, table, constants, at)
        for c, value in enumerate([*response.strain, *response.stress, response.work]):
            line[c, at[-1]] = value

    def sweep(inputs: Inputs, buffers: Arrays, layer: int, first: int, out: NDArray) -> None:
        u, u_halo, rows, variation, variation_halo, table, constants = inputs
        nodes, line, own = buffers
        components, layers, height, nx = out.shape
        for z in range(layer, layer + layers):
            for y in range(first, first + height):
                for corner in range(len(nodes) * 2):
                    load_row(u, u_halo, z + corner // 2, y + corner % 2, nodes[corner // 2], corner % 2)
                if varies:
                    load_row(variation, variation_halo, z, y, own, 0)
                for x in range(0, nx + 1, lanes):
                    put_fields(nodes, rows, own, table, constants, line, 0, depth, 0, z + depth, y + 1, x)
                for c in range(components):
                    copy_row(line[c, 1:], out[c, z - layer, y - first], nx)

    return kernel(sweep, repr(stencil))


@inlined
def load_row(u: NDArray, halo: Arrays, z: int, y: int, layer: NDArray, tile_y: int) -> None:
    """Copy node row (z, y) from the block or its halo into ``layer``, with its periodic neighbour at either end."""
    unknowns, nz, ny, nx = u.shape
    halo_rows, halo_layers = halo
    for c in range(unknowns):
        if z < 0 or z == nz:
            row = halo_layers[np.intp(z == nz), c, y + 1]
        elif y < 0 or y == ny:
            row = halo_rows[np.intp(y == ny), c, z]
        else:
            row = u[c, z, y]
        padded = layer[c, tile_y]
        copy_row(row, padded[1:], nx)
        padded[0], padded[nx + 1] = row[nx - 1], row[0]
