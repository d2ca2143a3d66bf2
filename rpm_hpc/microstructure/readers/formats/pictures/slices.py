"""A folder, or a pattern, of 2D images: one per z. A rank opens only the slices that it reads."""

import dataclasses
import functools
import math
from collections.abc import Iterable, Mapping
from pathlib import Path

import numpy as np

from rpm_hpc.errors import InputError
from rpm_hpc.microstructure.image import Image, Pieces
from rpm_hpc.microstructure.readers import open_image
from rpm_hpc.microstructure.readers.formats.pictures import slice_names
from rpm_hpc.microstructure.readers.source import Source
from rpm_hpc.microstructure.readers.spacing import no_step_note
from rpm_hpc.microstructure.readers.units import metres
from rpm_hpc.parallel.decomposition import Box

Palette = Mapping[int, int] | None


def read(source: Source) -> Image:
    return source.once(_scan)


def _scan(source: Source) -> Image:
    files = slice_names.pictures(source.path)
    if ".ome." in files[0].name.lower() or ".ome." in files[-1].name.lower():
        described = next(file for file in files if ".ome." in file.name.lower())
        if len((image := _opened(described, source.dataset)).files) > 1:
            return _ome_set(source, files, image)
    files, notes = slice_names.series(source.path, files)
    first = _opened(files[0], source.dataset)
    if len(first.files) > 1:
        return _ome_set(source, files, first)
    _require_2d(files[0], first)
    # Palette indices mean the same in every slice only if the palettes agree; otherwise use the colours.
    others = (_require_2d(file, _opened(file, source.dataset)).palette for file in files[1:])
    palette = _common_palette(first.palette, others) if first.pixel_type == "indexed" else first.palette
    recolour = first.palette is not None and palette is None
    if recolour:
        notes.append(f"the slices of {source.path.name} have different palettes, so their colours are the labels")
    notes += [note for note in first.notes if not (recolour and "palette" in note)]
    return _stacked(source, files, dataclasses.replace(first, palette=palette, notes=tuple(notes)), recolour)


def _stacked(source: Source, files: list[Path], first: Image, recolour: bool) -> Image:
    """The image [z, y, x] of slices that are like the ``first``. With ``recolour``, its labels are their colours."""
    spacing = first.spacing and (first.thickness or first.spacing[1], *first.spacing)
    image = Image(
        (len(files), *first.shape),
        functools.partial(_pieces, files, source.dataset, first, recolour),
        str(source.path),
        axes="zyx",
        spacing=spacing,
        unit=first.unit,
        palette=first.palette,
        coloured=first.coloured or recolour,
        files=tuple(files),
        notes=first.notes,
    )
    return image.noted(no_step_note(source.path.name, "z", "x")) if spacing and first.thickness is None else image


def _pieces(files: list[Path], dataset: str | None, first: Image, recolour: bool, box: Box) -> Pieces:
    for z in range(box[0].start, box[0].stop):
        image = _require_2d(files[z], _opened(files[z], dataset))
        _require_alike(files[z], image, files[0], first)
        for part, values in image.pieces(box[1:]):
            if recolour:
                values = np.array(list((image.palette or {}).values()), np.uint32)[values.astype(int)]
            yield (slice(z, z + 1), *part), values[None]


def _common_palette(first: Palette, others: Iterable[Palette]) -> Palette:
    """All the entries of the palettes, or None if they give one index two colours."""
    common = dict(first or {})
    for palette in others:
        if any(common.setdefault(index, colour) != colour for index, colour in (palette or {}).items()):
            return None
    return common


def _ome_set(source: Source, files: list[Path], image: Image) -> Image:
    """The image of a set of OME files, each of which says where all of them belong."""
    if not source.path.is_dir() and not set(image.files) <= set(files):
        raise InputError(
            f"{source.path} matches only a part of a set of OME files; name one of them, and use dataset or crop"
        )
    if others := [file.name for file in files if file not in set(image.files)]:
        image = image.noted(
            f"{len(others)} files of {source.path.name}, such as {others[0]}, are no part of its OME image"
        )
    if len(image.shape) == 2:  # one plane of a set of channels or times
        return _stacked(source, [image.files[0]], image, recolour=False)
    return dataclasses.replace(image, axes="zyx")


def _opened(file: Path, dataset: str | None) -> Image:
    """The image in one of the files, indexed [y, x] or [z, y, x]."""
    return open_image(Source(file, dataset, is_slice=True)).transposed()


def _require_2d(file: Path, image: Image) -> Image:
    if len(image.shape) != 2:
        raise InputError(f"{file} is a stack, not a slice; name that file alone, or move it out of the folder")
    return image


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
    """A calibrated slice's edges and thickness in metres. Dots per inch are for printers, and no calibration."""
    length = None if image.unit == "inch" else metres(image.unit)
    if length is None or image.spacing is None:
        return []
    return [length * edge for edge in (*image.spacing, image.thickness) if edge is not None]
