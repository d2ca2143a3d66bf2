"""The files of fields that lie in a folder beside a path's result."""

import contextlib
from collections.abc import Collection
from pathlib import Path

import h5py


def fields_folder(result: Path) -> Path:
    """``case.result.h5`` has ``case.result.fields``."""
    return result.with_name(f"{result.name.removesuffix('.h5')}.fields")


def linked_files(result: Path, folder: Path) -> list[Path]:
    """The files in ``folder`` that a result beside it links to; none if it cannot be read."""
    try:
        with h5py.File(result, "r", locking=False) as file:
            names = [Path(file["outputs"].get(number, getlink=True).filename) for number in file["outputs"]]
    except (OSError, KeyError, AttributeError):
        return []
    return [result.parent / name for name in names if str(name.parent) == folder.name]


def remove_unused(files: Collection[Path], result: Path) -> None:
    """Remove those ``files`` that neither ``result`` nor one that was set aside links to, and the folder if empty."""
    folder = fields_folder(result)
    results = [result, *result.parent.glob("*.converged*.h5")] if files else []
    used = {file for other in results if other not in files for file in linked_files(other, folder)}
    for file in set(files) - used:
        with contextlib.suppress(OSError):
            file.unlink()
    with contextlib.suppress(OSError):
        folder.rmdir()
