"""Measures speed and memory. Without FANS it compares with the floor: bare FFTs and memory bandwidth."""

import argparse
import json
import os
import platform
import re
import tempfile
from pathlib import Path

import psutil

from benchmarks import measures, paths, samples
from benchmarks.page import write_page
from benchmarks.programs import launch, ours

ROOT = Path(__file__).parents[2]
#: What the performance page shows, and `all` measures.
ON_PAGE = {
    "parts": measures.parts,
    "threads": measures.threads,
    "transforms": measures.transforms,
    "boundaries": samples.boundaries,
    "answer": measures.answer,
    "porous": samples.porous,
    "choices": samples.choices,
    "bone": samples.bone,
    "memory": measures.memory,
    "sizes": measures.sizes,
    "startup": measures.startup,
    "peers": samples.peers,
    "paths": paths.paths,
}
MEASURES = ON_PAGE | {
    "floor": measures.floor,
    "iteration": measures.iteration,
    "large": measures.large,
    "mugrid": measures.mugrid,
}
NEEDS = {"iteration": "fans", "answer": "fans", "paths": "fans", "mugrid": "mugrid", "peers": "peers"}


def arguments():
    parser = argparse.ArgumentParser(prog="scripts/benchmark", description=__doc__)
    parser.add_argument(
        "names",
        nargs="*",
        metavar="MEASURE",
        help=f"{', '.join(MEASURES)}; or all, for those of the performance page "
        "(default: floor and parts, and those of each peer given)",
    )
    parser.add_argument("--fans", type=Path, metavar="FILE", help="an existing FANS executable")
    parser.add_argument(
        "--fans-tolerance", type=float, metavar="VALUE", help="FANS's tolerance on spheres128 (default: by bisection)"
    )
    parser.add_argument("--peers", type=Path, metavar="PYTHON", help="a Python that has parosol-py and taufactor")
    parser.add_argument(
        "--mugrid", metavar="COMMAND", help='runs muGrid\'s example, such as "python examples/homogenization.py"'
    )
    parser.add_argument(
        "--cases",
        type=Path,
        default=ROOT.parent / "shared" / "cases",
        metavar="FOLDER",
        help="with spheres128.toml, cast_iron.toml and the folders samples and paths",
    )
    parser.add_argument("--repeats", type=int, default=3, metavar="N", help="pairs of runs per figure (default: 3)")
    parser.add_argument(
        "--ranks",
        type=int,
        nargs="+",
        choices=measures.RANKS,
        default=measures.RANKS,
        help="for the slow measures, answer and porous",
    )
    parser.add_argument("--record", action="store_true", help="update docs/performance.json and docs/performance.md")
    options = parser.parse_args()
    lacking = [name for name, peer in NEEDS.items() if not getattr(options, peer)]
    if options.names == ["all"]:
        options.names = [name for name in ON_PAGE if name not in lacking]
    options.names = options.names or ["floor", "parts", *(name for name in NEEDS if name not in lacking)]
    for name in options.names:
        if name in lacking or name not in MEASURES:
            parser.error(f"{name} needs --{NEEDS[name]}" if name in NEEDS else f"there is no measure {name}")
    return options


def main():
    options = arguments()
    with tempfile.TemporaryDirectory() as folder:
        options.folder, options.case = Path(folder), lambda name: _case(options, name)
        ours(options.case("spheres128"), 1, options.folder, "load.strain.xx=1", "solver.tolerance=0.1")  # warm caches
        for name in options.names:
            found = MEASURES[name](options)
            print(name, json.dumps(found, indent=1), flush=True)
            if options.record and name in ON_PAGE:
                entries = {name: found, f"{name}_repeats": options.repeats, f"{name}_machine": _machine()}
                _record(entries | _peer(options))


def _case(options, name):
    """Without the benchmark's own cases, a generated twin stands in for spheres128."""
    path = options.cases / f"{name}.toml"
    if not path.exists() and name != "spheres128":
        raise SystemExit(f"{path} does not exist; give its folder with --cases")
    return path.absolute() if path.exists() else Path(__file__).with_name("spheres.toml")


def _machine():
    name = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    return (
        f"{os.cpu_count()} cores of {name[1] if name else platform.machine()}, "
        f"{psutil.virtual_memory().total / 2**30:.0f} GiB"
    )


def _peer(options):
    return {"fans_version": launch([options.fans, "--version"], 1)[0].split()[-1]} if options.fans else {}


def _record(found):
    path = ROOT / "docs" / "performance.json"
    data = (json.loads(path.read_text()) if path.exists() else {}) | found
    path.write_text(json.dumps(data, indent=1) + "\n")
    write_page(dict.fromkeys(ON_PAGE) | json.loads(path.read_text()), path.with_suffix(".md"))


main()
