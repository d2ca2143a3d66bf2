"""ITK's MetaImage: ``key = value`` lines, then the data or the name of their file."""

import math
from typing import Any

import numpy as np

from rpm_hpc.errors import InputError
from rpm_hpc.microstructure.image import Image
from rpm_hpc.microstructure.readers import storage
from rpm_hpc.microstructure.readers.source import Source

_TYPES = {"char": "i1", "short": "i2", "int": "i4", "long": "i4", "long_long": "i8", "float": "f4", "double": "f8"}


def read(source: Source) -> Image:
    path = source.path
    header: dict[str, str] = {}
    with path.open("rb") as file:
        while "elementdatafile" not in header:
            if not (line := file.readline(1 << 16)):
                raise ValueError("its header has no ElementDataFile")
            key, _, value = line.decode("utf-8-sig", errors="replace").partition("=")
            header[key.strip().lower()] = value.strip()
        name = header["elementdatafile"]
        data, offset = (path, file.tell()) if name.lower() == "local" else (path.parent / name, 0)

    def true(key: str, default: str = "false") -> bool:
        return header.get(key, default).lower() in ("true", "t", "1")

    if header.get("elementnumberofchannels", "1") != "1":
        raise InputError(f"{path} has several channels; save one label per voxel")
    if not data.is_file():
        raise InputError(
            f"{path}: its data file {name!r} is missing, or is a list; keep all voxels in one file beside it"
        )
    shape = tuple(map(int, header["dimsize"].split()))[::-1]
    kind = header["elementtype"].lower().removeprefix("met_")
    code = _TYPES[kind[1:]].replace("i", "u") if kind.startswith("u") else _TYPES[kind]
    dtype = np.dtype((">" if true("elementbyteordermsb") or true("binarydatabyteordermsb") else "<") + code)
    edges = header.get("elementspacing", header.get("elementsize", "1 1 1")).split()[: len(shape)]
    details: dict[str, Any] = {"axes": "zyx", "spacing": tuple(map(float, edges))[::-1]}
    skip = int(header.get("headersize", 0))
    offset = skip if skip > 0 else offset
    if true("compresseddata"):
        return storage.streamed(data, storage.Inflated.opener(data, offset), shape, dtype, **details)
    if not true("binarydata", "true"):
        return storage.spelled(data, offset, shape, **details)
    start = data.stat().st_size - math.prod(shape) * dtype.itemsize if skip < 0 else offset
    return storage.plain(data, start if start >= offset else -1, shape, dtype, **details)
