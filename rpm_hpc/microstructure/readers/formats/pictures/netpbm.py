"""PBM and PGM. Pillow would invert the one and stretch the other's levels to its own range."""

import math
import re
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rpm_hpc.errors import InputError
from rpm_hpc.microstructure.image import Image
from rpm_hpc.microstructure.readers import byte_streams, header_checks, voxel_layouts
from rpm_hpc.microstructure.readers.ascii_voxels import ascii_image
from rpm_hpc.microstructure.readers.formats.pictures import palettes

MAGIC_NUMBERS = (b"P1", b"P2", b"P4", b"P5")

# A number of the header after spaces and comments.
_FIELD = re.compile(rb"(?:\s|#[^\r\n]*+)++(\d{1,10})(?=[\s#])")
# One space ends the header.
_END = re.compile(rb"(?:#[^\r\n]*+)?\s")
_HEADER_BYTES = 1 << 16


def header(path: Path) -> tuple[bytes, list[int], int]:
    """The magic number; the width, the height and, unless it is a bitmap, the top level; and the data's offset."""
    start = byte_streams.bytes_at(path, 0, _HEADER_BYTES)
    magic, position, numbers = start[:2], 2, []
    for _ in range(2 if magic in (b"P1", b"P4") else 3):
        if (field := _FIELD.match(start, position)) is None:
            raise ValueError("its header lacks the width, the height or the top level")
        numbers.append(int(field[1]))
        position = field.end()
    if (end := _END.match(start, position)) is None:
        raise EOFError("it ends within its header")
    return magic, numbers, end.end()


def read(path: Path) -> Image:
    magic, (width, height, *top), offset = header(path)
    shape = (height, width)
    header_checks.require_positive(path, shape)
    if not top:
        return _bitmap(path, offset, shape, packed=magic == b"P4")
    if not 0 < top[0] < 1 << 16:
        raise ValueError(f"its top level {top[0]} is not between 1 and 65535")
    dtype = np.dtype("u1" if top[0] < 256 else ">u2")
    palette = palettes.greys(top[0]) if top[0] < 256 else None
    details: dict[str, Any] = {"axes": "yx", "palette": palette, "pixel_type": f"{8 * dtype.itemsize}-bit"}
    if magic == b"P2":
        return ascii_image(path, offset, math.inf, shape, **details)
    _require_one_picture(path, offset + math.prod(shape) * dtype.itemsize)
    return voxel_layouts.contiguous(path, offset, shape, dtype, **details)


def _bitmap(path: Path, offset: int, shape: tuple[int, int], packed: bool) -> Image:
    height, width = shape
    size = height * ((width + 7) // 8 if packed else width)
    if path.stat().st_size < offset + size:
        raise EOFError(f"it is too short for {width} x {height} pixels")
    if packed:
        _require_one_picture(path, offset + size)

    def load() -> NDArray:
        content = path.read_bytes()[offset:]
        if packed:
            return np.unpackbits(np.frombuffer(content, np.uint8, size).reshape(height, -1), axis=1, count=width)
        digits = re.sub(rb"\s|#[^\r\n]*", b"", content)
        if len(digits) != size or digits.strip(b"01"):
            raise ValueError(f"it does not hold {width} x {height} digits 0 and 1")
        return np.frombuffer(digits, np.uint8) - ord("0")

    notes = (f"{path.name} stores black as 1 and white as 0; the labels are the stored values",)
    palette = palettes.greys(1, inverted=True)
    return voxel_layouts.loaded_whole(
        path, shape, load, voxel_bytes=3, axes="yx", palette=palette, pixel_type="1-bit", notes=notes
    )


def _require_one_picture(path: Path, end: int) -> None:
    """Refuse bytes after ``end``. They may stem from changed line ends in the header, which shift every pixel."""
    if end >= path.stat().st_size:
        return
    rest = byte_streams.bytes_at(path, end, 64)
    if rest.lstrip()[:2] in MAGIC_NUMBERS:
        raise InputError(f"{path} holds several pictures; split it into a folder of slices, as pamsplit does")
    if rest not in (b"\n", b"\r\n"):
        raise InputError(f"{path} holds more bytes than its header's width and height call for; export it again")
