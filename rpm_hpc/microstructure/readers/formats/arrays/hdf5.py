"""HDF5 datasets. Axis 0 is x, unless the file names its axes or is one of FANS's."""

import math
import re
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from rpm_hpc.errors import InputError
from rpm_hpc.microstructure.image import Image, Pieces, slabs
from rpm_hpc.microstructure.readers import attributes, header_checks
from rpm_hpc.microstructure.readers.attributes import text_of
from rpm_hpc.microstructure.readers.source import Source
from rpm_hpc.microstructure.readers.spacing import Spacing, common_spacing, step_between
from rpm_hpc.parallel.decomposition import Box

# The layout of FANS's own files, such as /sphere/32x32x32/ms.
_FANS_NAME = re.compile(r"/\d+x\d+x\d+/ms$")
_NOT_APPLIED = ("scale_factor", "add_offset", "direction", "directions", "affine", "transform")
_MOST_ENTRIES = 16


def read(source: Source) -> Image:
    path = source.path
    with opened(path) as file:
        is_dataset = isinstance(file.get(source.dataset or "/"), h5py.Dataset)
        name = f"/{source.dataset}".replace("//", "/") if is_dataset else source.choose(numeric_shapes(file))
        dataset, place = file[name], f"{path.name}:{name}"
        header_checks.require_positive(path, dataset.shape or ())
        entries = entries_around(dataset)
        tags, notes = _axis_tags(place, dataset, entries)
        if name.endswith("/ms") and not (tags or source.axes):
            notes += (f'{name} is read with axis 0 = x; if it was written for FANS, set microstructure.axes = "zyx"',)
        tags = tags or _untagged(dataset.shape)
        _require_one_channel(place, tags, dataset.shape)

        kept = [index for index, tag in enumerate(tags) if tag in "xyz"]
        # A section through x and z is a 2D image like any other.
        stated = "".join(tags[index] for index in kept)
        axes = "".join("xyz"[sorted(stated).index(tag)] for tag in stated)
        if axes != stated:
            notes += (f"{place} has the axes {', '.join(stated)}, which are read as {', '.join(axes)}",)
        shape = [dataset.shape[index] for index in kept]
        order = attributes.spatial_order(source.axes, stated)
        spacing = attributes.stated_spacing(place, entries, order, tags, shape)
        if spacing.edges is None:
            spacing = _spacing_of_scales(place, dataset, kept, order, spacing.notes)
        if _is_result(file) and "spacing" in file.attrs:
            spacing = Spacing((*file.attrs["spacing"].tolist(), 1.0)[2::-1])
        notes += tuple(f"{place} has a {key}, which is not applied" for key in _NOT_APPLIED if key in dataset.attrs)
        return dataset_image(path, name, dataset, axes, kept, **spacing.details(*notes))


def opened(path: Path) -> h5py.File:
    """Open the file for reading by any number of ranks, without the locks that parallel file systems often lack."""
    try:
        return h5py.File(path, "r", locking=False)
    except OSError as error:
        if not re.search("locking|SWMR|already open", str(error)):
            raise
    # This process may have the file open already, and HDF5 then insists on the same settings.
    for locking in (None, True, "best-effort", False):
        for swmr in (False, True):
            try:
                return h5py.File(path, "r", locking=locking, swmr=swmr)
            except OSError:
                continue
    raise InputError(f"{path} is open for writing in another program; close it there (after a crash, run `h5clear -s`)")


def numeric_shapes(group: h5py.Group) -> dict[str, tuple[int, ...]]:
    """The shapes of the datasets of numbers below ``group``, by full name."""
    shapes = {}

    def visit(name: str, item: Any) -> None:
        if isinstance(item, h5py.Dataset) and item.shape and item.dtype.kind in "biuf":
            shapes[item.name] = item.shape

    group.visititems(visit)
    return shapes


def entries_around(dataset: h5py.Dataset) -> dict[str, Any]:
    """What describes a dataset: its attributes, else small datasets beside it, else its groups' attributes."""
    holders = [dataset]
    while holders[-1].name != "/":
        holders.append(holders[-1].parent)
    entries: dict[str, Any] = {}
    for holder in reversed(holders):
        entries |= {key: holder.attrs[key] for key in holder.attrs if attributes.describes(key)}
        if holder is not dataset:
            beside = {key: holder.get(key) for key in holder if attributes.describes(key)}
            entries |= {key: _small_value(item) for key, item in beside.items() if _is_small(item)}
    return entries


def dataset_image(
    path: Path, name: str, dataset: h5py.Dataset, axes: str, kept: list[int] | None = None, **details: Any
) -> Image:
    """The ``kept`` axes of a dataset as an image; by default all but a fourth axis of one component."""
    dimension = dataset.ndim
    if kept is None:
        kept = list(range(3 if dataset.shape[3:] == (1,) else dimension))
    shape = tuple(dataset.shape[axis] for axis in kept)
    layer = math.prod(shape[1:])
    header_checks.require_memory(path, layer * dataset.dtype.itemsize)
    details["notes"] = (*details.get("notes", ()), *_unwritten_notes(path, dataset))
    # Whole chunks where they are small enough, so that each is unpacked only once.
    layers = dataset.chunks[kept[0]] if dataset.chunks and dataset.chunks[kept[0]] * layer < 1 << 26 else 1
    _require_filters(path, dataset)

    def pieces(box: Box) -> Pieces:
        with opened(path) as file:
            for part in slabs(box, multiple=layers):
                ranges = dict(zip(kept, part))
                yield part, file[name][tuple(ranges.get(axis, 0) for axis in range(dimension))]

    return Image(shape, pieces, f"{path}:{name}", axes=axes, **details)


def _is_small(item: Any) -> bool:
    return isinstance(item, h5py.Dataset) and 0 < (item.size or 0) <= _MOST_ENTRIES


def _small_value(item: h5py.Dataset) -> Any:
    if text_of(item.attrs.get("MATLAB_class", "")) == "char":
        return "".join(map(chr, np.ravel(item)))
    return item[()]


def _is_result(file: h5py.File) -> bool:
    return text_of(file.attrs.get("format", "")).startswith("rpm")


def _axis_tags(place: str, dataset: h5py.Dataset, entries: dict[str, Any]) -> tuple[str | None, tuple[str, ...]]:
    """A letter for each axis (None if neither the file nor its layout gives them), and notes."""
    if text_of(dataset.attrs.get("CLASS", "")) == "IMAGE" and dataset.ndim in (2, 3):  # HDF5's image specification
        if dataset.ndim == 2:
            return "yx", ()
        planes = text_of(dataset.attrs.get("INTERLACE_MODE", "")) == "INTERLACE_PLANE"
        return "cyx" if planes else "yxc", ()
    if "DIMENSION_LIST" in dataset.attrs and all(len(axis) for axis in dataset.dims):  # as in netCDF-4
        entries = {"dims": [axis[0].name.rsplit("/")[-1] for axis in dataset.dims], **entries}
    tags, notes = attributes.stated_axes(place, entries, dataset.ndim)
    if tags is None and dataset.ndim == 2 and sorted(text_of(entries.get("permute_order", ""))) == list("xyz"):
        return text_of(entries["permute_order"]).replace("z", ""), ()
    if tags is None and (_FANS_NAME.search(dataset.name) or _is_result(dataset.file)):
        return _untagged(dataset.shape).translate(str.maketrans("xz", "zx")) if dataset.ndim > 2 else "yx", notes
    return tags, notes


def _untagged(shape: tuple[int, ...]) -> str:
    """The letters of unnamed axes. Those of length 1 are dropped, the last one first, until three are left."""
    spare = [index for index in (len(shape) - 1, *range(len(shape) - 1)) if shape[index] == 1][: max(len(shape) - 3, 0)]
    letters = iter("xyz")
    return "".join("?" if index in spare else next(letters, "?") for index in range(len(shape)))


def _require_one_channel(place: str, tags: str, shape: tuple[int, ...]) -> None:
    for tag, length in zip(tags, shape):
        if tag not in "xyz" and length > 1:
            what = {"c": "channels", "t": "times"}.get(tag, "entries along an axis that is not x, y or z")
            raise InputError(
                f"{place} of shape {shape} has {length} {what}; save one label per voxel (from ilastik, the "
                "simple segmentation)"
            )


def _spacing_of_scales(
    place: str, dataset: h5py.Dataset, kept: list[int], axes: str, notes: tuple[str, ...]
) -> Spacing:
    """The spacing that the dimension scales give: the coordinates that are attached to the axes."""
    steps, units = {}, {}
    for index, axis in zip(kept, axes):
        scale = dataset.dims[index][0] if len(dataset.dims[index]) else None
        # netCDF makes an empty scale for an axis without coordinates.
        if scale is not None and scale.dtype.kind in "iuf" and scale.id.get_storage_size():
            steps[axis], remarks = step_between(place, axis, scale[()])
            units[axis] = text_of(scale.attrs.get("units", ""))
            notes += remarks
    spacing = common_spacing(place, axes, [*map(steps.get, axes)], [*map(units.get, axes)])
    return Spacing(spacing.edges, spacing.unit, (*notes, *spacing.notes))


def _unwritten_notes(path: Path, dataset: h5py.Dataset) -> tuple[str, ...]:
    """The note for parts that were never written, for which HDF5 hands out its fill value."""
    if dataset.is_virtual:
        for name in {part.file_name for part in dataset.virtual_sources()} - {"."}:
            if "%" not in name and not (path.parent / name).exists() and not Path(name).exists():
                raise InputError(f"{path}: {dataset.name} takes voxels from {name}, which is missing; put it beside it")
        return ()
    if dataset.chunks:
        chunks = math.prod(math.ceil(length / chunk) for length, chunk in zip(dataset.shape, dataset.chunks))
        complete = dataset.id.get_num_chunks() >= chunks
    else:
        complete = bool(dataset.external or dataset.id.get_storage_size())
    if complete:
        return ()
    return (f"parts of {path.name}:{dataset.name} were never written, and are read as {dataset.fillvalue}",)


def _require_filters(path: Path, dataset: h5py.Dataset) -> None:
    properties = dataset.id.get_create_plist()
    for code, _, _, name in map(properties.get_filter, range(properties.get_nfilters())):
        if not h5py.h5z.filter_avail(code):
            raise InputError(
                f"{path} is compressed by the filter {text_of(name) or code}, which this HDF5 lacks; set "
                "HDF5_PLUGIN_PATH to its plugin, or save the file with gzip"
            )
