"""Print a commented case file for an image.

It has the image's shape and its labels with their fractions, or proposed thresholds for grey levels. The phases and
orientations of DAMASK, DREAM.3D and Neper files are taken over. Comments say what was guessed.
"""

import argparse
import sys
from pathlib import Path

from rpm_hpc.cli.arguments import add_output, count, write_new


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "image", metavar="IMAGE", type=Path, help="an image file, or a folder or quoted pattern of slices"
    )
    add_output(parser, "write a new case file, with paths relative to it")
    parser.add_argument(
        "--physics", choices=("elasticity", "conduction"), default="elasticity", help="default: elasticity"
    )
    parser.add_argument("--dataset", help="the array's name, in a file that holds several")
    parser.add_argument("--shape", type=count, nargs="+", metavar="N", help="raw files: the size along x, y and z")
    parser.add_argument("--dtype", help="raw files: uint8 (the default), uint16, float32, '>u2' for big-endian, ...")
    parser.add_argument("--offset", type=count, default=0, metavar="BYTES", help="raw files: the length of a header")
    parser.add_argument("--axes", help="the stored axes, slowest first, such as zyx (default: the format's own)")
    parser.add_argument(
        "--values",
        choices=("labels", "grains", "greys"),
        help="labels of phases, numbers of grains, or grey levels (default: guessed from the image's structure)",
    )
    parser.add_argument(
        "--classes", type=count, metavar="N", help="split grey levels into N phases (default: one per peak, at least 2)"
    )
    parser.add_argument(
        "--material", metavar="FILE", type=Path, help="DAMASK's material file (default: material.yaml beside a .vti)"
    )


def execute(options: argparse.Namespace) -> None:
    from rpm_hpc.case.init.proposal import Choices
    from rpm_hpc.case.init.template import template
    from rpm_hpc.microstructure.readers.source import Source

    dtype = options.dtype or (options.shape and "uint8")
    source = Source(options.image, options.dataset, options.shape, dtype, options.offset, options.axes)
    choices = Choices(values=options.values, classes=options.classes, material=options.material)
    text = template(source, options.physics, options.output and options.output.parent, choices)
    if options.output is None:
        print(text, end="")
    else:
        write_new(options.output, text)
        print(f"Wrote {options.output}. Put your materials' constants in it, and `rpm-hpc check` it.", file=sys.stderr)
