"""Legacy VTK structured points, ASCII or binary, with cell or point data.

Only the header is parsed here, to find where each array lies: VTK's own reader loads the whole file
on every rank, and fills a truncated one with whatever is in memory.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import IO
from urllib.parse import unquote

import numpy as np

from rpm_hpc.errors import InputError
from rpm_hpc.microstructure.image import Image
from rpm_hpc.microstructure.readers import storage
from rpm_hpc.microstructure.readers.source import Source

_SIZES = {"char": 1, "short": 2, "int": 4, "long": 8, "vtkidtype": 4}
_WIDTHS = {"vectors": 3, "normals": 3, "tensors": 9, "tensors6": 6, "global_ids": 1, "pedigree_ids": 1}
LABEL_NAMES = ("materialid", "material", "matid")


@dataclass(frozen=True)
class _Array:
    name: str
    components: int
    dtype: np.dtype
    #: Colours are bytes in a binary file, but fractions of 255 in a text file.
    colour: bool = False


def read(source: Source) -> Image:
    path = source.path
    geometry: dict[str, list[str]] = {}
    found: dict[str, tuple[tuple[int, ...], int, _Array]] = {}
    with path.open("rb") as file:
        if b"vtk" not in file.readline(256).lower():
            raise ValueError("it does not start with '# vtk DataFile'")
        file.readline(1024)
        binary = _words(file)[0].lower() == "binary"
        for array, tuples in _arrays(file, geometry):
            shape = _shape(geometry)
            if array.components == 1 and shape and tuples == math.prod(shape):
                found[array.name] = (shape, file.tell(), array)
            _skip(file, tuples * array.components, array.dtype if binary else None)
    if geometry.get("dataset", [""])[0].lower() != "structured_points":
        raise InputError(f"{path} is not a STRUCTURED_POINTS dataset; resample it to an image")
    shape, offset, array = found[source.choose({name: entry[0] for name, entry in found.items()}, LABEL_NAMES)]
    edges = geometry.get("spacing", geometry.get("aspect_ratio", ["1"] * 3))
    details = {"axes": "zyx", "spacing": tuple(map(float, edges[: len(shape)]))[::-1]}
    if binary:
        return storage.plain(path, offset, shape, array.dtype, **details)
    return storage.spelled(path, offset, shape, 255 if array.colour else 1, **details)


def grid_shape(points: list[int], cells: bool) -> tuple[int, ...]:
    """(z, y, x) of the cell or point data; a single layer of points makes a 2D image."""
    return tuple(max(count - cells, 1) for count in points[: 3 if points[2] > 1 else 2])[::-1]


def _shape(geometry: dict[str, list[str]]) -> tuple[int, ...]:
    if "section" not in geometry or "dimensions" not in geometry:
        return ()
    return grid_shape(list(map(int, geometry["dimensions"])), geometry["section"][0] == "cell_data")


def _arrays(file: IO[bytes], geometry: dict[str, list[str]]) -> Iterator[tuple[_Array, int]]:
    """Each array and its tuple count, with the file at its first value. Fills ``geometry`` on the way."""
    fields = tuples = 0
    while words := _words(file):
        key, name = words[0].lower(), unquote("".join(words[1:2]))
        if key == "metadata":
            while file.readline(1024).strip():
                pass
        elif fields:
            fields -= 1
            yield _Array(unquote(words[0]), int(words[1]), _dtype(words[3])), int(words[2])
        elif key == "field":
            fields = int(words[2])
        elif key in ("cell_data", "point_data"):
            geometry["section"] = [key]
            # Some writers count the points after CELL_DATA; the dimensions decide.
            tuples = math.prod(_shape(geometry))
        elif key == "scalars":
            start = file.tell()
            if [word.lower() for word in _words(file)[:1]] != ["lookup_table"]:
                file.seek(start)
            yield _Array(name, int([*words, "1"][3]), _dtype(words[2])), tuples
        elif key == "color_scalars":
            yield _Array(name, int(words[2]), np.dtype("u1"), colour=True), tuples
        elif key == "lookup_table":
            yield _Array(name, 4, np.dtype("u1")), int(words[2])
        elif key in _WIDTHS:
            yield _Array(name, _WIDTHS[key], _dtype(words[2])), tuples
        elif key in ("dataset", "dimensions", "spacing", "aspect_ratio", "origin", "direction"):
            geometry[key] = words[1:]
        elif "section" in geometry:
            raise ValueError("its data do not match its DIMENSIONS")
        else:
            return


def _words(file: IO[bytes]) -> list[str]:
    """The next line that is not blank."""
    while (line := file.readline(1024)) and not line.strip():
        pass
    return line.decode("latin-1").split()


def _skip(file: IO[bytes], count: int, dtype: np.dtype | None) -> None:
    if dtype is not None:
        file.seek(count * dtype.itemsize, 1)
        return
    while count > 0 and (read := np.fromfile(file, float, min(count, 1 << 20), sep=" ").size):
        count -= read


def _dtype(name: str) -> np.dtype:
    name = name.lower()
    base = name.removeprefix("unsigned_").removeprefix("signed_")
    if base in _SIZES:
        return np.dtype(f">{'u' if name.startswith('unsigned') else 'i'}{_SIZES[base]}")
    return np.dtype({"float": "float32"}.get(name, name.removeprefix("vtktype"))).newbyteorder(">")
