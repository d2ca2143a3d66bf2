"""What multigrid needs to know of a discretization: how each voxel couples the nodes at its corners."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Protocol

from numpy.typing import NDArray

from rpm_hpc.compiled.simd import Value
from rpm_hpc.operators.element import Bits
from rpm_hpc.operators.multigrid.layout import FineLayout
from rpm_hpc.physics import Physics

#: A value for each corner of a voxel, for each unknown.
AtCorners = Sequence[dict[Bits, Value]]


class VoxelOperator(Protocol):
    """One voxel's stiffness, applied without a matrix. It is a frozen dataclass, whose ``repr`` names the kernel."""

    def __hash__(self) -> int: ...

    @property
    def physics(self) -> Physics: ...

    @property
    def count(self) -> int:
        """The number of moduli."""

    def forces(
        self, moduli: Sequence[Value], u: AtCorners, scale: Sequence[Value], from_left: Callable[[Value], Value]
    ) -> AtCorners:
        """The nodal forces of each unknown, in the form of :func:`~rpm_hpc.operators.element.line_forces`."""


@dataclass(frozen=True, eq=False)
class Couplings:
    """A rank's part of K. Corners are in the order of :func:`~rpm_hpc.operators.element.corners`.

    Attributes
    ----------
    rows : each voxel's row in ``moduli``, in the ``layout``; the ghosts above the block are void
    moduli : [row, modulus]; the last row is void
    scale : the operator's constant for each axis
    matrices : [modulus, corner, corner, unknown, unknown]; the stiffness that one unit of each modulus gives
    joins : [modulus, corner, corner]; which corners it ties together, and on the diagonal which it touches
    table : [row, column]; what the operator takes, where that is not ``moduli``
    bounds : [row, corner]; a diagonal matrix that is no smaller than the voxel's stiffness
    """

    layout: FineLayout
    operator: VoxelOperator
    rows: NDArray
    moduli: NDArray
    scale: list[float]
    matrices: NDArray
    joins: NDArray
    bounds: NDArray
    table: NDArray | None = None
