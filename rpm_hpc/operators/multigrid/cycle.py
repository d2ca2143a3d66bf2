"""The hierarchy of levels, and the V-cycle through them."""

import itertools
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from rpm_hpc.operators.multigrid import coarsening, galerkin
from rpm_hpc.operators.multigrid.assembly import VoxelMatrix
from rpm_hpc.operators.multigrid.axes import Axis, Face, coarser
from rpm_hpc.operators.multigrid.coarse import CoarseLevel
from rpm_hpc.operators.multigrid.couplings import Couplings
from rpm_hpc.operators.multigrid.direct import DirectLevel
from rpm_hpc.operators.multigrid.fine import FineLevel
from rpm_hpc.operators.multigrid.smoothing import Level, Smoother
from rpm_hpc.operators.multigrid.sparse import Matrix, Nodes
from rpm_hpc.operators.multigrid.transfer import Transfer, width_of
from rpm_hpc.parallel.threads import Threads

# A stored matrix at two voxels would cost more to apply than the voxels do, and more memory than all else.
# So the first coarse level is at four, and the finest level is smoothed the longer.
_FIRST_FACTOR = 4
# The smoother's degree on each level. A coarser one is cheaper, and holds the bending of slender struts less well.
_DEGREES = (5, 7, 16, 24)
_DIRECT_UNKNOWNS = 500


class Multigrid:
    """A symmetric, positive semi-definite approximation to the inverse of K. Every method is collective.

    ``axes`` are those of the grid of nodes, along z, y and x.
    """

    def __init__(self, couplings: Couplings, axes: list[Axis], real: str, threads: Threads) -> None:
        physics = couplings.operator.physics
        self._fine = FineLevel(couplings, real, threads)
        self._levels: list[Level] = [self._fine]
        self._transfers: list[Transfer] = []
        self._direct: DirectLevel | None = None
        self._faces: Sequence[Face] | None = None

        matrix: Matrix
        matrix = voxels = VoxelMatrix(couplings, axes)
        nodes: Nodes = voxels.nodes
        offsets, stride, factor = voxels.offsets, self._fine.force[0].size, _FIRST_FACTOR
        del voxels
        while self._direct is None and any(axis.cells > 1 for axis in nodes.axes):
            nodes, interpolation = coarsening.coarsen(nodes, matrix, coarser(nodes.axes, factor), 2**physics.dimension)
            matrix = galerkin.product(matrix, interpolation, len(nodes), physics.unknowns)
            self._transfers.append(Transfer(interpolation, offsets, stride, physics.unknowns, real))
            if nodes.total() * physics.unknowns <= _DIRECT_UNKNOWNS:
                self._direct = DirectLevel(nodes, matrix, physics.unknowns, real)
            else:
                self._levels.append(CoarseLevel(nodes, matrix, physics.unknowns, real))
            offsets, stride, factor = np.arange(len(nodes)) * width_of(physics.unknowns), 1, 2
        degrees = itertools.chain(_DEGREES, itertools.repeat(_DEGREES[-1]))
        self._smoothers = [Smoother(level, degree) for level, degree in zip(self._levels, degrees)]

    def apply(self, force: NDArray, out: NDArray, faces: Sequence[Face]) -> None:
        """One cycle from zero, on nodal fields. ``out`` is zero in voids and on the ``faces``."""
        if faces != self._faces:
            self._faces = faces
            for level in self._levels:
                level.fix(faces)
            if self._direct:
                self._direct.fix(faces)
        block = self._fine.layout.block
        block(self._fine.force)[:] = force
        out[:] = block(self._cycle(0))

    def _cycle(self, depth: int) -> NDArray:
        """The displacement under the force of level ``depth``."""
        u, spare = self._smoothers[depth].from_zero()
        if depth < len(self._transfers):
            transfer = self._transfers[depth]
            self._levels[depth].residual(u, out=spare)
            if depth + 1 < len(self._levels):
                transfer.restrict(spare, out=self._levels[depth + 1].force)
                transfer.add_prolonged(self._cycle(depth + 1), u)
            elif self._direct:
                transfer.restrict(spare, out=self._direct.force)
                transfer.add_prolonged(self._direct.solve(), u)
        return self._smoothers[depth].improve(u, spare)[0]
