"""Zarr 2 and 3, and OME-Zarr, in a local folder. A rank unpacks only the chunks that its block touches."""

import itertools
import json
import math
import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from rpm_hpc.errors import InputError
from rpm_hpc.microstructure.image import Image, Pieces
from rpm_hpc.microstructure.readers import attributes, header_checks
from rpm_hpc.microstructure.readers.formats import is_zarr, library
from rpm_hpc.microstructure.readers.source import Source
from rpm_hpc.microstructure.readers.spacing import common_spacing
from rpm_hpc.parallel.decomposition import Box

_PIECE_VOXELS = 1 << 22
_DEEPEST = 8  # groups within groups
_NOT_APPLIED = ("scale", "scale_factor", "add_offset", "direction", "affine", "transform")


@dataclass(frozen=True)
class _Axes:
    """What the metadata say of each of an array's axes. ``steps`` is empty unless OME's state them."""

    names: list[str]
    steps: list[float | None]
    units: list[str | None]
    notes: tuple[str, ...] = ()


def read(source: Source) -> Image:
    folder, notes = source.once(_scan)
    array = _opened(folder)
    stated = _ome_axes(folder, array.ndim) or _own_axes(source, array)
    for name, length in zip(stated.names, array.shape):
        if name not in ("x", "y", "z") and length != 1:
            raise InputError(
                f"{folder} has more than x, y and z ({length} along {name}); save one time and one channel"
            )
    kept = [n for n, name in enumerate(stated.names) if name in ("x", "y", "z")]
    # Early OME-Zarr has five axes, even for a picture.
    kept = [n for n in kept if array.ndim < 5 or stated.names[n] != "z" or array.shape[n] > 1]
    axes, shape = "".join(stated.names[n] for n in kept), tuple(array.shape[n] for n in kept)
    if stated.steps:
        units = [stated.units[n] for n in kept]
        spacing = common_spacing(source.path.name, axes, [stated.steps[n] for n in kept], units)
    else:
        order, tags = attributes.spatial_order(source.axes, axes), "".join(name[0] for name in stated.names)
        spacing = attributes.stated_spacing(source.path.name, _attributes(array), order, tags, shape)
    header_checks.require_memory(folder, math.prod(array.chunks) * array.dtype.itemsize)

    def pieces(box: Box) -> Pieces:
        for part in _tiles(box, [array.chunks[n] for n in kept]):
            ranges = dict(zip(kept, part))
            yield part, np.asarray(array[tuple(ranges.get(n, 0) for n in range(array.ndim))])

    return Image(shape, pieces, str(folder), axes=axes, **spacing.details(*notes, *stated.notes))


def _scan(source: Source) -> tuple[Path, list[str]]:
    """The array's folder, and the notes for which every file must be looked at."""
    folder, notes = _chosen(source)
    return folder, [*notes, *_missing_chunks(folder, _opened(folder))]


def _opened(folder: Path) -> Any:
    zarr = library("zarr", folder)
    description = _json(folder / ".zarray") or _json(folder / "zarr.json")
    codecs = [description.get(key) for key in ("compressor", "filters", "codecs")]
    if "pickle" in json.dumps(codecs).lower():
        raise InputError(f"{folder} holds pickled objects, which are never loaded; save plain numbers")
    return zarr.open_array(zarr.storage.LocalStore(folder, read_only=True), mode="r")


def _chosen(source: Source) -> tuple[Path, list[str]]:
    """The folder of the array to read, and notes on the choice."""
    root = source.path
    named = root / (source.dataset or "").strip("/")
    if is_zarr(named):
        root, source = named, Source(named)
    images = {folder.relative_to(root).as_posix(): folder for folder in _images(root, _DEEPEST)}
    if len(images) == 1 and source.dataset is None:
        return next(iter(images.values())), []
    # An OME image comes before the segmentations that it carries.
    labels = [name for name in images if "labels" in name.split("/")[:-1]]
    if source.dataset is None and len(images) - len(labels) == 1 and _multiscales(root):
        listing = ", ".join(f'"{name.rpartition("/")[0]}"' for name in labels)
        note = f"{root.name} has labels too; to read them instead of the image, set microstructure.dataset to {listing}"
        return next(folder for name, folder in images.items() if name not in labels), [note]
    shapes = {name: _opened(folder).shape[-3:] for name, folder in images.items()}
    return images[source.choose(shapes)], []


def _images(folder: Path, depth: int) -> list[Path]:
    """The arrays at or below ``folder``, without the coarser levels of OME's pyramids."""
    if (folder / ".zarray").is_file() or _json(folder / "zarr.json").get("node_type") == "array":
        return [folder]
    children = sorted(filter(is_zarr, folder.iterdir())) if depth else []
    arrays = [array for child in children for array in _images(child, depth - 1)]
    pyramids = [[folder / level["path"] for level in pyramid["datasets"]] for pyramid in _multiscales(folder)]
    for finest, *coarser in pyramids:
        if not is_zarr(finest):
            raise InputError(f"{finest}, the finest level of {folder.name}, is missing; copy it, or name another level")
        arrays = [array for array in arrays if array not in coarser]
    return arrays


def _multiscales(folder: Path) -> list[Any]:
    attributes = _json(folder / ".zattrs") or _json(folder / "zarr.json").get("attributes", {})
    return attributes.get("ome", attributes).get("multiscales", [])


def _json(file: Path) -> dict[str, Any]:
    return json.loads(file.read_bytes()) if file.is_file() else {}


def _ome_axes(folder: Path, dimension: int) -> _Axes | None:
    """The axes that a pyramid in a group above states, if this array is one of its levels."""
    folder = Path(os.path.abspath(folder))
    for group in itertools.takewhile(is_zarr, folder.parents):
        for pyramid in _multiscales(group):
            for level in (level for level in pyramid["datasets"] if group / level["path"] == folder):
                return _level_axes(folder, pyramid, level, dimension)
    return None


def _level_axes(folder: Path, pyramid: Any, level: Any, dimension: int) -> _Axes:
    systems = pyramid.get("coordinateSystems", [{}])
    axes = pyramid.get("axes") or systems[0].get("axes") or "tczyx"[-dimension:]
    axes = [axis if isinstance(axis, dict) else {"name": axis} for axis in axes]
    changes = level.get("coordinateTransformations", []) + pyramid.get("coordinateTransformations", [])
    changes = [step for change in changes for step in change.get("transformations", [change])]
    scales = [change["scale"] for change in changes if "scale" in change]
    if any(len(entries) != dimension for entries in [axes, *scales]):
        raise InputError(
            f"{folder} has {dimension} axes, but its OME metadata describe another number; export it again"
        )
    unused = [
        change["type"]
        for change in changes
        if "scale" not in change and change["type"] not in ("translation", "identity")
    ]
    return _Axes(
        names=[axis["name"].lower() for axis in axes],
        steps=np.prod(scales, axis=0).tolist() if scales else [],
        units=[axis.get("unit") for axis in axes],
        notes=tuple(f"its OME transformation '{kind}' is not applied; check the spacing" for kind in unused),
    )


def _own_axes(source: Source, array: Any) -> _Axes:
    """The axes that Zarr 3 or attributes such as xarray's name. Without them axis 0 is x, as in a .npy file."""
    place, entries = source.path.name, _attributes(array)
    if named := getattr(array.metadata, "dimension_names", None):
        entries["dimension_names"] = list(map(str, named))
    letters, notes = attributes.stated_axes(place, entries, array.ndim)
    if letters is None and not source.axes:
        notes += (f'{place} names no axes, so axis 0 is x; else set microstructure.axes, such as "zyx"',)
    if unused := [key for key in array.attrs if key.lower() in _NOT_APPLIED]:
        notes += (f"the attributes {', '.join(unused)} of {place} are not applied; check the spacing and the values",)
    names = letters or "xyz"[: array.ndim].ljust(array.ndim, "?")
    return _Axes([name.replace("?", "another axis") for name in names], [], [], notes)


def _attributes(array: Any) -> dict[str, Any]:
    """The array's attributes that bear on axes and spacing."""
    return {key: value for key, value in array.attrs.items() if attributes.describes(key)}


def _missing_chunks(folder: Path, array: Any) -> list[str]:
    """The note for absent chunks. Writers leave out those that hold only the fill value, and so does a broken copy."""
    expected = math.prod(-(-length // size) for length, size in zip(array.shape, array.shards or array.chunks))
    stored = sum(not name.startswith(".") and name != "zarr.json" for _, _, names in os.walk(folder) for name in names)
    if stored >= expected:
        return []
    return [
        f"{expected - stored} of the {expected} chunk files are absent and read as {array.fill_value or 0}; "
        "that is right for empty regions, but not for an incomplete copy"
    ]


def _tiles(box: Box, chunks: list[int]) -> list[Box]:
    """Bounded parts of ``box``, cut between chunks so that each is unpacked once."""
    sizes = list(chunks)
    for axis in reversed(range(len(box))):
        needed = -(-box[axis].stop // chunks[axis]) - box[axis].start // chunks[axis]
        sizes[axis] *= max(1, min(needed, _PIECE_VOXELS // math.prod(sizes)))
    cuts = [
        [
            slice(max(start, run.start), min(start + size, run.stop))
            for start in range(run.start // chunk * chunk, run.stop, size)
        ]
        for run, size, chunk in zip(box, sizes, chunks)
    ]
    return list(itertools.product(*cuts))
