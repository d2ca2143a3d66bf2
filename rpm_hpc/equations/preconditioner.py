"""Which fixed-point step the energy form takes, and when "auto" goes over from the Green operator to multigrid."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING

from rpm_hpc.cell import footprint
from rpm_hpc.cell.voxel_mixture import mixture_of
from rpm_hpc.loading.tasks import UnitLoads
from rpm_hpc.operators.system import System
from rpm_hpc.problem import memory
from rpm_hpc.problem.choice import GREEN, MULTIGRID
from rpm_hpc.problem.problem import Problem
from rpm_hpc.solvers.record import Record

if TYPE_CHECKING:
    from rpm_hpc.operators.multigrid.system import Cycles, MultigridSystem

# The Green operator's rate of convergence is judged from no fewer iterations than this.
_LEAST_ITERATIONS = 10
# It is forecast to need at most this many times the iterations that it has taken.
_REACH = 4
# Multigrid must promise to be so many times quicker, for both forecasts are rough.
_MARGIN = 1.2
# Multigrid's iterations for each factor of 10 in the energy, on cells where the Green operator is a rival.
_CYCLES_PER_DECADE = 2.0
# Costs in Green iterations: a part for any cell, a part for solid that fills the box, and a part in voxels that does
# not grow with the grid. The work of a cycle reaches its full size at about this share of solid.
_SET_UP = (5.0, 70.0, 3e6)
_ITERATION = (0.7, 3.0, 3e4)
_FULL_SHARE = 0.6


@dataclass(frozen=True)
class Forecast:
    """The time that is left under either step, in Green iterations. It knows nothing of ranks or clocks.

    Attributes
    ----------
    solid : the share of the box that is not void
    tensor : whether the tolerance is one on an energy, and not on a residual, which is like its root
    """

    voxels: int
    solid: float
    tolerance: float
    tensor: bool

    def favours_multigrid(self, record: Record, loads_after: int) -> bool:
        """Judge by the ``record`` of a load so far. The loads after it are taken to be as hard."""
        if record.iterations < _LEAST_ITERATIONS:
            return False
        return self._by_green(record, loads_after) > _MARGIN * self._by_multigrid(record, loads_after)

    def _by_green(self, record: Record, loads_after: int) -> float:
        """The iterations that are left at the rate of the later half of those so far."""
        half = len(record.errors) // 2
        earlier, latest = min(record.errors[:half]), min(record.errors)
        if latest <= self.tolerance:
            return 0.0
        # The measure of a tensor's error may rise while it learns the spectrum, but the slopes fall as the energy does.
        fall = min(record.slopes[:half]) / min(record.slopes)
        rate = max(math.log(earlier / latest), math.log(fall) / (1 if self.tensor else 2)) / (len(record.errors) - half)
        # A slow spell may pass, so the forecast reaches only so far.
        left = min(math.log(latest / self.tolerance) / rate if rate > 0 else math.inf, _REACH * record.iterations)
        return left + loads_after * (record.iterations + left)

    def _by_multigrid(self, record: Record, loads_after: int) -> float:
        decades = math.log10(max(min(record.errors) / self.tolerance, 1)) - loads_after * math.log10(self.tolerance)
        cycles = _CYCLES_PER_DECADE * decades * (1 if self.tensor else 2)
        filled = min(1.0, self.solid / _FULL_SHARE)
        return self._cost(_SET_UP, self.solid) + cycles * self._cost(_ITERATION, filled)

    def _cost(self, parts: tuple[float, float, float], share: float) -> float:
        return parts[0] + parts[1] * share + parts[2] / self.voxels


class Preconditioner:
    """The fixed-point step of all loads of a problem. Under "auto" it may become multigrid, and then stays so.

    Every method is collective.

    Attributes
    ----------
    name : "green" or "multigrid"
    """

    def __init__(self, problem: Problem) -> None:
        self._problem, cell, choice = problem, problem.cell, problem.choice
        self.name = choice.first_preconditioner
        self._forecast: Forecast | None = None
        self._cycles: Cycles | None = None
        needed = problem.voxel_bytes + memory.multigrid_bytes(cell.physics, choice.real)
        if choice.preconditioner == "auto" and footprint.fits(cell.comm, cell.shape, cell.grid.process_grid, needed):
            solid = float(cell.row_fractions @ cell.table.solid) * cell.volume / cell.grid.voxels
            tensor = isinstance(problem.task, UnitLoads)
            self._forecast = Forecast(cell.grid.voxels, solid, problem.settings.tolerance, tensor)

    def applied_to(self, system: System) -> System | MultigridSystem:
        """``system`` with the present step."""
        if self.name == GREEN:
            return system
        from rpm_hpc.operators.multigrid.system import Cycles, MultigridSystem  # most runs are spared the import

        if self._cycles is None:
            operators, mixture = self._problem.operators, mixture_of(self._problem.cell)
            mean_stiffness = mixture.mean_matrix(operators.medium.stiffness[: len(mixture.fractions)])
            self._cycles = Cycles(operators, self._problem.choice.discretization, mean_stiffness)
        return MultigridSystem(system, self._cycles)

    def reconsider(self, record: Record, loads_after: int) -> bool:
        """Go over to multigrid if that promises to pay, and say whether this call did."""
        if self._forecast is None or not self._forecast.favours_multigrid(record, loads_after):
            return False
        self.name, self._forecast = MULTIGRID, None
        return True

    def resume(self, name: str) -> None:
        """Keep to what the run of a checkpoint had chosen, if there is a choice."""
        if self._forecast is not None and name == MULTIGRID:
            self.name, self._forecast = MULTIGRID, None
