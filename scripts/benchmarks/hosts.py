"""Tests the scaling model on two hosts of scripts/cluster, and prints the table of docs/scaling.md.

The model is given a run on one rank and the link's nominal rate, and nothing that was measured across the link.
Needs root and a quiet machine with two cores. Exits with status 1 if a prediction is off by more than 25 %.
"""

import argparse
import json
import subprocess
import sys
from pathlib import Path

from rpm_hpc.studies.scaling.model import Model, Network

CLUSTER = Path(__file__).parents[1] / "cluster"
ALLOWED_MISFIT = 0.25
# Assumed, as usual for TCP. At these rates, it is a thousandth of an iteration or less per message.
LATENCY = 50e-6


def measure(options: argparse.Namespace, ranks: int, rate: str, layout: str) -> dict:
    """One row of a scaling study, with one rank per host."""
    cluster = [CLUSTER, "run", "--hosts", ranks, "--rate", rate]
    launcher = ["timeout", 300, "mpirun", "-n", ranks]
    point = ["point", "--size", options.size, "--iterations", options.iterations, "--decompositions", layout]
    command = [str(word) for word in (*cluster, *launcher, sys.executable, "-m", "rpm_hpc", "scale", *point)]
    done = subprocess.run(command, stdin=subprocess.DEVNULL, stdout=subprocess.PIPE)
    if done.returncode:
        sys.exit(f"failed: {' '.join(command)}")
    row = json.loads(done.stdout)
    if row["hosts"] != ranks:
        sys.exit(f"the {ranks} ranks ran on {row['hosts']} hosts")
    return row


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rates", type=int, nargs="+", default=[100, 400], metavar="MBIT", help="default: 100 400")
    parser.add_argument("--size", type=int, default=96, help="the grid's edge (default: 96)")
    parser.add_argument("--iterations", type=int, default=20, help="timed in each run (default: 20)")
    options = parser.parse_args()

    alone = measure(options, ranks=1, rate="unlimited", layout="slab")
    print(f"On {options.size}³, one rank takes {1e3 * alone['seconds_per_iteration']:.0f} ms per iteration.\n")
    print("| Link | Decomposition | Sent per rank | Predicted | Measured | Prediction off by |")
    print("|---|---|---|---|---|---|")
    misfits = []
    for megabits in options.rates:
        model = Model(alone, Network(latency=LATENCY, bandwidth=megabits * 1e6 / 8))
        for layout in ("slab", "pencil"):
            row = measure(options, ranks=2, rate=f"{megabits}mbit", layout=layout)
            measured = row["seconds_per_iteration"]
            predicted = model.seconds(row["shape"], tuple(row["process_grid"]))
            misfits.append(predicted / measured - 1)
            print(
                f"| {megabits} Mbit/s | {layout} | {row['bytes'] / 1e6:.1f} MB "
                f"| {1e3 * predicted:.0f} ms | {1e3 * measured:.0f} ms | {100 * misfits[-1]:+.0f} % |",
                flush=True,
            )
    return 0 if max(map(abs, misfits)) <= ALLOWED_MISFIT else 1


if __name__ == "__main__":
    sys.exit(main())
