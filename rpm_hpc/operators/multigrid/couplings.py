"""What multigrid needs to know of a discretization: how each voxel couples the nodes at its corners."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Protocol

from numpy.typing import NDArray

from rpm_hpc.compiled.simd import Value
from rpm_hpc.operators.element import Bits
from rpm_hpc.operators.multigrid.layout import FineLayout
from rpm_hpc.operators.stiffness import Stiffness

#: A value for each corner of a voxel, for each unknown.
AtCorners = Sequence[dict[Bits, Value]]


class Formula(Protocol):
    """A frozen dataclass; its ``repr`` names the compiled kernel."""

    def __hash__(self) -> int: ...

    @property
    def law(self) -> Stiffness: ...

    @property
    def count(self) -> int:
        """The number of moduli."""

    def forces(
        self, moduli: Sequence[Value], u: AtCorners, scale: Sequence[Value], from_left: Callable[[Value], Value]
    ) -> AtCorners:
        """For each unknown, what :func:`~rpm_hpc.operators.element.line_forces` gives."""


@dataclass(frozen=True, eq=False)
class Couplings:
    """A rank's part of K. Corners are in the order of :func:`~rpm_hpc.operators.element.corners`.

    Attributes
    ----------
    rows : each voxel's row in ``moduli``, in the ``layout``; the ghosts above the block are void
    moduli : [row, modulus]; the last row is void
    scale : the formula's constant for each axis
    matrices : [modulus, corner, corner, unknown, unknown]; the stiffness that one unit of each modulus gives
    joins : [modulus, corner, corner]; which corners it ties together, and on the diagonal which it touches
    table : [row, column]; what the formula takes, where that is not ``moduli``
    bounds : [row, corner]; a diagonal matrix that is no smaller than the voxel's stiffness
    """

    layout: FineLayout
    formula: Formula
    rows: NDArray
    moduli: NDArray
    scale: list[float]
    matrices: NDArray
    joins: NDArray
    bounds: NDArray
    table: NDArray | None = None
