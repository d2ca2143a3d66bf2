"""What ``rpm-hpc refine`` found, in words."""

from rpm_hpc.report.layout import aligned, number, times
from rpm_hpc.summary.refinement import Refinement


def describe_refinement(study: Refinement) -> str:
    names = study.components
    # The first entries may be those of a free axis, which are zero.
    shown = next((index for index, row in enumerate(study.extrapolated) if row[index]), 0)
    grids = [["Grid", f"entry {names[shown]},{names[shown]}", "solver's error", "grid's error (estimate)"]]
    for grid in study.grids:
        errors = number(grid.solver_error, 2), number(grid.grid_error, 2)
        grids.append([times(grid.grid), number(grid.tensor[shown][shown]), *errors])
    limit = [["", *names]]
    for name, row in zip(names, study.extrapolated):
        limit.append([name, *(number(entry, 4) for entry in row)])
    return (
        f"{aligned(grids)}\n\n"
        f"Errors are relative to the largest entry. The observed order is {study.observed_rate:.2f}; "
        "the estimates assume 0.5 to 1.\n\n"
        f"Extrapolated {study.quantity} (a prediction)\n{aligned(limit)}"
    )
