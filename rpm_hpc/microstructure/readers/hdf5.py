"""HDF5 datasets. Axis 0 is x, except in FANS's files."""

import dataclasses
import re
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from rpm_hpc.microstructure.image import Image, Pieces, slabs
from rpm_hpc.microstructure.readers import storage
from rpm_hpc.microstructure.readers.source import Source
from rpm_hpc.parallel.decomposition import Box

# The layout of FANS's own files, such as /sphere/32x32x32/ms.
_FANS_NAME = re.compile(r"/\d+x\d+x\d+/ms$")


def read(source: Source) -> Image:
    with opened(source.path) as file:
        named = file.get(source.dataset or "/")
        name = (
            f"/{source.dataset}".replace("//", "/")
            if isinstance(named, h5py.Dataset)
            else source.choose(numeric_shapes(file))
        )
        attributes = file[name].attrs
        stated = words(attributes["permute_order"]) if "permute_order" in attributes else None
        image = dataset_image(source.path, name, file[name], stated or ("zyx" if _FANS_NAME.search(name) else "xyz"))
    if name.endswith("/ms") and not (stated or source.axes or _FANS_NAME.search(name)):
        note = f'{name} is read with axis 0 = x; if it was written for FANS, set microstructure.axes = "zyx"'
        return dataclasses.replace(image, notes=(note,))
    return image


def opened(path: Path) -> h5py.File:
    """For reading by any number of ranks; parallel file systems often have no locks."""
    return h5py.File(path, "r", locking=False)


def numeric_shapes(group: h5py.Group) -> dict[str, tuple[int, ...]]:
    """The shapes of the datasets of numbers below ``group``, by full name."""
    shapes = {}

    def visit(name: str, item: Any) -> None:
        if isinstance(item, h5py.Dataset) and item.shape and item.dtype.kind in "biuf":
            shapes[item.name] = item.shape

    group.visititems(visit)
    return shapes


def dataset_image(path: Path, name: str, dataset: h5py.Dataset, axes: str, **details: Any) -> Image:
    """A dataset as an image, without a fourth axis of one component."""
    single = (0,) * (dataset.shape[3:] == (1,))
    shape = dataset.shape[: len(dataset.shape) - len(single)]
    storage.require_memory(path, int(np.prod(shape[1:], dtype=float)) * dataset.dtype.itemsize)
    # Whole chunks where they are small enough, so that each is unpacked only once.
    layers = dataset.chunks[0] if dataset.chunks and dataset.chunks[0] * np.prod(shape[1:]) < 1 << 26 else 1

    def pieces(box: Box) -> Pieces:
        with opened(path) as file:
            for part in slabs(box, multiple=layers):
                yield part, file[name][part + single]

    return Image(shape, pieces, f"{path}:{name}", axes=axes, **details)


def words(attribute: Any) -> str:
    """A text attribute, however it was stored."""
    return "".join(item.decode() if isinstance(item, bytes) else str(item) for item in np.ravel(attribute)).strip()
