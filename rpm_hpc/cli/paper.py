"""Reproduce the experiments of Peng, Nepal and Dayal (2020).

Writes each study's data and figure, and a page that sets the results beside the paper's claims. Finished runs are
kept, so it can be restarted. Under a launcher the ranks share the runs.
"""

import argparse
from pathlib import Path

from rpm_hpc.cli.arguments import add_output, progress_printer
from rpm_hpc.errors import choice
from rpm_hpc.studies.paper import STUDIES


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("studies", nargs="*", metavar="STUDY", help=f"{', '.join(STUDIES)} (default: all)")
    parser.add_argument(
        "--full", action="store_true", help="the paper's own sizes, which take hours instead of minutes"
    )
    add_output(parser, "default: paper, or paper/full", "FOLDER")


def execute(options: argparse.Namespace) -> None:
    from rpm_hpc.parallel.communicator import Communicator
    from rpm_hpc.studies.paper.reproduce import reproduce

    comm, folder = Communicator.of(None), options.output or Path("paper/full" if options.full else "paper")
    names = [choice("study", name.replace("-", "_"), STUDIES) for name in options.studies] or list(STUDIES)
    claims = reproduce(names, folder, options.full, comm, progress_printer(comm.rank))
    if comm.rank == 0:
        for claim in claims:
            print(f"{claim.paper}\n    Holds: {claim.verdict}. Measured: {claim.measured}")
        print(f"\nThe page is {folder / 'index.html'}")
