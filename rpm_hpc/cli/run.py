"""Solve a case and write its result.

With no [[load]] in the case, computes the effective tensor. SIGTERM and SIGUSR1 make it checkpoint and stop.
"""

import argparse

from rpm_hpc.case.stop import StopRequest
from rpm_hpc.cli.arguments import add_case
from rpm_hpc.cli.startup import quick_imports
from rpm_hpc.errors import Interrupted


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_case(parser)
    parser.add_argument("-o", "--output", metavar="FILE", help="the result file (default: <case name>.result.h5 here)")
    parser.add_argument("--resume", action="store_true", help="go on from the checkpoint, or start if there is none")
    parser.add_argument(
        "--time-limit", type=float, metavar="SECONDS", help="checkpoint and exit with status 75 before this"
    )
    parser.add_argument(
        "--progress",
        choices=("auto", "live", "plain", "none"),
        default="auto",
        help="on standard error (default: live on a terminal, else plain lines)",
    )


def execute(options: argparse.Namespace) -> None:
    with StopRequest().listening() as stop:
        with quick_imports():
            from rpm_hpc.case.run import Job
            from rpm_hpc.cli.progress import display
            from rpm_hpc.parallel.communicator import Communicator
            from rpm_hpc.report.text import describe
            from rpm_hpc.results.format import to_json

        comm = Communicator.of(None)
        progress = display(options.progress if comm.rank == 0 else "none")
        job = Job(comm, progress, stop, options.started)
        try:
            job.execute(options.case, options.output, options.set, options.resume, options.time_limit)
        except Interrupted:
            job.summary["interrupted"] = True
            raise
        finally:
            progress.close()
            # Even where the result could not be written, the answer is not lost.
            solved = "result" in job.summary
            if comm.rank == 0 and (solved or (options.json and "interrupted" in job.summary)):
                print(to_json(job.summary) if options.json else describe(job.summary), flush=True)
