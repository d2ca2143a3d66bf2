"""TIFF files and stacks: page = z, row = y, column = x."""

import logging
import math
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import tifffile
from numpy.typing import NDArray

from rpm_hpc.errors import InputError
from rpm_hpc.microstructure.image import Image, Pieces, clipped
from rpm_hpc.microstructure.readers import storage
from rpm_hpc.microstructure.readers.source import Source
from rpm_hpc.parallel.decomposition import Box


def read(source: Source) -> Image:
    path = source.path
    with _opened(path) as tiff:
        pages = [page for page in tiff.pages if not page.is_reduced]
        first, series = pages[0], tiff.series[0]
        _check(path, tiff, pages)
        depth = first.imagedepth
        layers = series.size // first.size if series.is_truncated else len(pages) * depth
        shape = (layers,) * (layers > 1 or len(series.shape) > len(first.shape)) + (first.imagelength, first.imagewidth)
        coloured = first.samplesperpixel > 2
        details = {"axes": "zyx", "palette": _palette(first), "coloured": coloured, **_spacing(tiff, len(shape))}
        if series.is_truncated:  # ImageJ's stacks over 4 GiB describe only their first page
            return storage.plain(path, series.dataoffset, shape, first.dtype.newbyteorder(tiff.byteorder), **details)
        numbers = [page.index for page in pages]

    def pieces(box: Box) -> Pieces:
        wanted = box[0] if len(shape) == 3 else slice(0, 1)
        with _opened(path) as tiff:
            for page in range(wanted.start // depth, math.ceil(wanted.stop / depth)):
                values = _values(tiff.pages[numbers[page]], coloured)
                part = (slice(page * depth, (page + 1) * depth), slice(0, shape[-2]), slice(0, shape[-1]))
                yield from clipped([(part, values) if len(shape) == 3 else (part[1:], values[0])], box)

    return Image(shape, pieces, str(path), **details)


@contextmanager
def _opened(path: Path) -> Iterator[Any]:
    """tifffile only logs a broken chain of pages, and goes on with the pages that it has."""
    errors: list[str] = []

    def intercept(record: logging.LogRecord) -> bool:
        if record.levelno >= logging.ERROR or re.search("corrupt|invalid (page|offset)", record.getMessage()):
            errors.append(record.getMessage())
        return False

    tifffile.logger().addFilter(intercept)
    try:
        with tifffile.TiffFile(path) as tiff:
            yield tiff
    finally:
        tifffile.logger().removeFilter(intercept)
    if errors:
        raise ValueError(errors[0])


def _check(path: Path, tiff: Any, pages: list[Any]) -> None:
    series, first = tiff.series[0], pages[0]
    stacked = {axis: n for axis, n in zip(series.axes, series.shape) if axis not in "YXS" and n > 1}
    if len(stacked) > 1:
        raise InputError(f"{path} is a hyperstack with axes {stacked}; save one channel and one time as a stack")
    storage.require_memory(path, math.prod(first.shape) * first.dtype.itemsize)
    for page in pages:
        if (page.shape, page.dtype) != (first.shape, first.dtype):
            raise InputError(f"{path}: page {page.index + 1} differs from the first in size or type; make them alike")
        if max(map(sum, zip(page.dataoffsets, page.databytecounts))) > tiff.filehandle.size:
            raise ValueError(f"page {page.index + 1} ends beyond the end of the file")


def _values(page: Any, coloured: bool) -> NDArray:
    """[depth, row, column]."""
    try:
        separate = page.asarray(squeeze=False, maxworkers=1)
    except (ValueError, ImportError, KeyError) as error:
        if "imagecodecs" not in str(error):
            raise
        raise InputError(f'{page.parent.filename}: {error}; install the extra with `pip install ".[codecs]"`') from None
    samples = np.moveaxis(separate, 0, -1).reshape(*separate.shape[1:4], -1)
    return storage.colours(samples) if coloured else samples[..., 0]


def _palette(page: Any) -> dict[int, int] | None:
    if page.photometric == tifffile.PHOTOMETRIC.PALETTE:
        return dict(enumerate(storage.colours(page.colormap.T).tolist()))
    return storage.GREYS if page.dtype == np.uint8 and page.photometric == tifffile.PHOTOMETRIC.MINISBLACK else None


def _spacing(tiff: Any, dimension: int) -> dict[str, Any]:
    stated = dict(re.findall(r'PhysicalSize([XYZ])="([^"]+)"', tiff.ome_metadata or ""))
    per_unit = [tiff.pages.first.tags.valueof(name, (1, 1)) for name in ("XResolution", "YResolution")]
    dx, dy = (
        float(stated.get(axis, units / dots if dots and units else 1)) for axis, (dots, units) in zip("XY", per_unit)
    )
    dz = stated.get("Z", (tiff.imagej_metadata or {}).get("spacing"))
    details: dict[str, Any] = {"spacing": (abs(float(dz or dx)), dy, dx)[-dimension:]}
    if dimension == 3 and dz is None and dx != 1:
        details["notes"] = (f"{tiff.filename} has no spacing along z, so that along x is used; else set spacing",)
    return details
