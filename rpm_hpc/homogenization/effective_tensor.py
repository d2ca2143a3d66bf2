"""An effective tensor and what follows from it."""

import functools
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rpm_hpc.homogenization.cell import Cell
from rpm_hpc.homogenization.solution import Solution
from rpm_hpc.materials.bounds import bounds
from rpm_hpc.materials.properties import Tensor

# An eigenvalue within this many estimated errors of zero cannot be told from it.
_ZERO_WITHIN = 10


class Effective:
    """The effective stiffness or conductivity of a cell.

    Attributes
    ----------
    stiffness : array
        Voigt order xx, yy, zz, yz, xz, xy (2D: xx, yy, xy). For conduction, ``conductivity``.
    error : float
        The solver's error in any entry on this grid, relative to the largest entry. It is a bound
        for a cell without voids and an estimate with them. It leaves out the grid's own error.
    converged : bool
    iterations, evaluations : int
        Summed over the loads.
    solutions : list of Solution
        One per unit Voigt strain, then one for a degree of warming where the phases expand. Their
        fields are accurate to about the square root of ``error``.
    """

    def __init__(
        self,
        cell: Cell,
        matrix: NDArray,
        thermal: NDArray | None,
        error: float,
        scale: float,
        solutions: list[Solution],
    ) -> None:
        self.cell, self.error, self.solutions = cell, error, solutions
        self.stiffness = self.conductivity = matrix
        self.converged = all(solution.converged for solution in solutions)
        self.iterations = sum(solution.iterations for solution in solutions)
        self.evaluations = sum(solution.evaluations for solution in solutions)
        self._thermal, self._scale = thermal, scale

    @functools.cached_property
    def properties(self) -> dict[str, Any]:
        """Compliance, engineering constants, nearest isotropic moduli, anisotropy, bounds and expansion.

        Empty unless the tensor converged.
        """
        if not self.converged:
            return {}
        cell, physics = self.cell, self.cell.physics
        zero = 0.0 if cell.table.solid.all() else _ZERO_WITHIN * self.error * self._scale
        tensor = Tensor(physics, physics.from_voigt(self.stiffness), zero)
        found: dict[str, Any] = tensor.properties() | {
            "zero_below": zero,
            "bounds": bounds(cell.table, cell.row_fractions),
        }
        if self._thermal is not None:
            expansion = physics.named(tensor.compliance @ (self._thermal * physics.mandel))
            found["expansion"] = {name: None if name in found["no_load"] else a for name, a in expansion.items()}
            found["thermal_stress"] = dict(zip(physics.components, (-self._thermal).tolist()))
        return found

    @property
    def expansion(self) -> dict[str, float | None] | None:
        """The mean strain per degree of the free cell, by component; None if no phase has an expansion."""
        return self.properties.get("expansion")

    def summary(self) -> dict[str, Any]:
        """Plain data: the summary's ``effective`` entry."""
        entry = {self.cell.physics.words["stiffness"]: self.stiffness.tolist(), "converged": self.converged}
        entry |= {"error": self.error, "error_is_bound": bool(self.cell.table.solid.all())}
        return entry | {"iterations": self.iterations, "evaluations": self.evaluations} | self.properties

    def __repr__(self) -> str:
        state = "" if self.converged else "NOT CONVERGED; "
        title = f"Effective {self.cell.physics.words['stiffness']} ({state}solver's error {self.error:.1e})"
        return f"{title}\n{np.array2string(self.stiffness, precision=6, suppress_small=False, max_line_width=110)}"
