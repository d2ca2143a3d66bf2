"""The two files that an audit writes, checked before it solves."""

import os
from pathlib import Path

from rpm_hpc.errors import InputError
from rpm_hpc.storage.partial import checking_output
from rpm_hpc.summary.audit import STAMP
from rpm_hpc.validation import file_path

_STAMP_BYTES = 1024


def paths_of(output: str | os.PathLike[str]) -> tuple[Path, Path]:
    """The paths of the chart and of the file of finished solves."""
    chart = Path(os.path.expanduser(file_path(output, "output")))
    if chart.suffix.lower() != ".png":
        raise InputError(f"the output {chart} is the audit's chart, a PNG picture; end its name with .png")
    return chart, chart.with_suffix(".solves.json")


def require_writable(path: Path) -> None:
    """Refuse a file that cannot be written, or that no audit wrote, such as the case's own picture."""
    with checking_output(path):
        if path.exists() and not (path.is_file() and _is_ours(path)):
            raise InputError(
                f"{path} exists and is not from an rpm-hpc audit, so it will not be replaced; "
                "move or delete it, or choose another output with -o"
            )


def _is_ours(path: Path) -> bool:
    with path.open("rb") as file:
        start = file.read(_STAMP_BYTES)
    return not start or STAMP.encode() in start
