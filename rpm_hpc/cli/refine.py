"""Estimate the grid's error in the effective tensor of a generated cell.

Solves on three grids, each twice as fine as the last, and extrapolates.
"""

import argparse

from rpm_hpc.cli.arguments import add_case, teller


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_case(parser)
    parser.add_argument(
        "--finest", type=float, default=2, metavar="FACTOR", help="the finest grid over the case's (default: 2)"
    )


def execute(options: argparse.Namespace) -> None:
    from rpm_hpc.parallel.communicator import Communicator
    from rpm_hpc.report.text import aligned, number, times
    from rpm_hpc.results.format import to_json
    from rpm_hpc.studies.refinement import refine

    comm = Communicator.of(None)
    study = refine(options.case, options.set, options.finest, comm, teller(comm.rank))
    names = study["components"]
    grids = [["Grid", f"entry {names[0]},{names[0]}", "solver's error", "grid's error (estimate)"]] + [
        [
            times(grid["grid"]),
            number(grid["tensor"][0][0]),
            number(grid["solver_error"], 2),
            number(grid["grid_error"], 2),
        ]
        for grid in study["grids"]
    ]
    limit = [
        ["", *names],
        *([name, *(number(value, 4) for value in row)] for name, row in zip(names, study["extrapolated"])),
    ]
    text = (
        f"{aligned(grids)}\n\nErrors are relative to the largest entry. "
        f"The observed order is {study['observed_rate']:.2f}; "
        f"the estimates assume 0.5 to 1.\n\nExtrapolated {study['quantity']} (a prediction)\n{aligned(limit)}"
    )
    if comm.rank == 0:
        print(to_json(study) if options.json else text)
