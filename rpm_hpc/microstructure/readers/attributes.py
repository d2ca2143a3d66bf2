"""Axes and spacing as they are commonly stored beside an array: in attributes, or in other variables."""

import dataclasses
import json
import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from rpm_hpc.microstructure.image import Image
from rpm_hpc.microstructure.readers.spacing import Spacing, common_spacing
from rpm_hpc.microstructure.readers.units import metres

# Names are compared in lower case and without separators.
_AXES = (
    "permuteorder",  # FANS
    "axistags",  # ilastik and VIGRA
    "dimensionlabels",  # HDF5's own
    "arraydimensions",  # xarray
    "axes",
    "axisorder",
    "axesorder",
    "axisnames",
    "axislabels",
    "dimensionorder",
    "dimensionnames",
    "dimorder",
    "dims",
)
_SPACING = re.compile(
    r"((?:voxel|pixel|element|grid|cell)(?:spacing|pitch)|(?:voxel|pixel|element)(?:size|length|dims?|dimensions)s?"
    r"|spacings?|resolution|pixdim)(?P<axis>[xyz])?(?P<unit>[nmucµ]?m|microns?)?|d(?P<short>[xyz])"
)
_UNITS = ("spacingunit", "spacingunits", "voxelunit", "voxelunits", "lengthunit", "units", "unit")
# Fiji's HDF5 plugin and the tools that follow it keep both this and their arrays in the order z, y, x.
_FIJI = "elementsizeum"


def describes(name: str) -> bool:
    """Whether an attribute or a variable of this name is understood here."""
    key = _key(name)
    return key in _AXES or key in _UNITS or bool(_SPACING.fullmatch(key))


def stated_axes(name: str, entries: Mapping[str, Any], dimension: int) -> tuple[str | None, tuple[str, ...]]:
    """One letter for each axis of the array ``name``, slowest first (None if its ``entries`` have none), and notes."""
    known = {_key(key): (key, value) for key, value in entries.items()}
    notes = []
    for key, value in (known[key] for key in _AXES if key in known):
        if np.asarray(value).dtype.kind in "biuf" or not text_of(value):
            continue
        letters = "".join(map(_letter, _axis_names(value)))
        if len(letters) == dimension and len(set(letters) & set("xyz")) == sum(map(letters.count, "xyz")) > 1:
            return letters, ()
        notes.append(f"{name} has {key} = {text_of(value)[:60]!r}, which is not understood; check microstructure.axes")
    if _FIJI in known and dimension in (2, 3):
        axes = "zyx"[-dimension:]
        return axes, (*notes, f'{name} has element_size_um, so its axes are taken as "{axes}"; else set axes')
    return None, tuple(notes)


def stated_spacing(name: str, entries: Mapping[str, Any], axes: str, tags: str, shape: Sequence[int]) -> Spacing:
    """The edges along the stored ``axes``. ``tags`` names all the array's axes, with those of one channel or time."""
    known = {_key(key): value for key, value in entries.items()}
    stated_units = next((_texts(known[key]) for key in _UNITS if key in known), [])
    units = _per_axis([unit if metres(unit) else None for unit in stated_units], axes, tags) or [None] * len(axes)
    steps: dict[str, float] = {}
    notes = []
    for key, value in entries.items():
        match = _SPACING.fullmatch(_key(key))
        if match is None:
            continue
        numbers, unit = _numbers(value)
        if _key(key) == "resolution" and sorted(numbers) == sorted(shape):
            continue  # the number of voxels
        if axis := match["axis"] or match["short"]:
            found = dict(zip(axis, numbers)) if len(numbers) == 1 else {}
        elif _key(key) == _FIJI and len(numbers) == 3:
            found = dict(zip("zyx", numbers))
        else:
            found = dict(zip(axes, _per_axis(numbers, axes, tags)))
            if len(set(found.values())) > 1 and axes != "xyz"[: len(axes)]:
                notes.append(f"{name}: its {key} is taken in the order {', '.join(axes)}; else set spacing")
        if not found or any(steps.get(axis, step) != step for axis, step in found.items()):
            notes.append(f"{name}: its {key} = {text_of(value, ' ')[:60]} is not used; check the spacing")
            continue
        steps |= found
        units = [(unit or match["unit"] or old) if axis in found else old for axis, old in zip(axes, units)]
    if not steps and "axistags" in known:
        tagged = {str(tag.get("key")).lower(): tag for tag in _tags(known["axistags"])}
        # VIGRA writes 0 for an unknown resolution.
        steps = {axis: tagged[axis]["resolution"] for axis in axes if tagged.get(axis, {}).get("resolution")}
        units = [tagged.get(axis, {}).get("unit") for axis in axes]
    spacing = common_spacing(name, axes, [steps.get(axis) for axis in axes], units)
    return Spacing(spacing.edges, spacing.unit, (*notes, *spacing.notes))


def described(image: Image, name: str, entries: Mapping[str, Any], axes: str | None) -> Image:
    """The image with the axes and spacing of its ``entries``. Axis 0 is x unless they or the user's ``axes`` differ."""
    stated, notes = stated_axes(name, entries, len(image.shape))
    order = stated or "xyz"[: len(image.shape)]
    chosen = spatial_order(axes, order)
    spacing = stated_spacing(name, entries, chosen, chosen, image.shape)
    return dataclasses.replace(image, axes=order, **spacing.details(*image.notes, *notes))


def spatial_order(given: str | None, stored: str) -> str:
    """The user's order of the ``stored`` axes if it fits them, so that an edge stated along z stays along z."""
    order = "".join(axis for axis in (given or "").lower() if axis in stored)
    return order if sorted(order) == sorted(stored) else stored


def text_of(attribute: Any, separator: str = "") -> str:
    """The text of an attribute, whether it is stored as a string, as bytes or as an array of either."""
    return separator.join(_texts(attribute)).strip()


def _texts(attribute: Any) -> list[str]:
    return [item.decode(errors="replace") if isinstance(item, bytes) else str(item) for item in np.ravel(attribute)]


def _key(name: str) -> str:
    return re.sub(r"[\W_]", "", name.lower())


def _tags(value: Any) -> list[dict[str, Any]]:
    """The axes that ilastik's JSON lists, or none if the value is something else."""
    try:
        return [dict(tag) for tag in json.loads(text_of(value))["axes"]]
    except (ValueError, TypeError, KeyError):
        return []


def _axis_names(value: Any) -> list[str]:
    if tags := _tags(value):
        return [str(tag.get("key")) for tag in tags]
    texts = _texts(value)
    names = texts if len(texts) > 1 else re.findall(r"\w+", texts[0])
    return names if len(names) != 1 else list(names[0])


def _letter(name: str) -> str:
    """The letter for an axis's name: x, y or z, c for channels, t for times, and ? for the rest."""
    key = _key(name)
    if re.fullmatch(r"[xyzct]|channels?|time", key):
        return key[0]
    return match[1] if (match := re.fullmatch(r"(?:n|dim|axis)?([xyz])(?:dim|axis|[nmu]?m)?", key)) else "?"


def _numbers(value: Any) -> tuple[list[float], str | None]:
    """The numbers of an array, or of a text such as "0.5 0.5 2 um", and that text's unit."""
    if np.asarray(value).dtype.kind in "iuf":
        # Through text, so that single precision's 0.1 stays 0.1.
        return [float(str(number)) for number in np.ravel(value)], None
    text = text_of(value, " ")
    parts = re.findall(r"(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?|[^\W\d]+", text)
    units = {part for part in parts if part[0].isalpha()} - {"x"}
    if len(units) > 1 or not all(map(metres, units)):
        return [], None
    return [float(part) for part in parts if not part[0].isalpha()], next(iter(units), None)


def _per_axis(values: list[Any], axes: str, tags: str) -> list[Any]:
    """A value for each of ``axes``. The list is empty unless there is one for all, one per axis or one per tag."""
    if len(values) == 1:
        return values * len(axes)
    if len(values) == len(axes):
        return values
    return [value for value, tag in zip(values, tags) if tag in axes] if len(values) == len(tags) else []
