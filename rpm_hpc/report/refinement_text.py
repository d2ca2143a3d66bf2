"""What ``rpm-hpc refine`` found, in words."""

from rpm_hpc.report.layout import TextTable, number, times
from rpm_hpc.summary.digits import largest, rounded_number, rounded_rows
from rpm_hpc.summary.refinement import Refinement
from rpm_hpc.summary.units import titled, unit_of


def describe_refinement(study: Refinement) -> str:
    names, unit = study.components, unit_of(study.quantity, study.units)
    top = largest(entry for row in study.extrapolated for entry in row)
    # The first entries may be those of a free axis, which are zero.
    shown = next((index for index, row in enumerate(study.extrapolated) if row[index]), 0)
    grids = [
        ["Grid", titled(f"entry {names[shown]},{names[shown]}", unit), "solver's error", "grid's error (estimate)"]
    ]
    for grid in study.grids:
        entry = rounded_number(grid.tensor[shown][shown], grid.solver_error * top, 6)
        grids.append([times(grid.grid), entry, number(grid.solver_error, 2), number(grid.grid_error, 2)])
    cells = rounded_rows(study.extrapolated, study.grids[-1].solver_error * top, 4)
    limit = TextTable.labelled(titled(f"Extrapolated {study.quantity}", unit) + ", a prediction", names, names, cells)
    return (
        f"{TextTable('', grids)}\n\n"
        f"Errors are relative to the largest entry. The observed order is {study.observed_rate:.2f}; "
        f"the estimates assume 0.5 to 1.\n\n{limit}"
    )
