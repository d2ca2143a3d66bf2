"""The hints that MPI-IO gets: defaults, which those of ``$RPM_HPC_IO_HINTS`` overrule."""

import contextlib
import os
import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from rpm_hpc.errors import InputError

VARIABLE = "RPM_HPC_IO_HINTS"

#: Let a few ranks gather the pieces into large writes, and never read a file's blocks in order to write them, which
#: takes locks. An MPI passes over the names that it does not know.
DEFAULTS = {"collective_buffering": "true", "romio_cb_write": "enable", "romio_ds_write": "disable"}

# The least that the MPI standard lets a library allow for a name, and what Open MPI allows for a value.
_HINT = re.compile(r"(\w{1,32})=(\S{1,255})", re.ASCII)


def chosen() -> dict[str, str]:
    """The defaults and the user's hints, which are separated by spaces, commas or semicolons."""
    hints = dict(DEFAULTS)
    for word in filter(None, re.split(r"[,;\s]+(?=\w+=|$)|\s+", os.environ.get(VARIABLE, ""))):
        hint = _HINT.fullmatch(word)
        if hint is None:
            raise InputError(f'{VARIABLE}: {word!r} is no hint; write them like "striping_factor=16 cb_nodes=16"')
        hints[hint[1]] = hint[2]
    return hints


@contextlib.contextmanager
def as_info(hints: Mapping[str, str]) -> Iterator[Any]:
    """An ``MPI.Info`` that lasts for the block."""
    from mpi4py import MPI

    info = MPI.Info.Create()
    try:
        info.update(hints)
        yield info
    finally:
        info.Free()


def create_file(path: Path, hints: Mapping[str, str]) -> None:
    """Make an empty file through MPI-IO. A file's striping is fixed when it is made, so only this can choose it."""
    from mpi4py import MPI

    with as_info(hints) as info:
        try:
            MPI.File.Open(MPI.COMM_SELF, str(path), MPI.MODE_CREATE | MPI.MODE_WRONLY, info).Close()
        except MPI.Exception as error:
            raise InputError(f"MPI-IO cannot make it ({error}); check {VARIABLE}, or write elsewhere") from None
