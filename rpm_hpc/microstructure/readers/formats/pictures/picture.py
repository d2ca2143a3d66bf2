"""PNG and the like: always one 2D image, in grey levels, palette indices or colours."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import PIL.Image
from numpy.typing import NDArray

from rpm_hpc.errors import InputError
from rpm_hpc.microstructure.image import Image
from rpm_hpc.microstructure.readers import byte_streams, header_checks, voxel_layouts
from rpm_hpc.microstructure.readers.axis_directions import orientation_notes
from rpm_hpc.microstructure.readers.formats.pictures import netpbm, palettes
from rpm_hpc.microstructure.readers.source import Source

# The highest level in each of Pillow's modes of grey that have a palette.
_TOP_LEVELS = {"1": 1, "L": 255, "LA": 255}
_EXIF_ORIENTATION = 274
# The offsets of two bytes in a PNG file's first chunk.
_BIT_DEPTH = 24
_COLOUR_TYPE = 25
_GREY_WITH_ALPHA = 4


def read(source: Source) -> Image:
    path = source.path
    start = byte_streams.bytes_at(path, 0, 32)
    if start[:2] in netpbm.MAGIC_NUMBERS:
        return netpbm.read(path)
    with _opened(path) as picture:
        mode, shape, is_png = picture.mode, picture.size[::-1], picture.format == "PNG"
        if getattr(picture, "n_frames", 1) > 1:
            raise InputError(f"{path} holds several frames; save one frame, or a folder of slices")
        bits = start[_BIT_DEPTH] if is_png else {"1": 1, "I": 32, "F": 32, "I;16": 16}.get(mode, 8)
        if is_png:
            header_checks.require_bytes(path, math.prod(shape) * bits // 8)
            if bits == 16 and start[_COLOUR_TYPE] == _GREY_WITH_ALPHA:
                raise InputError(
                    f"{path} has 16-bit grey levels and alpha, which lose bits here; save it without alpha"
                )
        # Pillow stretches grey levels of 2 and 4 bits to 0 ... 255.
        stretch = 255 // (2**bits - 1) if mode == "L" else 1
        palette = _palette(picture, stretch)
        coloured = palette is None and not mode.startswith(("I", "F"))
        kind_of_value = "indexed" if mode in ("P", "PA") else f"{bits}-bit"
        details = {
            "axes": "yx",
            "palette": palette,
            "coloured": coloured,
            "spacing": _spacing(picture.info),
            "pixel_type": "colour" if coloured else kind_of_value,
            "notes": _notes(path, start, picture, palette, bits),
        }

    def load() -> NDArray:
        if is_png:
            with _opened(path) as picture:
                picture.verify()  # loading alone skips the checksums
        with _opened(path) as picture:
            values = np.asarray(picture.convert("RGB") if coloured else picture)
        if coloured:
            return palettes.colours(values)
        if mode == "1":
            return values.view(np.uint8) > 0  # its booleans hold the byte 255
        levels = np.atleast_3d(values)[..., 0]
        return levels if stretch == 1 else levels // stretch

    # The memory must hold Pillow's copy of the pixels, numpy's copy, and the labels.
    voxel_bytes = 24 if coloured else 3 * max(bits // 8, 1)
    return voxel_layouts.loaded_whole(path, shape, load, voxel_bytes, **details)


@contextmanager
def _opened(path: Path) -> Iterator[Any]:
    """Open without Pillow's limit on the pixels, which a stitched micrograph exceeds. The memory is checked instead."""
    limit = PIL.Image.MAX_IMAGE_PIXELS
    PIL.Image.MAX_IMAGE_PIXELS = None
    try:
        with PIL.Image.open(path) as picture:
            yield picture
    finally:
        PIL.Image.MAX_IMAGE_PIXELS = limit


def _palette(picture: Any, stretch: int) -> dict[int, int] | None:
    if picture.mode in ("P", "PA"):
        header_checks.require_memory(Path(picture.filename), math.prod(picture.size))  # getpalette loads the pixels
        entries = np.array(picture.getpalette(), np.uint8).reshape(-1, 3)
        return dict(enumerate(palettes.colours(entries).tolist()))
    return palettes.greys(_TOP_LEVELS[picture.mode] // stretch) if picture.mode in _TOP_LEVELS else None


def _spacing(info: dict[str, Any]) -> tuple[float, float] | None:
    """The edges along y and x. Dots per inch are rarely a true scale, but their ratio is the pixels' shape."""
    along_x, along_y = map(float, info.get("dpi") or info.get("aspect") or info.get("jfif_density") or (1, 1))
    if min(along_x, along_y) <= 0 or math.isclose(along_x, along_y, rel_tol=1e-3):
        return None
    return (along_x / along_y, 1.0)


def _notes(path: Path, start: bytes, picture: Any, palette: dict[int, int] | None, bits: int) -> tuple[str, ...]:
    name = path.name
    notes: list[str] = []
    if picture.mode in ("P", "PA") and palette:
        notes += palettes.palette_notes(name, palette)
    if picture.has_transparency_data:
        notes.append(f"{name} has an alpha channel or a transparent colour, which is ignored")
    if picture.format == "JPEG" or start[12:16] == b"VP8 ":  # WebP's lossy kind
        notes.append(f"{name} has a lossy compression, which changes values near edges; choose phases by range")
    if picture.mode == "CMYK":
        notes.append(f"{name} is in CMYK, and is turned into RGB")
    if picture.mode in ("RGB", "RGBA") and bits > 8:
        notes.append(f"{name} has 16-bit colours, of which the top 8 bits are used")
    if picture.format == "PPM" and picture.mode == "RGB" and (top := netpbm.header(path)[1][2]) != 255:
        notes.append(f"{name} has colours up to {top}, which are scaled to 255")
    if "exif" in picture.info:
        notes += orientation_notes(name, picture.getexif().get(_EXIF_ORIENTATION, 1))
    return tuple(notes)
