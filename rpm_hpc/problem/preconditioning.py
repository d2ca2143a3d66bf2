"""Which fixed-point step the energy form takes, and when "auto" goes over from the Green operator to multigrid."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING

from numpy.typing import NDArray

from rpm_hpc.operators.operators import Operators
from rpm_hpc.operators.system import System
from rpm_hpc.solvers.energy import LinearSystem
from rpm_hpc.solvers.record import Record

if TYPE_CHECKING:
    from rpm_hpc.operators.multigrid.system import Cycles

GREEN, MULTIGRID = "green", "multigrid"

# The Green operator's pace is judged from no fewer iterations than this.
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
        """From the ``record`` of a load so far. The loads after it are taken to be as hard."""
        if record.iterations < _LEAST_ITERATIONS:
            return False
        return self._by_green(record, loads_after) > _MARGIN * self._by_multigrid(record, loads_after)

    def _by_green(self, record: Record, loads_after: int) -> float:
        """At the pace of the later half of the iterations."""
        half = len(record.errors) // 2
        earlier, latest = min(record.errors[:half]), min(record.errors)
        if latest <= self.tolerance:
            return 0.0
        # The measure of a tensor's error may rise while it learns the spectrum, but the slopes fall as the energy does.
        fall = min(record.slopes[:half]) / min(record.slopes)
        pace = max(math.log(earlier / latest), math.log(fall) / (1 if self.tensor else 2)) / (len(record.errors) - half)
        # A slow spell may pass, so the forecast reaches only so far.
        left = min(math.log(latest / self.tolerance) / pace if pace > 0 else math.inf, _REACH * record.iterations)
        return left + loads_after * (record.iterations + left)

    def _by_multigrid(self, record: Record, loads_after: int) -> float:
        decades = math.log10(max(min(record.errors) / self.tolerance, 1)) - loads_after * math.log10(self.tolerance)
        cycles = _CYCLES_PER_DECADE * decades * (1 if self.tensor else 2)
        filled = min(1.0, self.solid / _FULL_SHARE)
        return self._cost(_SET_UP, self.solid) + cycles * self._cost(_ITERATION, filled)

    def _cost(self, parts: tuple[float, float, float], share: float) -> float:
        return parts[0] + parts[1] * share + parts[2] / self.voxels


class Preconditioning:
    """The step of all the loads of a problem. With a ``forecast`` it may become multigrid, and then stays so."""

    def __init__(
        self, operators: Operators, discretization: str, mean_stiffness: NDArray, name: str, forecast: Forecast | None
    ) -> None:
        self._operators, self._discretization, self._mean_stiffness = operators, discretization, mean_stiffness
        self._forecast = forecast
        self._cycles: Cycles | None = None
        operators.preconditioner = name

    @property
    def name(self) -> str:
        """:data:`GREEN` or :data:`MULTIGRID`."""
        return self._operators.preconditioner

    def stepping(self, system: System) -> LinearSystem:
        """``system`` with the present step."""
        if self.name == GREEN:
            return system
        from rpm_hpc.operators.multigrid.system import Cycles, MultigridSystem  # most runs are spared the import

        if self._cycles is None:
            self._cycles = Cycles(self._operators, self._discretization, self._mean_stiffness)
        return MultigridSystem(system, self._cycles)

    def reconsider(self, record: Record, loads_after: int) -> bool:
        """Go over to multigrid if that promises to pay, and say whether this call did."""
        if self._forecast is None or not self._forecast.favours_multigrid(record, loads_after):
            return False
        self._operators.preconditioner, self._forecast = MULTIGRID, None
        return True

    def resume(self, name: str) -> None:
        """Keep to what a checkpoint's run had chosen, if there is a choice."""
        if self._forecast is not None and name == MULTIGRID:
            self._operators.preconditioner, self._forecast = MULTIGRID, None
