"""Show the MPI, FFTW and HDF5 in use, and how to mend what is missing.

Under a launcher it also checks that the processes connect. Exits with status 1 on a fault.
"""

import argparse
import dataclasses
import json

from rpm_hpc.errors import InputError
from rpm_hpc.parallel import launcher


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--json", action="store_true", help="print one JSON object")


def execute(options: argparse.Namespace) -> int:
    from rpm_hpc.installation import Finding, findings

    try:
        world = launcher.world()
        launch = [Finding("launch", f"{world.size} connected ranks")] if world else []
    except InputError as error:
        launch = [Finding("launch", "the processes are not connected", str(error), fault=True)]
    if launcher.launched_rank():
        return 0
    found = findings() + launch
    faulty = any(finding.fault for finding in found)
    if options.json:
        print(json.dumps({"ok": not faulty, "findings": [dataclasses.asdict(finding) for finding in found]}))
        return int(faulty)
    for finding in found:
        print(f"{'FAULT' if finding.fault else 'note' if finding.remedy else 'ok':6}{finding.part:12}{finding.found}")
        if finding.remedy:
            print(f"{'':18}-> {finding.remedy}")
    return int(faulty)
