"""A node-by-node addition to the Green operator, for soft solids beside pores, or that yield beside stiff ones.

The Green operator takes every node to be as stiff as the reference, so it hardly moves a thin soft
bridge between pores. Adding a Jacobi step on the soft nodes alone lifts those small eigenvalues.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rpm_hpc.compiled.kernel import kernel
from rpm_hpc.materials.reference import Reference
from rpm_hpc.operators.discretizations import Medium
from rpm_hpc.parallel.decomposition import Decomposition
from rpm_hpc.parallel.halo import GhostLayout
from rpm_hpc.parallel.threads import Threads


class JacobiRule(NamedTuple):
    """``strength`` is the largest eigenvalue that the step brings, over the Green operator's.

    ``tapered`` weights fall off faster where a node also touches a stiffer solid. They need solids that differ.
    """

    strength: float
    tapered: bool = False


class Jacobi:
    """Weights that are zero in pores and wherever all the solid round a node is the stiffest. Collective."""

    def __init__(self, medium: Medium, reference: Reference, rule: JacobiRule, real: str, threads: Threads) -> None:
        self._threads, self._profile = threads, medium.grid.comm.profile
        moduli = medium.stiffness.diagonal(axis1=1, axis2=2).max(axis=1)
        # Round each node, these are the mean modulus over the largest one, and the share of solid.
        modulus = (moduli / moduli.max()).astype(real)[medium.rows]
        modulus *= medium.variation.factors
        modulus = _at_nodes(medium.grid, modulus)
        solid = _at_nodes(medium.grid, (moduli > 0).astype(real)[medium.rows])
        # A solid's stiffest mode is 4 modulus / edge^2.
        scale = rule.strength * min(medium.spacing) ** 2 / (4 * reference.matrix[0, 0])
        self._weights = np.divide(solid - modulus, solid * modulus, out=np.zeros_like(solid), where=solid > 0)
        self._weights *= scale
        if rule.tapered:
            # Each node's excess of compliance over the stiffest solid's, as a share of the softest solid's excess.
            excess = np.divide(solid - modulus, modulus, out=np.zeros_like(solid), where=solid > 0)
            self._weights *= excess / (moduli.max() / moduli[moduli > 0].min() - 1)

    def add(self, force: NDArray, out: NDArray) -> float:
        """``out += weights * force`` on nodal fields; returns this rank's ``force . weights force``."""
        with self._profile.part("vectors"):
            return self._threads.total(lambda _, c: _add(self._weights, force[c], out[c]), range(len(force)))


def _at_nodes(grid: Decomposition, values: NDArray) -> NDArray:
    """The mean of the ``values`` of the voxels that meet at each node. Collective."""
    values = GhostLayout(grid, above=False).with_ghosts(values)
    values = values[:, :, 1:] + values[:, :, :-1]
    values = values[:, 1:] + values[:, :-1]
    if len(grid.shape) == 3:
        values = values[1:] + values[:-1]
    return values / 2 ** len(grid.shape)


@kernel
def _add(weights: NDArray, force: NDArray, out: NDArray) -> float:
    nz, ny, nx = weights.shape
    total = 0.0
    for z in range(nz):
        for y in range(ny):
            row = weights.dtype.type(0)
            for x in range(nx):
                step = weights[z, y, x] * force[z, y, x]
                out[z, y, x] += step
                row += step * force[z, y, x]
            total += row
    return total
