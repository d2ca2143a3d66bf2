"""A folder, or a pattern, of 2D images: one per z. A rank opens only the slices that it reads."""

import dataclasses
import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from rpm_hpc.errors import InputError
from rpm_hpc.microstructure.image import Image, Pieces
from rpm_hpc.microstructure.readers import open_image, slice_names
from rpm_hpc.microstructure.readers.source import Source
from rpm_hpc.microstructure.readers.units import metres, no_step_note
from rpm_hpc.parallel.decomposition import Box

Palette = Mapping[int, int] | None


@dataclass(frozen=True)
class _Survey:
    """``first`` is the first slice [y, x], or the whole stack [z, y, x] where the files describe it themselves."""

    files: list[Path]
    first: Image
    recolour: bool
    notes: tuple[str, ...]


def read(source: Source) -> Image:
    survey = source.once(_survey)
    files, first = survey.files, survey.first
    if len(first.shape) == 3:
        return dataclasses.replace(first, axes="zyx", notes=survey.notes)

    def pieces(box: Box) -> Pieces:
        for z in range(box[0].start, box[0].stop):
            image = _slice(source, files[z])
            _require_alike(files[z], image, files[0], first)
            for part, values in image.pieces(box[1:]):
                if survey.recolour:
                    values = np.array(list((image.palette or {}).values()), np.uint32)[values.astype(int)]
                yield (slice(z, z + 1), *part), values[None]

    spacing, notes = None, survey.notes
    if first.spacing is not None:
        spacing = (first.thickness or first.spacing[1], *first.spacing)
        if first.thickness is None:
            notes += (no_step_note(source.path.name, "z", "x"),)
    return Image(
        (len(files), *first.shape),
        pieces,
        str(source.path),
        axes="zyx",
        spacing=spacing,
        unit=first.unit,
        palette=first.palette,
        coloured=first.coloured or survey.recolour,
        files=tuple(files),
        notes=notes,
    )


def _survey(source: Source) -> _Survey:
    files = slice_names.pictures(source.path)
    if ".ome." in files[0].name.lower() or ".ome." in files[-1].name.lower():
        described = next(file for file in files if ".ome." in file.name.lower())
        if len((image := _opened(source, described)).files) > 1:
            return _described(source, files, image)
    files, notes = slice_names.series(source.path, files)
    first = _opened(source, files[0])
    if len(first.files) > 1:
        return _described(source, files, first)
    _require_2d(files[0], first)
    # Palette indices mean the same in every slice only if the palettes agree; otherwise use the colours.
    others = (_slice(source, file).palette for file in files[1:])
    palette = _common_palette(first.palette, others) if first.pixel_type == "indexed" else first.palette
    recolour = first.palette is not None and palette is None
    first = dataclasses.replace(first, palette=palette)
    if recolour:
        notes.append(f"the slices of {source.path.name} have different palettes, so their colours are the labels")
    own = [note for note in first.notes if not (recolour and "palette" in note)]
    return _Survey(files, first, recolour, (*notes, *own))


def _common_palette(first: Palette, others: Iterable[Palette]) -> Palette:
    """All the entries of the palettes, or None if they give one index two colours."""
    common = dict(first or {})
    for palette in others:
        if any(common.setdefault(index, colour) != colour for index, colour in (palette or {}).items()):
            return None
    return common


def _described(source: Source, files: list[Path], image: Image) -> _Survey:
    """A set of OME files, each of which says where all belong."""
    if not source.path.is_dir() and not set(image.files) <= set(files):
        raise InputError(
            f"{source.path} matches only a part of a set of OME files; name one of them, and use dataset or crop"
        )
    others = [file.name for file in files if file not in set(image.files)]
    notes = image.notes
    if others:
        notes += (f"{len(others)} files of {source.path.name}, such as {others[0]}, are no part of its OME image",)
    if len(image.shape) == 2:  # one plane of a set of channels or times
        return _Survey([image.files[0]], image, recolour=False, notes=notes)
    return _Survey(files, image, recolour=False, notes=notes)


def _opened(source: Source, file: Path) -> Image:
    """With its axes reversed: [y, x] or [z, y, x]."""
    image = open_image(Source(file, source.dataset, is_slice=True))
    return image.transposed(range(len(image.shape))[::-1])


def _slice(source: Source, file: Path) -> Image:
    image = _opened(source, file)
    _require_2d(file, image)
    return image


def _require_2d(file: Path, image: Image) -> None:
    if len(image.shape) != 2:
        raise InputError(f"{file} is a stack, not a slice; name that file alone, or move it out of the folder")


def _require_alike(file: Path, image: Image, first_file: Path, first: Image) -> None:
    if image.shape != first.shape:
        difference = f"size ({image.shape[1]} x {image.shape[0]}, not {first.shape[1]} x {first.shape[0]})"
    elif image.pixel_type != first.pixel_type and not (first.pixel_type == "indexed" and image.palette):
        difference = f"its pixels ({image.pixel_type}, not {first.pixel_type})"
    elif not all(math.isclose(a, b, rel_tol=1e-3) for a, b in zip(_metres(image), _metres(first))):
        difference = "spacing"
    else:
        return
    raise InputError(f"{file} differs from {first_file.name} in {difference}; make the slices alike")


def _metres(image: Image) -> list[float]:
    """A calibrated slice's edges and thickness. Dots per inch are a printer's measure and no calibration."""
    length = None if image.unit == "inch" else metres(image.unit)
    if length is None or image.spacing is None:
        return []
    return [length * edge for edge in (*image.spacing, image.thickness) if edge is not None]
