"""Validate a case without solving it.

Shows the grid as it is read, the phases, the process grid and the memory per rank.
"""

import argparse

from rpm_hpc.cli.arguments import add_case, count
from rpm_hpc.parallel import launcher


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_case(parser)
    parser.add_argument("--ranks", type=count, metavar="N", help="plan for this many ranks (default: those launched)")


def execute(options: argparse.Namespace) -> None:
    if launcher.launched_rank():
        return
    from rpm_hpc.case.case import Case
    from rpm_hpc.case.check import check
    from rpm_hpc.parallel.memory import readable
    from rpm_hpc.report.text import ELEMENT_NAMES, aligned, phase_rows, times
    from rpm_hpc.results.format import to_json

    plan = check(Case.read(options.case, options.set), options.ranks or launcher.launched_size()[0])
    if options.json:
        print(to_json(plan))
        return
    order = f", axis order {plan['axes']} (slowest first)" if plan["axes"] else ""
    element, per_rank = plan["discretization"], plan["bytes_per_rank"]
    rows = [
        ["Source", plan["source"] + order],
        [
            "Grid",
            f"{times(plan['grid'])} along {', '.join('xyz'[: len(plan['grid'])])}; voxel {times(plan['spacing'])}",
        ],
        ["Task", f"{plan['physics']}: {'; '.join(plan['loads']) or 'the effective tensor'}"],
        ["Method", f"{plan['method']} on {element} ({ELEMENT_NAMES[element]})"],
        ["Process grid", f"{times(plan['process_grid'])} on {plan['ranks']} rank{'s' * (plan['ranks'] > 1)}"],
        ["Memory", f"about {readable(per_rank)} per rank, {readable(per_rank * plan['ranks'])} in all"],
        ["Result file", f"about {readable(plan['result_bytes'])}"],
    ]
    notes = [f"Note: {note}" for note in plan["notes"]]
    print(
        f"{plan['case']}: the case is valid.", aligned(rows, right=False), aligned(phase_rows(plan)), *notes, sep="\n\n"
    )
