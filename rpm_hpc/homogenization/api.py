"""``solve`` and ``effective``."""

from collections.abc import Mapping
from typing import Any

from rpm_hpc.errors import NotConverged
from rpm_hpc.homogenization.cell import Cell
from rpm_hpc.homogenization.effective import Effective
from rpm_hpc.homogenization.loads import Load
from rpm_hpc.homogenization.observer import Observer
from rpm_hpc.homogenization.problem import Problem
from rpm_hpc.homogenization.settings import Settings
from rpm_hpc.homogenization.solution import Solution
from rpm_hpc.homogenization.solver import LoadSolver
from rpm_hpc.homogenization.tensor import effective_tensor
from rpm_hpc.validation import validated

Components = Mapping[str, float] | None


def solve(
    cell: Cell,
    strain: Components = None,
    stress: Components = None,
    *,
    gradient: Components = None,
    flux: Components = None,
    temperature_change: float | None = None,
    **settings: Any,
) -> Solution:
    """The fields in ``cell`` under one load. Collective.

    Parameters
    ----------
    strain, stress : mapping, optional
        Mean tensor components by name, such as ``{"xx": 0.01}``. With one of the two, its other
        components are zero; with both, name each component exactly once.
    gradient, flux : mapping, optional
        The same for conduction, with flux = conductivity times gradient.
    temperature_change : float, optional
        Alone, it leaves the cell free to expand.
    **settings
        The keys of a case file's ``[solver]`` table, such as ``method`` and ``tolerance``.

    Raises
    ------
    NotConverged
        Its ``result`` is the partial solution.
    """
    given = {"strain": strain, "stress": stress, "gradient": gradient, "flux": flux}
    with cell.comm.together():
        load = Load.of(cell.physics, given | {"temperature_change": temperature_change}, cell.expands)
        checked = validated(Settings, settings, "solver")
    solution = LoadSolver(Problem(cell, checked, [load], tensor=False), 0, Observer()).solve()
    if not solution.converged:
        raise NotConverged(shortfall([solution]), solution)
    return solution


def effective(cell: Cell, **settings: Any) -> Effective:
    """The effective stiffness or conductivity of ``cell``, with an estimate of its error. Collective.

    Parameters
    ----------
    **settings
        The keys of a case file's ``[solver]`` table. ``tolerance`` is the error of any entry
        relative to the largest entry.

    Raises
    ------
    NotConverged
        Its ``result`` is the partial tensor.
    """
    with cell.comm.together():
        checked = validated(Settings, settings, "solver")
    result = effective_tensor(Problem(cell, checked, Load.units(cell.physics, cell.expands), tensor=True), Observer())
    if not result.converged:
        raise NotConverged(shortfall(result.solutions), result)
    return result


def shortfall(solutions: list[Solution]) -> str:
    """Why the first unconverged load stopped."""
    number, failed = next((n, solution) for n, solution in enumerate(solutions) if not solution.converged)
    return (
        f"not converged: load {number} ({failed.load.described(failed.cell.physics)}) stopped at error "
        f"{failed.history[-1]:.2g} after {failed.iterations} iterations: {failed.record.status}"
    )
