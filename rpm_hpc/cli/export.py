"""Write a result's fields as VTI, TIFF or CSV, or one of its tables as CSV.

Prints the name of each file. Where several are needed, each has its load, increment or field before the ending.
"""

import argparse
import sys
from pathlib import Path

from rpm_hpc.cli.arguments import add_output
from rpm_hpc.errors import NotConverged


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s RESULT [options]"  # a list of fields would swallow a RESULT that follows it
    parser.add_argument("result", metavar="RESULT", type=Path, help="a file that `rpm-hpc run` wrote")
    add_output(parser, "a name in .vti, .tif or .csv, or a folder (default: beside the result)", type=str)
    parser.add_argument("--format", type=str.lower, help="vti, tiff or csv (default: by the output's ending, else vti)")
    for name, metavar, text in [
        ("field", "NAME", "such as stress, stress_xy or phase; or all (default: all, but for CSV a table)"),
        ("load", "N", "counted from 0; or all (default: the fields of load 0, and every row of a table)"),
        ("increment", "N", "of a path, counted from 1; or all (default: the last fields, and every row of a table)"),
    ]:
        parser.add_argument(f"--{name}", f"--{name}s", action="extend", nargs="+", metavar=metavar, help=text)
    tables = "tensor, constants, loads, phases, history or curve (default: the tensor, else the loads or the curve)"
    parser.add_argument("--table", metavar="NAME", help=tables)
    parser.add_argument("--overwrite", action="store_true", help="replace files that exist")


def execute(options: argparse.Namespace) -> None:
    from rpm_hpc.results.export import export
    from rpm_hpc.results.reader import ResultReader

    result = ResultReader(options.result)
    written = export(
        result,
        options.output or options.result.parent,
        format=options.format,
        fields=_words(options.field),
        loads=_words(options.load),
        increments=_words(options.increment),
        table=options.table,
        overwrite=options.overwrite,
    )
    print(*written, sep="\n", flush=True)

    is_table = not options.field and (options.table or "csv" in (options.format, written[0].suffix[1:].lower()))
    only_maps = set(_words(options.field) or ["all"]) <= set(result.maps)
    has_fields = result.fields and not (is_table or only_maps)
    if has_fields and len(result.loads) > 1 and not options.load:
        print(f"The fields are those of load 0; `--load all` takes all {len(result.loads)}.", file=sys.stderr)
    if has_fields and len(result.outputs) > 1 and not options.increment:
        last, count = result.outputs[-1], len(result.outputs)
        print(f"The fields are those of increment {last}; `--increment all` takes all {count}.", file=sys.stderr)
    if not result.converged:
        raise NotConverged(f"the files are written, but {options.result} has not converged")


def _words(given: list[str] | None) -> list[str] | None:
    """Split the words at their commas too."""
    return given and [word for text in given for word in text.split(",") if word]
