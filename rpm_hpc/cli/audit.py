"""Say how far a case's moduli or conductivities can be trusted.

Gives a range for the solver, the grid, the boundary, the sample's size and the threshold, in at most about ten times
the case's own run. Finished solves are kept, so a stopped audit goes on when it is started again.
"""

import argparse

from rpm_hpc.cli.arguments import add_case, add_output, progress_printer
from rpm_hpc.cli.startup import quick_imports
from rpm_hpc.errors import NotConverged
from rpm_hpc.running.stop import StopRequest


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_case(parser)
    add_output(parser, "the chart, with the solves beside it (default: <case name>.audit.png here)", type=str)
    parser.add_argument("--resume", action="store_true", help="as for run; an audit goes on from its solves anyway")
    parser.add_argument("--time-limit", type=float, metavar="SECONDS", help="exit with status 75 after this")


def execute(options: argparse.Namespace) -> None:
    with StopRequest().listening() as stop:
        with quick_imports():
            from rpm_hpc.parallel.communicator import Communicator
            from rpm_hpc.report.audit_result import AuditResult
            from rpm_hpc.running.job import seconds_allowed
            from rpm_hpc.studies.audit.run import Auditor
            from rpm_hpc.summary.plain import to_json

        comm = Communicator.of(None)

        def show(result: AuditResult) -> None:
            if comm.rank == 0:
                print(to_json(result.typed_summary) if options.json else result, flush=True)

        deadline = options.started + seconds_allowed(options.time_limit)
        auditor = Auditor(comm, stop, deadline, progress_printer(comm.rank))
        try:
            show(auditor.of_case(options.case, options.output, options.set))
        except NotConverged as error:
            show(error.result)
            raise
