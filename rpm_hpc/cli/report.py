"""Turn a result into one self-contained HTML page."""

import argparse
from pathlib import Path

from rpm_hpc.parallel import launcher


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("result", metavar="RESULT", type=Path, help="a file that `rpm-hpc run` wrote")
    parser.add_argument(
        "-o", "--output", metavar="FILE", type=Path, help="the page (default: beside the result, ending in .html)"
    )


def execute(options: argparse.Namespace) -> None:
    if launcher.launched_rank():
        return
    from rpm_hpc.report.html import write_report
    from rpm_hpc.report.result import open_result

    result = open_result(options.result)
    page = options.output or options.result.with_suffix(".html")
    write_report(result, page)
    print(page)
