"""The compiled loop of the finest level: the voxels' forces and a smoothing step, in one pass over the solid.

Each layer's solid nodes are covered by packs, and nothing else is read. A pack's voxels add their forces to a buffer
of two layers. That completes the forces on the pack's own nodes, which take their step at once.
"""

import functools
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from rpm_hpc.compiled.kernel import kernel
from rpm_hpc.compiled.rows import prefetch
from rpm_hpc.compiled.simd import Buffer, Index, vectorised
from rpm_hpc.operators.element import corners, left_neighbours
from rpm_hpc.operators.multigrid.couplings import VoxelOperator

#: Room for what a pack hands on to the next along x.
SCRATCH_PACKS = 12
# What the loop will need is prefetched this many packs ahead.
_PREFETCH_PACKS = 4


def cover(solid: NDArray, lanes: int) -> tuple[NDArray, NDArray]:
    """Few packs that cover ``solid`` [layer, node]: where each layer's begin in the list, and each one's first node."""
    starts = np.zeros(len(solid) + 1, np.intp)
    packs = np.zeros(len(solid) * (solid.shape[1] // lanes + 1) + _PREFETCH_PACKS, np.intp)
    _cover(solid, lanes, starts, packs)
    return starts, packs[: starts[-1] + _PREFETCH_PACKS].copy()


@kernel
def _cover(solid: NDArray, lanes: int, starts: NDArray, packs: NDArray) -> None:
    count = 0
    for layer in range(len(solid)):
        covered = 0
        for node in range(solid.shape[1]):
            if node >= covered and solid[layer, node]:
                packs[count] = node
                covered = node + lanes
                count += 1
        starts[layer + 1] = count


@functools.cache
def sweep_kernel(operator: VoxelOperator, lanes: int) -> Callable[..., None]:
    """``out = current u + previous out + (gain weights + unweighted) (force - K u)``.

    Fields are [unknown, layer, node], of which the layers ``first`` to ``last`` are written. ``constants`` holds the
    four factors, then the gradient's scales. Unless ``multiply``, K u is left out.
    """
    physics = operator.physics
    unknowns, depth = physics.unknowns, physics.dimension - 2

    @vectorised(lanes)
    def add_forces(
        u: Buffer, rows: Buffer, table: Buffer, constants: Buffer, sums: Buffer, scratch: Buffer, *at: Index
    ) -> None:
        """``at`` gives the layer, its place and the next one's in ``sums``, and the pack's start in two rows."""
        z, lower, upper, *lines = at
        nodes = [
            {bits: u[c, z + sum(bits[2:]), lines[bits[1]] + bits[0]] for bits in corners(physics.dimension)}
            for c in range(unknowns)
        ]
        moduli = table.lookup_row(rows, (z, lines[0]), operator.count)
        scale = [constants.uniform(4 + axis) for axis in range(physics.dimension)]
        # The pack before a gap ends in a void, so it hands on zero.
        from_left = left_neighbours(scratch, range(SCRATCH_PACKS))
        for c, forces in enumerate(operator.forces(moduli, nodes, scale, from_left)):
            for (dy, *dz), force in forces.items():
                sums[upper if any(dz) else lower, c, lines[dy]] += force

    @vectorised(lanes)
    def step(
        u: Buffer, force: Buffer, weights: Buffer, constants: Buffer, sums: Buffer, out: Buffer, *at: Index
    ) -> None:
        z, lower, x = at
        current, previous, gain, unweighted = (constants.uniform(c) for c in range(4))
        weight = gain * weights[z, x] + unweighted
        for c in range(unknowns):
            extrapolated = current * u[c, z, x] + previous * out[c, z, x]
            out[c, z, x] = extrapolated + weight * (force[c, z, x] - sums[lower, c, x])

    @vectorised(lanes)
    def clear(sums: Buffer, lower: Index, x: Index) -> None:
        for c in range(unknowns):
            sums[lower, c, x] = 0

    def sweep(
        level: tuple, constants: NDArray, multiply: bool, u: NDArray, out: NDArray, work: tuple, first: int, last: int
    ) -> None:
        starts, packs, pitch, rows, table, weights, force = level
        sums, scratch = work
        # The layer below only adds its forces, and the layer above only has its sums cleared.
        for z in range(first - depth, last + depth):
            lower = z & 1
            for pack in range(starts[z], starts[z + 1]):
                x, ahead = packs[pack], packs[pack + _PREFETCH_PACKS] + lanes - 1
                prefetch(weights[z], ahead)
                for c in range(unknowns):
                    prefetch(u[c, z], ahead + depth * u.shape[2] + pitch)
                    prefetch(force[c, z], ahead)
                    prefetch(out[c, z], ahead)
                if multiply and z < last:
                    add_forces(u, rows, table, constants, sums, scratch, z, lower, 1 - lower, x, x + pitch)
                if first <= z < last:
                    step(u, force, weights, constants, sums, out, z, lower, x)
                clear(sums, lower, x)

    return kernel(sweep, repr((operator, lanes)))
