"""What ``rpm-hpc refine`` finds."""

from dataclasses import dataclass


@dataclass(frozen=True, kw_only=True)
class RefinedGrid:
    """The effective tensor on one grid. Both errors are relative to the largest entry; the grid's is an estimate."""

    grid: list[int]
    tensor: list[list[float]]
    solver_error: float
    grid_error: float


@dataclass(frozen=True, kw_only=True)
class Refinement:
    """A tensor on three grids, coarsest first, and its predicted limit. ``quantity`` is the tensor's name."""

    quantity: str
    units: dict[str, str]
    components: list[str]
    grids: list[RefinedGrid]
    observed_rate: float
    extrapolated: list[list[float]]
