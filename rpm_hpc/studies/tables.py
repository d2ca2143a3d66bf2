"""A study's data as CSV."""

import csv
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from rpm_hpc.errors import InputError


def make_folder(folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"the folder {folder} cannot be made ({error.strerror}); choose another with -o") from None


def write_csv(path: Path, rows: Sequence[dict[str, Any]]) -> None:
    """One column per key; a list becomes one cell, such as 64x64."""
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.DictWriter(file, list({key: None for row in rows for key in row}))
        writer.writeheader()
        for row in rows:
            writer.writerow(
                {key: "x".join(map(str, value)) if isinstance(value, list) else value for key, value in row.items()}
            )
