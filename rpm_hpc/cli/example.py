"""Copy a shipped example into the working folder, or list them all."""

import argparse
from pathlib import Path

from rpm_hpc.cli.arguments import add_output, write_new
from rpm_hpc.errors import choice
from rpm_hpc.examples import EXAMPLES, question


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("name", metavar="NAME", nargs="?", help="the example; without one, they are listed")
    add_output(parser, "a new file or a folder (default: NAME.toml)")


def execute(options: argparse.Namespace) -> None:
    if options.name is None and options.output is None:
        width = max(map(len, EXAMPLES))
        print(*(f"{name:{width}}  {question(name)}" for name in EXAMPLES), sep="\n")
        print("\n`rpm-hpc example NAME` copies one here, to be edited. `rpm-hpc run NAME` solves it as it is.")
        return
    source = EXAMPLES[choice("example", (options.name or "").replace("-", "_").removesuffix(".toml"), EXAMPLES)]
    target = options.output or Path()
    target = target / source.name if target.is_dir() else target
    write_new(target, source.read_text(encoding="utf-8"))
    print(f"Wrote {target}. Edit it, and solve it with `rpm-hpc run {target}`.")
