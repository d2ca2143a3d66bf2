"""The compiled loops that apply a voxel element to a block of the grid.

Element (z, y, x) has node (z, y, x) as its lowest corner. A tile of node rows is copied layer by
layer into padded buffers with one ghost on every side. The ghost elements below the tile are
computed too, so a tile's forces are complete: threads and ranks never add into each other's.
"""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rpm_hpc.compiled.kernel import inlined, kernel
from rpm_hpc.compiled.simd import Value, lanes_of, vectorised
from rpm_hpc.operators.element import Bits, Element, Response, corners, line_forces, respond
from rpm_hpc.operators.laws import Law

#: Room for a row's stress sums, and for what a pack hands on to the next along x.
SCRATCH_PACKS = 6 + 12


@dataclass(frozen=True)
class Stencil:
    """What a kernel is compiled for. A ``prestressed`` table has a stress after each row's moduli."""

    element: Element
    law: Law
    real: str
    prestressed: bool

    def response(self, nodes: Any, rows: Any, table: Any, constants: Any, at: tuple[Any, ...]) -> Response:
        """Traces a pack of elements. ``constants`` holds the mean strain, then the gradient's scales."""
        layers, z, tile_y, y, x = at[:2], *at[2:]
        physics, count = self.law.physics, self.law.count
        values = [
            {bits: nodes[layers[sum(bits[2:])], u, tile_y + bits[1], x + bits[0]] for bits in self.corners}
            for u in range(physics.unknowns)
        ]
        row = [table.lookup(rows, (z, y, x), c) for c in range(count + physics.size * self.prestressed)]
        given = [constants.uniform(c) for c in range(physics.size + physics.dimension)]
        mean, scale = given[: physics.size], given[physics.size :]
        return respond(self.element, self.law, row[:count], values, scale, mean, row[count:] or [0] * 6)

    @property
    def corners(self) -> list[Bits]:
        return list(corners(self.law.physics.dimension))


@functools.cache
def force_kernel(stencil: Stencil) -> Callable[..., float]:
    """Writes ``sign`` times the nodal forces of rows ``first`` to ``last`` into ``out``.

    Adds the elements' stresses to ``totals`` and returns the dot product of ``u`` and ``out``.
    """
    lanes, size = lanes_of(stencil.real), stencil.law.physics.size
    deep = stencil.law.physics.dimension - 2

    @vectorised(lanes)
    def add_pack(nodes: Any, rows: Any, table: Any, constants: Any, scratch: Any, *rest: Any) -> None:
        forces, owned, *at = rest
        lower, upper, _, tile_y, _, x = at
        response = stencil.response(nodes, rows, table, constants, tuple(at))
        for c, stress in enumerate(response.stress):
            scratch[c, 0] += stress * owned[x]
        slots = iter(range(size, SCRATCH_PACKS))

        def from_left(value: Value) -> Value:
            if value == 0:
                return 0
            slot = next(slots)
            previous, scratch[slot, 0] = scratch[slot, 0], value
            return value.delayed(previous)

        for u, modes in enumerate(response.forces):
            for (dy, *dz), force in line_forces(modes, from_left).items():
                forces[upper if any(dz) else lower, u, tile_y + dy, x] += force

    def sweep(u, halo_rows, halo_layers, rows, table, constants, buffers, first, last, sign, out, totals):  # type: ignore[no-untyped-def]
        nodes, forces, scratch, owned = buffers
        _, nz, _, nx = u.shape
        height, product = last - first, 0.0
        forces[:] = 0
        for tile_y in range((height + 2) * deep):
            _load_row(u, halo_rows, halo_layers, -1, first + tile_y - 1, nodes[1], tile_y)
        for z in range(-deep, nz):
            lower, upper = z & 1, (z + deep) & 1
            _load_row(u, halo_rows, halo_layers, z + deep, first - 1, nodes[upper], 0)
            for tile_y in range(height + 1):
                y = first + tile_y
                _load_row(u, halo_rows, halo_layers, z + deep, y, nodes[upper], tile_y + 1)
                scratch[:size] = 0
                for x in range(0, nx + 1, lanes):
                    add_pack(nodes, rows, table, constants, scratch, forces, owned, lower, upper, z + deep, tile_y, y, x)
                if z >= 0 and tile_y > 0:
                    product += _store_row(forces[lower], nodes[lower], tile_y, sign, out, z, y - 1)
                    for c in range(size):
                        for lane in range(lanes):
                            totals[c] += scratch[c, lane]
                _clear_row(forces[lower], tile_y)
            _clear_row(forces[lower], height + 1)
        return product

    return kernel(sweep, repr(stencil))


@functools.cache
def field_kernel(stencil: Stencil) -> Callable[..., None]:
    """Writes the strain, stress and work of the voxels from (``layer``, ``first``) on into ``out``."""
    lanes = lanes_of(stencil.real)
    deep = stencil.law.physics.dimension - 2

    @vectorised(lanes)
    def put_pack(nodes: Any, rows: Any, table: Any, constants: Any, line: Any, *at: Any) -> None:
        response = stencil.response(nodes, rows, table, constants, at)
        for c, value in enumerate([*response.strain, *response.stress, response.work]):
            line[c, at[-1]] = value

    def sweep(u, halo_rows, halo_layers, rows, table, constants, nodes, line, layer, first, out):  # type: ignore[no-untyped-def]
        components, layers, height, nx = out.shape
        for z in range(layer, layer + layers):
            for y in range(first, first + height):
                for dz in range(1 + deep):
                    _load_row(u, halo_rows, halo_layers, z + dz, y, nodes[dz], 0)
                    _load_row(u, halo_rows, halo_layers, z + dz, y + 1, nodes[dz], 1)
                for x in range(0, nx + 1, lanes):
                    put_pack(nodes, rows, table, constants, line, 0, deep, z + deep, 0, y + 1, x)
                for c in range(components):
                    _copy(line[c, 1:], out[c, z - layer, y - first], nx)

    return kernel(sweep, repr(stencil))


@inlined
def _load_row(u: Any, halo_rows: Any, halo_layers: Any, z: int, y: int, layer: NDArray, tile_y: int) -> None:
    """Node row (z, y), from the block or its halo, with its periodic neighbour at either end."""
    unknowns, nz, ny, nx = u.shape
    for c in range(unknowns):
        if z < 0 or z == nz:
            row = halo_layers[np.intp(z == nz), c, y + 1]
        elif y < 0 or y == ny:
            row = halo_rows[np.intp(y == ny), c, z]
        else:
            row = u[c, z, y]
        padded = layer[c, tile_y]
        _copy(row, padded[1:], nx)
        padded[0], padded[nx + 1] = row[nx - 1], row[0]


@inlined
def _store_row(forces: NDArray, nodes: NDArray, tile_y: int, sign: Any, out: NDArray, z: int, y: int) -> float:
    product = forces.dtype.type(0)
    for c in range(len(forces)):
        force, node, target = forces[c, tile_y, 1:], nodes[c, tile_y, 1:], out[c, z, y]
        for x in range(len(target)):
            target[x] = sign * force[x]
            product += force[x] * node[x]
    return sign * product


@inlined
def _clear_row(forces: NDArray, tile_y: int) -> None:
    for c in range(len(forces)):
        row = forces[c, tile_y]
        for x in range(len(row)):
            row[x] = 0


@inlined
def _copy(source: NDArray, target: NDArray, count: int) -> None:
    for x in range(count):
        target[x] = source[x]
