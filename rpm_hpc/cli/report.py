"""Turn a result into one self-contained HTML page."""

import argparse
import math
import sys
import time
from pathlib import Path

from rpm_hpc.cli.arguments import add_output
from rpm_hpc.cli.startup import quick_imports

# A result with more voxels than this announces itself. Any report that takes long says how far it has come.
_LARGE_VOXELS = 1 << 20
_PAUSE_SECONDS = 2.0


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("result", metavar="RESULT", type=Path, help="a file that `rpm-hpc run` wrote")
    add_output(parser, "the page (default: beside the result, ending in .html)")


def execute(options: argparse.Namespace) -> None:
    with quick_imports():
        from rpm_hpc.report.html import write_report
        from rpm_hpc.report.result import open_result

    result = open_result(options.result)
    page = options.output or options.result.with_suffix(".html")
    last = -math.inf if math.prod(result.shape) > _LARGE_VOXELS else time.monotonic()

    def progress(done: int, steps: int, words: str) -> None:
        nonlocal last
        if (now := time.monotonic()) - last > _PAUSE_SECONDS:
            last, elapsed = now, now - options.started
            print(f"[{elapsed:7.1f} s] reading {done + 1} of {steps}: {words}", file=sys.stderr, flush=True)

    write_report(result, page, progress)
    print(page)
