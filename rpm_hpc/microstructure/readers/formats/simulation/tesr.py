"""Neper's raster tessellations: a cell number per voxel, 0 for void, and the cells' properties."""

import math
import mmap
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rpm_hpc.errors import InputError
from rpm_hpc.microstructure.image import Image
from rpm_hpc.microstructure.readers import byte_streams, header_checks, voxel_layouts
from rpm_hpc.microstructure.readers.ascii_voxels import ascii_image
from rpm_hpc.microstructure.readers.source import Source

_VERSIONS = ("2.0", "2.1", "2.2")
_TYPES = {"binary8": "u1", "binary16": "<u2", "binary16_big": ">u2", "binary32": "<i4", "binary32_big": ">i4"}
_DATA = re.compile(rb"\*\*data(?:\s+(ascii|binary\w+))?(?:\s+\*file\s+(\S+))?[ \t]*\r?\n")
_NEXT_FIELD = re.compile(rb"\s*\*\*(?:\*end|oridata|oridef)")


@dataclass(frozen=True)
class Header:
    """What stands before the voxels: the words after each mark, such as ``fields["*ori"]``."""

    path: Path
    fields: dict[str, list[str]]

    @classmethod
    def of(cls, path: Path) -> "Header":
        with byte_streams.mapped(path) as content:
            end = content.find(b"**data")
            if end < 0 <= content.find(b"**oridata"):
                raise InputError(
                    f"{path} is an EBSD map, with orientations but no cells; find its grains with DREAM.3D or "
                    "MTEX, and save their numbers"
                )
            if content[:80].split()[:1] != [b"***tesr"] or end < 0:
                raise InputError(f"{path} lacks ***tesr or **data; copy it again, or have Neper write -format tesr")
            _, *parts = re.split(r"(\*+[a-z]+)", content[:end].decode("latin-1"))
        header = cls(path, {mark: words.split() for mark, words in zip(parts[::2], parts[1::2])})
        if header.version not in _VERSIONS:
            raise InputError(f"{path} has format {header.version!r}; have Neper write one of {', '.join(_VERSIONS)}")
        return header

    @property
    def version(self) -> str:
        return next(iter(self.fields.get("**format", [])), "")

    def per_cell(self, mark: str, width: int = 1, skip: int = 0) -> NDArray:
        """The numbers that follow ``mark`` and ``skip`` further words, as an array [cell, width]."""
        words, cells = self.fields[mark][skip:], self.fields.get("**cell")
        if not words or len(words) % width or (cells and int(cells[0]) * width != len(words)):
            raise InputError(
                f"{self.path}: {mark} does not hold {width} numbers for each cell; have Neper write it again"
            )
        return np.array(words, float).reshape(-1, width)

    def ids(self) -> NDArray | None:
        """The numbers by which Neper knows the cells 1, 2, ..., if the file gives them others."""
        if "*id" not in self.fields:
            return None
        ids = self.per_cell("*id")[:, 0]
        if not np.all((ids >= 1) & (ids < 2**31)) or np.any(ids % 1) or len(np.unique(ids)) < len(ids):
            raise InputError(f"{self.path}: the numbers under *id are not distinct, whole and positive; correct them")
        return ids.astype(np.int32)


def read(source: Source) -> Image:
    path = source.path
    header = Header.of(path)
    dimension, *general = header.fields.get("**general") or [""]
    if dimension not in ("2", "3") or len(general) != 2 * int(dimension):
        raise InputError(f"{path}: **general must hold the dimension, 2 or 3, the sizes and the voxel's edges")
    shape = tuple(map(int, general[: int(dimension)]))[::-1]
    details: dict[str, Any] = {"axes": "zyx", "spacing": tuple(map(float, general[int(dimension) :]))[::-1]}
    with byte_streams.mapped(path) as content:
        image = _voxels(header, content, shape, details)
    ids = header.ids()
    if ids is None:
        return image
    if np.any(ids != np.arange(1, len(ids) + 1)):
        image = image.noted(f"the labels are the numbers under *id in {path.name}, as in Neper's own output")
    labels = np.insert(ids, 0, 0)

    def renumbered(cells: NDArray) -> NDArray:
        if cells.min() < 0 or cells.max() >= len(labels):
            raise InputError(f"{path} has voxels outside its {len(labels) - 1} cells; have Neper write it again")
        return labels[cells]

    return image.mapped(renumbered)


def _voxels(header: Header, content: mmap.mmap, shape: tuple[int, ...], details: dict[str, Any]) -> Image:
    path = header.path
    mark = _DATA.match(content, content.find(b"**data"))
    # Format 2.0 states the encoding beside its version.
    encoding = mark[1].decode() if mark and mark[1] else header.fields["**format"][-1]
    if mark is None or encoding not in ("ascii", *_TYPES):
        raise InputError(f"{path}: **data must be followed by ascii or one of {', '.join(_TYPES)}; correct it")
    if content.rfind(b"***end") < mark.end():
        raise InputError(f"{path} lacks its closing ***end; it is truncated, so copy it again")
    dtype = np.dtype(_TYPES.get(encoding, "i4"))
    size = math.prod(shape) * dtype.itemsize
    if mark[2]:
        data = header_checks.data_file(path, mark[2].decode())
        start, stop = 0, data.stat().st_size
        fits = stop == size
    else:
        data, start, stop = path, mark.end(), content.find(b"*", mark.end())
        fits = 0 < size < len(content) and bool(_NEXT_FIELD.match(content, start + size))
    if encoding == "ascii":
        return ascii_image(data, start, stop, shape, dtype, **details)
    if not fits:
        raise InputError(f"{data} does not hold the {size} bytes of voxels that its sizes call for; copy it again")
    return voxel_layouts.contiguous(data, start, shape, dtype, **details)
