"""Which files of a folder are the slices, and in what order, by their names."""

import itertools
import re
from pathlib import Path

from rpm_hpc.errors import InputError
from rpm_hpc.microstructure.readers.formats import SLICE_ENDINGS

_WHOLE = re.compile(r"\d+")
_DECIMAL = re.compile(r"\d+(?:\.\d+)?")
_SAME_ENDINGS = {".tiff": ".tif", ".jpeg": ".jpg"}
# Scanners leave a few previews and projections among their slices. More of one kind are another series.
_MOST_PREVIEWS = 3


def pictures(path: Path) -> list[Path]:
    """The TIFF files and pictures of a folder or a pattern, in natural order (2 before 10)."""
    found = path.iterdir() if path.is_dir() else path.parent.glob(path.name)
    # A broken link counts too, so that reading it fails and no slice is left out in silence.
    files = [file for file in found if file.suffix.lower() in SLICE_ENDINGS and not file.name.startswith(".")]
    if not files:
        raise InputError(f"{path} has no slices; they must be files that end in {' '.join(SLICE_ENDINGS)}")
    return sorted(files, key=_natural)


def series(path: Path, files: list[Path]) -> tuple[list[Path], list[str]]:
    """The slices among the ``files`` of ``path``, in order, and notes on those that are left out or missing."""
    groups: dict[tuple[str, str], list[Path]] = {}
    for file in files:
        groups.setdefault((_WHOLE.sub("#", file.stem.lower()), _ending(file)), []).append(file)
    (_, slices), *others = sorted(groups.items(), key=lambda group: -len(group[1]))
    endings = sorted({ending for _, ending in groups})
    stems = [stem for stem, _ in groups]
    if len(endings) > 1 and (len(slices) == 1 or len(set(stems)) < len(stems)):
        raise InputError(
            f"{path} mixes {' and '.join(endings)} files; choose one kind with a pattern such as *{endings[0]}"
        )
    if others and len(endings) == 1 and _are_counted(files):  # such as 1_top, 2_middle, 3_middle
        return sorted(files, key=lambda file: int(_WHOLE.findall(file.stem)[0])), []
    if len(slices) == 1:
        span = f"{files[0].name} to {files[-1].name}"
        note = f"the slices of {path.name} are not numbered alike, and are stacked from {span}"
        return files, [note] if others else []

    left_out = [file for _, group in others for file in group]
    if len(left_out) >= len(slices) or any(len(group) > _MOST_PREVIEWS for _, group in others):
        raise InputError(
            f"{path} holds several series, such as {slices[0].name} and {left_out[0].name}; choose one with a "
            f"pattern such as {_WHOLE.sub('[0-9]*', slices[0].name)}"
        )
    slices, notes = _ordered(path, slices)
    if left_out:
        notes.append(
            f"{_listed([file.name for file in left_out])} in {path.name}: left out, as not named like the slices"
        )
    return slices, notes


def _ordered(path: Path, files: list[Path]) -> tuple[list[Path], list[str]]:
    """The files sorted by the number in their names that tells them apart, and notes on gaps in that number."""
    counters = [
        numbers
        for pattern in (_WHOLE, _DECIMAL)
        for numbers in zip(*([float(text) for text in pattern.findall(file.stem)] for file in files))
        if len(set(numbers)) == len(files)
    ]
    if not counters:
        raise InputError(
            f"{path}: no one number counts its files ({_listed([file.name for file in files])}), so they may be "
            "several channels or series; choose one with a pattern"
        )
    numbers = min(counters, key=lambda numbers: len(_steps(numbers)) > 1)
    files = [file for _, file in sorted(zip(numbers, files))]
    steps = _steps(numbers)
    if steps == {1}:
        return files, []
    if len(steps) == 1:
        return files, [f"the slices of {path.name} are numbered in steps of {min(steps):g}; check the spacing along z"]
    pairs = zip(itertools.pairwise(sorted(numbers)), itertools.pairwise(files))
    gaps = [f"{a.name} and {b.name}" for (low, high), (a, b) in pairs if round(high - low, 9) > min(steps)]
    note = (
        f"slices are missing from {path.name} between {_listed(gaps)}; the {len(files)} others are stacked without gaps"
    )
    return files, [note]


def _steps(numbers: tuple[float, ...]) -> set[float]:
    return {round(high - low, 9) for low, high in itertools.pairwise(sorted(numbers))}


def _are_counted(files: list[Path]) -> bool:
    """Whether the names all start alike and go on with consecutive numbers."""
    parts = [re.match(r"(\D*)(\d+)", file.stem.lower()) for file in files]
    found = [part for part in parts if part is not None]
    alike = len(found) == len(files) and len({part[1] for part in found}) == 1
    return alike and _steps(tuple(float(part[2]) for part in found)) == {1}


def _ending(file: Path) -> str:
    return _SAME_ENDINGS.get(file.suffix.lower(), file.suffix.lower())


def _natural(file: Path) -> list[str | int]:
    return [int(part) if part.isdecimal() else part for part in re.split(r"(\d+)", file.name.lower())]


def _listed(names: list[str]) -> str:
    return ", ".join(names[:4]) + (f" and {len(names) - 4} more" if len(names) > 4 else "")
