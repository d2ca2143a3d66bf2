"""Solve a case and write its result.

With no [[load]] or [[step]] in the case, computes the effective tensor.
Ctrl-C, SIGTERM and SIGUSR1 make it checkpoint and stop.
"""

import argparse
import shlex

from rpm_hpc.cli.arguments import add_case
from rpm_hpc.cli.startup import quick_imports
from rpm_hpc.running.stop import StopRequest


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
            from rpm_hpc.cli.progress import display
            from rpm_hpc.parallel.communicator import Communicator
            from rpm_hpc.report.text import describe
            from rpm_hpc.running.job import Job
            from rpm_hpc.summary.plain import to_json

        comm = Communicator.of(None)
        progress = display(options.progress if comm.rank == 0 else "none")
        job = Job(comm, progress, stop, options.started)
        try:
            job.execute(options.case, options.output, options.set, options.resume, options.time_limit)
        finally:
            progress.close()
            summary = job.summary
            if comm.rank == 0 and summary is not None:
                # Even where the result could not be written, the answer is not lost.
                solved = summary.ending is not None
                if options.json and (solved or summary.interrupted):
                    print(to_json(summary), flush=True)
                elif solved:
                    print(describe(summary), flush=True)
                    if summary.converged and summary.ending and summary.ending.result:
                        print(_next_steps(options, summary.ending.result), flush=True)


def _next_steps(options: argparse.Namespace, result: str) -> str:
    case = shlex.join([options.case, *(word for override in options.set for word in ("--set", override))])
    return (
        f"\nFor a page with pictures: rpm-hpc report {shlex.quote(result)}\n"
        f"For the errors of the grid, the boundary and the sample: rpm-hpc audit {case}"
    )
