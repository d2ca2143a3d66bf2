"""NRRD, with its data attached or beside it."""

import math
import re
from typing import Any

import nrrd
import numpy as np

from rpm_hpc.errors import InputError
from rpm_hpc.microstructure.image import Image
from rpm_hpc.microstructure.readers import storage
from rpm_hpc.microstructure.readers.source import Source


def read(source: Source) -> Image:
    path = source.path
    with path.open("rb") as file:
        header = {key.replace(" ", ""): value for key, value in nrrd.read_header(file).items()}
        data, offset = (path.parent / header["datafile"], 0) if "datafile" in header else (path, file.tell())
    if {kind.lower() for kind in header.get("kinds", [])} - {"domain", "space", "???", "none"}:
        raise InputError(f"{path} has an axis of components ({' '.join(header['kinds'])}); save one label per voxel")
    shape = tuple(map(int, header["sizes"][::-1]))
    dtype = _dtype(header["type"], header.get("endian", "little"))
    spacing = (
        np.linalg.norm(header["spacedirections"], axis=1) if "spacedirections" in header else header.get("spacings")
    )
    details: dict[str, Any] = {
        "axes": "zyx",
        "spacing": None if spacing is None else tuple(map(float, abs(spacing[::-1]))),
    }
    encoding, skip = header["encoding"].lower(), header.get("byteskip", 0)
    if encoding == "raw" and not header.get("lineskip"):
        start = data.stat().st_size - math.prod(shape) * dtype.itemsize if skip < 0 else offset + skip
        return storage.plain(data, start if start >= offset else -1, shape, dtype, **details)
    if encoding in ("gz", "gzip") and not skip and not header.get("lineskip"):
        return storage.streamed(data, storage.Inflated.opener(data, offset), shape, dtype, **details)
    return storage.whole(path, shape, lambda: nrrd.read(str(path), index_order="C")[0], **details)


def _dtype(name: str, endian: str) -> np.dtype:
    """NRRD spells its types as C does, or with their bits."""
    order, name = "<" if endian == "little" else ">", name.lower()
    if name in ("float", "double"):
        return np.dtype(f"{order}f{4 if name == 'float' else 8}")
    bits = re.search(r"\d+", name)
    size = (
        int(bits[0]) // 8
        if bits
        else next(n for word, n in (("char", 1), ("short", 2), ("long", 8), ("int", 4)) if word in name)
    )
    return np.dtype(f"{order}{'u' if name.startswith('u') else 'i'}{size}")
