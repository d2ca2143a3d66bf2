"""Measures speed and memory. Without FANS it compares with the floor: bare FFTs and memory bandwidth."""

import argparse
import json
import os
import platform
import re
import tempfile
from pathlib import Path

import psutil

from benchmarks import measures
from benchmarks.page import write_page
from benchmarks.programs import launch, ours

ROOT = Path(__file__).parents[2]
ALONE = ("floor", "parts", "sizes", "memory", "startup", "threads", "large")
NEEDS = {"iteration": "fans", "answer": "fans", "mugrid": "mugrid"}


def main():
    parser = argparse.ArgumentParser(prog="scripts/benchmark", description=__doc__)
    parser.add_argument(
        "names",
        nargs="*",
        metavar="MEASURE",
        help=f"{', '.join([*ALONE, *NEEDS])}, or all (default: floor and parts, and those of each peer given)",
    )
    parser.add_argument("--fans", type=Path, metavar="FILE", help="an existing FANS executable")
    parser.add_argument(
        "--mugrid", metavar="COMMAND", help='runs muGrid\'s example, such as "python examples/homogenization.py"'
    )
    parser.add_argument(
        "--cases",
        type=Path,
        default=ROOT.parent / "shared" / "cases",
        metavar="FOLDER",
        help="with spheres128.toml, cast_iron.toml and electrode.toml",
    )
    parser.add_argument("--repeats", type=int, default=3, metavar="N", help="pairs of runs per figure (default: 3)")
    parser.add_argument("--record", action="store_true", help="update docs/performance.json and docs/performance.md")
    options = parser.parse_args()
    peers = [name for name, peer in NEEDS.items() if getattr(options, peer)]
    names = [*ALONE, *peers] if options.names == ["all"] else options.names or ["floor", "parts", *peers]
    for name in set(names) - {*ALONE, *peers}:
        parser.error(f"{name} needs --{NEEDS[name]}" if name in NEEDS else f"there is no measure {name}")
    with tempfile.TemporaryDirectory() as folder:
        options.folder, options.case = Path(folder), lambda name: _case(options, name)
        for element in ("hex8r", "hex8"):  # warm caches
            ours(
                options.case("spheres128"),
                1,
                options.folder,
                "load.strain.xx=1",
                "solver.tolerance=0.1",
                f"solver.discretization={element}",
            )
        for name in names:
            found = getattr(measures, name)(options)
            print(name, json.dumps(found, indent=1), flush=True)
            if options.record:
                _record({name: found, f"{name}_repeats": options.repeats, "machine": _machine()} | _peer(options))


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
    if {*ALONE, *NEEDS} <= set(data):
        write_page(json.loads(path.read_text()), path.with_suffix(".md"))


main()
