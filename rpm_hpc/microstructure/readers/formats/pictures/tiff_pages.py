"""Finds a TIFF file's pages without parsing them, and reads one page."""

import logging
import re
import struct
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import tifffile
from numpy.typing import NDArray

from rpm_hpc.errors import InputError
from rpm_hpc.microstructure.readers import header_checks
from rpm_hpc.microstructure.readers.formats.pictures import palettes

#: The values of the Compression tag that stand for JPEG.
JPEG = (6, 7, 33007, 34892)

_PHOTOMETRIC = tifffile.PHOTOMETRIC
_NEW_SUBFILE_TYPE = 254
_SUBFILE_TYPE = 255
_THUMBNAIL_OR_MASK = tifffile.FILETYPE.REDUCEDIMAGE | tifffile.FILETYPE.MASK
_VALUE_FORMATS = {3: "H", 4: "I", 16: "Q"}
_MOST_TAGS = 4096
# The best compression ratio, by the Compression tag: of none, PackBits, Deflate and LZW.
_BEST_RATIOS = {1: 1, 32773: 64, 8: header_checks.BEST_DEFLATE, 32946: header_checks.BEST_DEFLATE, 5: 2600}


@contextmanager
def opened(path: Path) -> Iterator[Any]:
    """Open the file, and raise the errors that tifffile would only log before it goes on with what it has."""
    errors: list[str] = []

    def intercept(record: logging.LogRecord) -> bool:
        if record.levelno >= logging.ERROR or re.search("corrupt|invalid (page|offset)", record.getMessage()):
            errors.append(record.getMessage())
        return False

    tifffile.logger().addFilter(intercept)
    try:
        with tifffile.TiffFile(path) as tiff:
            if not tiff.pages:
                raise EOFError("it ends before its first page")
            yield tiff
    finally:
        tifffile.logger().removeFilter(intercept)
    if errors:
        raise ValueError(errors[0])


def page_offsets(tiff: Any) -> tuple[list[int], set[int]]:
    """Where each page's header is, and which of those are thumbnails or masks.

    Only a header's first tag and its link to the next are looked at.
    """
    layout, file = tiff.tiff, tiff.filehandle
    offsets: dict[int, None] = {}
    thumbnails = set()
    offset = tiff.pages.first.offset
    while offset:
        if offset in offsets:
            raise ValueError("its pages are corrupt: they run in a circle")
        if offset + layout.tagnosize > file.size:
            raise EOFError(f"page {len(offsets) + 1} lies beyond the end of the file")
        file.seek(offset)
        (count,) = struct.unpack(layout.tagnoformat, file.read(layout.tagnosize))
        if not 0 < count <= _MOST_TAGS:
            raise ValueError(f"the header of page {len(offsets) + 1} is corrupt")
        size = count * layout.tagsize
        header = file.read(size + layout.offsetsize)
        if len(header) < size + layout.offsetsize:
            raise EOFError(f"it ends within the header of page {len(offsets) + 1}")
        if _is_thumbnail(header, layout):
            thumbnails.add(offset)
        offsets[offset] = None
        (offset,) = struct.unpack(layout.offsetformat, header[size:])
    return list(offsets), thumbnails


def _is_thumbnail(header: bytes, layout: Any) -> bool:
    """Whether a page is a thumbnail or a mask. Tags are sorted, and those that say so have the lowest codes."""
    code, kind = struct.unpack_from(f"{layout.byteorder}HH", header)
    if code not in (_NEW_SUBFILE_TYPE, _SUBFILE_TYPE) or kind not in _VALUE_FORMATS:
        return False
    (value,) = struct.unpack_from(layout.byteorder + _VALUE_FORMATS[kind], header, 4 + layout.offsetsize)
    return bool(value & _THUMBNAIL_OR_MASK) if code == _NEW_SUBFILE_TYPE else value == 2


def page_at(tiff: Any, offset: int) -> Any:
    """The page whose header is at ``offset``, without a walk through those before it."""
    if offset == tiff.pages.first.offset:
        return tiff.pages.first
    tiff.filehandle.seek(offset)
    return tifffile.TiffPage(tiff, index=1)


def require_data(page: Any, place: str) -> None:
    """Refuse a page whose pixels the file cannot hold, before room is made for them."""
    ends = [start + size for start, size in zip(page.dataoffsets, page.databytecounts)]
    if not ends or max(ends) > page.parent.filehandle.size:
        raise EOFError(f"{place} ends beyond the end of the file")
    if page.dtype is None:
        raise ValueError(f"{place} has samples of an unknown type")
    if not all(page.databytecounts) or (not page.is_contiguous and len(ends) < np.prod(page.chunked)):
        raise ValueError(f"{place} is corrupt or sparse: some of its strips or tiles are missing")
    needed = page.size * min(np.ravel(page.bitspersample)) // 8
    if needed > _BEST_RATIOS.get(page.compression, needed) * sum(page.databytecounts) and not page.is_subsampled:
        raise ValueError(f"{place} is corrupt: it has too few bytes for its size")
    largest = max(page.nbytes, int(np.prod(page.chunks, dtype=float)))
    header_checks.require_memory(Path(page.parent.filehandle.path), largest)


def is_coloured(page: Any) -> bool:
    """Whether a pixel's samples are red, green and blue. tifffile turns a JPEG's into those."""
    is_jpeg = page.compression in JPEG and page.photometric == _PHOTOMETRIC.YCBCR
    return page.samplesperpixel > 2 and (page.photometric == _PHOTOMETRIC.RGB or is_jpeg)


def pixel_type(page: Any) -> str:
    """What a stored value means, in words."""
    if is_coloured(page):
        return "colour"
    if page.photometric == _PHOTOMETRIC.PALETTE:
        return "indexed"
    kind = {"f": " float", "i": " signed"}.get(page.dtype.kind, "")
    inverted = " with white as 0" if page.photometric == _PHOTOMETRIC.MINISWHITE else ""
    return f"{page.bitspersample}-bit{kind}{inverted}"


def palette(page: Any) -> dict[int, int] | None:
    """The colour of each stored value, for palettes and for grey levels of up to 8 bits."""
    if page.photometric == _PHOTOMETRIC.PALETTE:
        # The specification asks for 16 bits, but some writers store 8.
        entries = page.colormap.T if page.colormap.max() > 255 else page.colormap.T.astype(np.uint8)
        return dict(enumerate(palettes.colours(entries).tolist()))
    if page.dtype.kind not in "bu" or page.dtype.itemsize > 1 or is_coloured(page):
        return None
    return palettes.greys(2**page.bitspersample - 1, inverted=page.photometric == _PHOTOMETRIC.MINISWHITE)


def samples(page: Any) -> NDArray:
    """The page's pixels, indexed [separate sample, depth, row, column, interleaved sample]."""
    try:
        return page.asarray(squeeze=False, maxworkers=1)
    except (ValueError, ImportError, KeyError, NotImplementedError) as error:
        if "imagecodecs" not in str(error):
            raise
        raise InputError(f'{page.parent.filename}: {error}; install the extra with `pip install ".[codecs]"`') from None


def labels(stored: NDArray, sample: int | None) -> NDArray:
    """The labels [depth, row, column] in a page's :func:`samples`: one ``sample``, or the colours if that is None."""
    pixels = np.moveaxis(stored, 0, -1).reshape(*stored.shape[1:4], -1)
    return palettes.colours(pixels) if sample is None else pixels[..., sample]
