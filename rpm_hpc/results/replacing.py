"""What a run may replace: an empty file, or one that a run wrote. A converged result yields only to another."""

import itertools
from pathlib import Path

import h5py

from rpm_hpc.errors import InputError
from rpm_hpc.results.curve import is_our_csv
from rpm_hpc.results.xdmf import is_our_xdmf

_HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"
# The stamp is the first text that is stored, so it lies within this many bytes of the start.
_STAMP_BYTES = 8192


def refuse_foreign(path: Path, kind: str) -> None:
    """Refuse ``path`` unless it is absent, empty, or our own ``kind``, such as "result" or "XDMF file"."""
    if not path.exists():
        return
    if not path.is_file():
        raise InputError(f"the output {path} is a folder or a device; give a file's name")
    texts = {"XDMF file": is_our_xdmf, "CSV file": is_our_csv}
    if path.stat().st_size == 0 or (texts[kind](path) if kind in texts else _is_stamped(path, kind)):
        return
    when = ", with or without --resume" if kind == "checkpoint" else ""
    raise InputError(
        f"{path} exists and is no rpm-hpc {kind}, or a damaged one, so the run will not replace it{when}; "
        "move or delete it, or choose another output with -o"
    )


def set_aside_if_converged(result: Path) -> Path | None:
    """Move a converged ``result`` to a name that is free, and return that."""
    try:
        with h5py.File(result, "r", locking=False) as file:
            converged = file.attrs.get("converged", False)
    except OSError:  # there is none, or it is empty or damaged
        return None
    if not converged:
        return None
    for number in itertools.count(1):
        mark = "converged" if number == 1 else f"converged-{number}"
        kept = result.with_name(f"{result.name.removesuffix('.h5')}.{mark}.h5")
        if not kept.exists() and not kept.with_suffix(".xdmf").exists():
            break
    return result.rename(kept)


def _is_stamped(path: Path, kind: str) -> bool:
    with path.open("rb") as file:
        start = file.read(_STAMP_BYTES)
    if not start.startswith(_HDF5_SIGNATURE):
        return False
    try:
        with h5py.File(path, "r", locking=False) as stored:
            stamp = stored.attrs.get("format")
    except OSError:  # cut short, or open in this process in another mode
        return f"rpm-hpc {kind}".encode() in start
    return isinstance(stamp, str) and stamp == f"rpm-hpc {kind}"
