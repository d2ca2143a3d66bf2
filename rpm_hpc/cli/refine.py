"""Estimate the grid's error in the effective tensor of a generated cell.

Solves on three grids, each twice as fine as the last, and extrapolates.
"""

import argparse

from rpm_hpc.cli.arguments import add_case, progress_printer


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_case(parser)
    parser.add_argument(
        "--finest", type=float, default=2, metavar="FACTOR", help="the finest grid over the case's (default: 2)"
    )


def execute(options: argparse.Namespace) -> None:
    from rpm_hpc.parallel.communicator import Communicator
    from rpm_hpc.report.refinement_text import describe_refinement
    from rpm_hpc.studies.refinement import refine
    from rpm_hpc.summary.plain import to_json

    comm = Communicator.of(None)
    study = refine(options.case, options.set, options.finest, comm, progress_printer(comm.rank))
    if comm.rank == 0:
        print(to_json(study) if options.json else describe_refinement(study))
