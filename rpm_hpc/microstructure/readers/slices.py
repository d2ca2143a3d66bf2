"""A folder, or a pattern, of 2D images: one per z, in natural order (2 before 10)."""

import re
from pathlib import Path

import numpy as np

from rpm_hpc.errors import InputError
from rpm_hpc.microstructure.image import Image, Pieces
from rpm_hpc.microstructure.readers import open_image
from rpm_hpc.microstructure.readers.formats import FORMATS
from rpm_hpc.microstructure.readers.source import Source
from rpm_hpc.parallel.decomposition import Box


def read(source: Source) -> Image:
    files = slice_files(source.path)
    first = _opened(files[0])
    # Palette indices mean the same in every slice only if the palettes agree; otherwise use the colours.
    indexed = first.palette is not None and first.palette.get(1) not in (0x010101, 0xFFFFFF)
    recolour = indexed and any(_opened(file).palette != first.palette for file in files[1:])

    def pieces(box: Box) -> Pieces:
        for z in range(box[0].start, box[0].stop):
            image = _opened(files[z])
            if (image.shape, image.coloured) != (first.shape, first.coloured):
                raise InputError(
                    f"{files[z]} differs from {files[0].name} in size or colour mode; make the slices alike"
                )
            for part, values in image.pieces(box[1:]):
                if recolour:
                    values = np.array(list((image.palette or {}).values()), np.uint32)[values.astype(int)]
                yield (slice(z, z + 1), *part), values[None]

    spacing = first.spacing and (first.spacing[1], *first.spacing)
    details = {"axes": "zyx", "spacing": spacing, "palette": first.palette, "coloured": first.coloured or recolour}
    return Image((len(files), *first.shape), pieces, str(source.path), files=tuple(files), **details)  # type: ignore[arg-type]


def slice_files(path: Path) -> list[Path]:
    """The slices of a folder or a pattern, in order."""
    endings = FORMATS["tiff"] + FORMATS["picture"]
    found = path.iterdir() if path.is_dir() else path.parent.glob(path.name)
    files = [file for file in found if file.suffix.lower() in endings and not file.name.startswith(".")]
    if not files:
        raise InputError(f"{path} has no slices; they must be files that end in {' '.join(endings)}")
    kinds = sorted({file.suffix.lower().replace(".tiff", ".tif") for file in files})
    if len(kinds) > 1:
        raise InputError(
            f"{path} mixes {' and '.join(kinds)} files; choose one kind with a pattern such as *{kinds[0]}"
        )
    return sorted(files, key=_natural)


def _natural(file: Path) -> list[str | int]:
    return [int(part) if part.isdecimal() else part for part in re.split(r"(\d+)", file.name.lower())]


def _opened(file: Path) -> Image:
    """[y, x]."""
    image = open_image(Source(file))
    if len(image.shape) != 2:
        raise InputError(f"{file} is a stack, not a slice; name that file alone, or move it out of the folder")
    return image.transposed((1, 0))
