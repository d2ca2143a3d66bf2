"""Strong and weak scaling studies on generated 3D grids.

Start it without a launcher: it launches each run itself, or submits it to SLURM. It writes the time per iteration by
part, memory and efficiency as CSV and plots, and a model's prediction up to 2048^3 on 16,384 ranks.
"""

import argparse
import json
import os
import sys
from pathlib import Path

from rpm_hpc.cli.arguments import add_output, count, positive
from rpm_hpc.cli.startup import quick_imports
from rpm_hpc.errors import InputError
from rpm_hpc.parallel import launcher


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "study",
        nargs="?",
        default="both",
        choices=("strong", "weak", "both", "collect", "point"),
        help="collect: redo the tables and plots from finished runs; point: one run, under a launcher (default: both)",
    )
    add_output(parser, "the study's folder (default: scaling); for a point, its JSON file", "PATH")
    parser.add_argument(
        "--ranks", type=count, nargs="+", metavar="N", help="default: powers of two up to the cores, or the job's tasks"
    )
    parser.add_argument(
        "--size",
        type=count,
        nargs="+",
        default=[96],
        metavar="N",
        help="the grid's edge, or its x y z; per rank in a weak study (default: 96)",
    )
    parser.add_argument(
        "--decompositions",
        nargs="+",
        choices=("slab", "pencil", "auto"),
        default=["slab", "pencil"],
        help="default: slab pencil",
    )
    parser.add_argument("--iterations", type=count, default=20, metavar="N", help="timed in each run (default: 20)")
    parser.add_argument(
        "--launcher", default="mpirun", help='gets -n RANKS appended, such as "srun --mpi=pmix" (default: mpirun)'
    )
    parser.add_argument(
        "--submit", type=Path, metavar="SITE", help="submit one SLURM job per run, with these settings (slurm/site.sh)"
    )
    parser.add_argument(
        "--timeout", type=positive, default=1800, metavar="SECONDS", help="for each run (default: 1800)"
    )
    network = parser.add_argument_group("the network of the prediction")
    network.add_argument(
        "--latency", type=positive, default=2e-6, metavar="SECONDS", help="per message (default: 2e-6)"
    )
    network.add_argument(
        "--bandwidth", type=positive, default=25e9, metavar="BYTES", help="per second and node (default: 25e9)"
    )
    network.add_argument("--ranks-per-node", type=count, default=64, metavar="N", help="default: 64")


def execute(options: argparse.Namespace) -> None:
    if len(options.size) not in (1, 3) or min(options.size) < 8:
        raise InputError(f"--size {options.size} is no 3D grid; give one edge or three, of at least 8")
    size = (options.size * 3)[:3]
    if options.study == "point":
        _point(options, size)
        return
    if launcher.launched_size()[0] > 1:
        raise InputError("scale launches its own runs; start it without mpirun or srun, and give --ranks")
    from rpm_hpc.studies.scaling import launch
    from rpm_hpc.studies.tables import make_folder

    folder = options.output or Path("scaling")
    most = int(os.environ.get("SLURM_NTASKS", 0)) or os.cpu_count() or 1
    ranks = options.ranks or [2**power for power in range(most.bit_length())]
    studies = {"both": ["strong", "weak"], "collect": []}.get(options.study, [options.study])
    plan = launch.runs(studies, ranks, size, options.decompositions, options.iterations, folder)
    if plan:
        make_folder(folder / "runs")
    if options.submit and plan:
        keys = ("latency", "bandwidth", "ranks_per_node")
        network = [f"--{key.replace('_', '-')}={getattr(options, key)}" for key in keys]
        jobs = launch.submit(plan, options.submit, ["-o", str(folder.absolute()), *network], options.timeout)
        print(f"submitted jobs {' '.join(jobs)}; the last one writes the tables and plots into {folder}")
        return
    for run in launch.run_here(plan, options.launcher, options.timeout):
        print(f"running {run.name}", file=sys.stderr, flush=True)
    _collect(options, folder)


def _point(options: argparse.Namespace, size: list[int]) -> None:
    with quick_imports():
        from rpm_hpc.parallel import host_memory
        from rpm_hpc.parallel.communicator import Communicator
        from rpm_hpc.problem.settings import Settings
        from rpm_hpc.studies.scaling.point import measure

    # A study is to tell how several hosts will do, whose ranks have no memory in common.
    os.environ.setdefault(host_memory.VARIABLE, "0")
    comm = Communicator.of(None)
    settings = Settings(max_iterations=options.iterations, decomposition=options.decompositions[0])
    row = json.dumps(measure(comm, size, settings, options.output and options.output.with_suffix(".h5")))
    comm.on_root(lambda: options.output.write_text(row) if options.output else print(row))


def _collect(options: argparse.Namespace, folder: Path) -> None:
    from rpm_hpc.parallel.memory import readable
    from rpm_hpc.report.layout import aligned, number, times
    from rpm_hpc.studies.scaling.collect import collect
    from rpm_hpc.studies.scaling.model import Network

    table = [["Study", "grid", "ranks", "s / iteration", "model", "efficiency", "memory"]]
    for row in collect(folder, Network(options.latency, options.bandwidth / options.ranks_per_node)):
        seconds = [number(row.get(key), 3) for key in ("seconds_per_iteration", "model_seconds_per_iteration")]
        efficiency = "oversubscribed" if row["oversubscribed"] else f"{row['efficiency']:.2f}"
        name = f"{row['study']}, {row['decomposition']}"
        table.append([name, times(row["shape"]), str(row["ranks"]), *seconds, efficiency, readable(row["peak_bytes"])])
    print(f"{aligned(table)}\n\nTables and plots, with the model's prediction, are in {folder}")
