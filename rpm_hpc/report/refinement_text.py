"""What ``rpm-hpc refine`` found, in words."""

from rpm_hpc.report.layout import aligned, number, times
from rpm_hpc.summary.refinement import Refinement


def describe_refinement(study: Refinement) -> str:
    names = study.components
    grids = [["Grid", f"entry {names[0]},{names[0]}", "solver's error", "grid's error (estimate)"]]
    for grid in study.grids:
        errors = number(grid.solver_error, 2), number(grid.grid_error, 2)
        grids.append([times(grid.grid), number(grid.tensor[0][0]), *errors])
    limit = [["", *names]]
    for name, row in zip(names, study.extrapolated):
        limit.append([name, *(number(entry, 4) for entry in row)])
    return (
        f"{aligned(grids)}\n\n"
        f"Errors are relative to the largest entry. The observed order is {study.observed_rate:.2f}; "
        "the estimates assume 0.5 to 1.\n\n"
        f"Extrapolated {study.quantity} (a prediction)\n{aligned(limit)}"
    )
