"""What a TIFF file's pages are (slices, channels, times or further images), by ImageJ's or tifffile's description."""

import itertools
import json
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple

from rpm_hpc.microstructure.readers import attributes
from rpm_hpc.microstructure.readers.formats.pictures import tiff_pages
from rpm_hpc.microstructure.readers.spacing import Spacing, common_spacing
from rpm_hpc.microstructure.readers.units import metres

_AXIS_NAMES = {"C": "channel", "T": "time"}
# tifffile's letters for depth, a plain sequence, and an unknown axis.
_ALONG_Z = "ZIQ"
_RESOLUTION_UNITS = {2: "inch", 3: "cm", 4: "mm", 5: "um"}
# Microscopes' own kinds of TIFF, whose axes tifffile knows.
_VENDORS = ("lsm", "stk", "fluoview", "sis", "nih", "scanimage", "mmstack")


class Plane(NamedTuple):
    """A page, by its file and its number from 0 among that file's pages."""

    path: Path
    page: int


@dataclass(frozen=True)
class Stack:
    """Pages that make one image. A stack without planes holds the calibration for those that are split from it.

    Attributes
    ----------
    steps, units : by the name of each axis for which the file states them
    axes : the axes along which the pages, the rows and the columns run
    is_volume : whether it is 3D even if it has one page
    """

    planes: Sequence[Plane] = ()
    steps: Mapping[str, float] = field(default_factory=dict)
    units: Mapping[str, str] = field(default_factory=dict)
    axes: str = "zyx"
    is_volume: bool = False
    notes: tuple[str, ...] = ()

    def noted(self, *notes: str) -> "Stack":
        return replace(self, notes=(*self.notes, *notes))

    def spacing(self, name: str, axes: str) -> Spacing:
        return common_spacing(name, axes, [self.steps.get(x) for x in axes], [self.units.get(x) for x in axes])


def stacks(path: Path, tiff: Any, pages: list[int], offsets: list[int], is_slice: bool) -> dict[str, Stack]:
    """The images among the full-size ``pages``, by names such as "channel2"; a sole image's name is ""."""
    first = tiff_pages.page_at(tiff, offsets[pages[0]])
    if is_slice and tiff.is_imagej and len(pages) == 1:
        # Programs that split a stack copy its description, with its count of pages, into every slice.
        return {"": replace(_calibration(first, tiff.imagej_metadata or {}), planes=[Plane(path, pages[0])])}
    if tiff.is_imagej:
        return _imagej(path, first, pages, tiff.imagej_metadata or {})
    if _shaped(first):
        return _shaped_series(path, tiff, pages, offsets)
    if any(getattr(tiff, f"is_{vendor}", False) for vendor in _VENDORS):
        series = tiff.series[0]
        sizes = [(axis, size) for axis, size in zip(series.axes, series.shape) if axis not in "YXS"]
        note = f"{path.name} has a microscope's own description, whose spacing is not read; check it"
        return split(path, sizes, _stated_pages(first, pages, sizes), resolution(first).noted(note))
    return split(path, [("Z", len(pages))], pages, resolution(first))


def split(path: Path, sizes: list[tuple[str, int]], pages: Sequence[int], calibration: Stack) -> dict[str, Stack]:
    """One stack for each channel and time of ``pages``, which run through ``sizes`` with the last axis fastest."""
    sizes = [(axis, size) for axis, size in sizes if size != 1]
    letters = [axis for axis, _ in sizes]
    depth = next((len(letters) - 1 - letters[::-1].index(axis) for axis in _ALONG_Z if axis in letters), None)
    found: dict[str, list[Plane]] = {}
    for page, position in zip(pages, itertools.product(*(range(size) for _, size in sizes))):
        parts = [part_name(letters[axis], index) for axis, index in enumerate(position) if axis != depth]
        found.setdefault("/".join(parts), []).append(Plane(path, page))
    return {name: replace(calibration, planes=planes) for name, planes in found.items()}


def part_name(axis: str, index: int) -> str:
    """The name of a channel, a time or a stack, such as "channel2". They count from 1, as in ImageJ."""
    return f"{_AXIS_NAMES.get(axis, 'stack')}{index + 1}"


def resolution(page: Any) -> Stack:
    """The steps and units that the resolution tags state."""
    steps = {}
    for axis in "xy":
        dots, length = page.tags.valueof(f"{axis.upper()}Resolution", (0, 0))[:2]
        if dots and length:
            steps[axis] = length / dots
    unit = _RESOLUTION_UNITS.get(page.tags.valueof("ResolutionUnit", 1), "")
    if set(steps.values()) <= {1.0} and unit in ("", "inch"):  # what writers put where they know nothing
        return Stack()
    return Stack(steps=steps, units=dict.fromkeys(steps, unit))


def _stated_pages(first: Any, pages: list[int], sizes: list[tuple[str, int]]) -> Sequence[int]:
    """The pages that a description counts. Stacks over 4 GiB have one header, and the rest follow its pixels."""
    count = math.prod(size for _, size in sizes)
    if count <= len(pages):
        return pages
    end = first.dataoffsets[0] + count * first.nbytes
    if len(pages) > 1 or pages[0] > 0 or not first.is_final or end > first.parent.filehandle.size:
        raise EOFError(f"its description counts {count} pages, but it has {len(pages)}")
    return range(count)


def _calibration(page: Any, stated: Mapping[str, Any]) -> Stack:
    """:func:`resolution` with ImageJ's keys: ``spacing`` along z, and ``unit``, ``yunit`` and ``zunit``."""
    tags = resolution(page)
    steps, units = dict(tags.steps), dict(tags.units)
    unit = str(stated.get("unit", ""))
    if "spacing" in stated or any(metres(str(stated.get(key, ""))) for key in ("yunit", "zunit")) or metres(unit):
        steps = {"x": 1.0, "y": 1.0} | steps
    if stated.get("spacing"):
        steps["z"] = float(stated["spacing"])
    for axis in steps:
        own = str(stated.get(f"{axis}unit", unit))
        # The inch is the tags' default, but a metric unit in them is meant.
        if units.get(axis, "") in ("", "inch"):
            units[axis] = own
    return Stack(steps=steps, units=units)


def _imagej(path: Path, first: Any, pages: list[int], stated: dict[str, Any]) -> dict[str, Stack]:
    counts = {axis: int(stated.get(key, 1)) for axis, key in (("C", "channels"), ("Z", "slices"), ("T", "frames"))}
    images = int(stated.get("images", math.prod(counts.values())))
    if counts["C"] == first.samplesperpixel and images == counts["Z"] * counts["T"]:
        counts["C"] = 1  # the channels are the samples of each pixel
    if min(counts.values()) < 1:
        raise ValueError("its description counts no pages")
    stack = _calibration(first, stated)
    if math.prod(counts.values()) == 1:
        counts["Z"] = max(images, len(pages))
    order = str(stated.get("order", "czt")).upper()
    sizes = [(axis, counts[axis]) for axis in (order[::-1] if sorted(order) == list("CTZ") else "TZC")]
    count = math.prod(counts.values())
    if (stored := max(images, len(pages))) > count:
        if counts["C"] * counts["T"] > 1:
            raise ValueError(f"its description counts {count} pages, but it has {stored}")
        sizes = [("Z", stored)]
        stack = stack.noted(f"{path.name} has {stored} pages, which are all read, but describes {count} slices")
    return split(path, sizes, _stated_pages(first, pages, sizes), stack)


def _shaped(page: Any) -> dict[str, Any] | None:
    """The JSON in which tifffile keeps an array's shape, and whatever its caller adds."""
    description = page.shaped_description
    if description is None:
        return None
    if description.startswith("shape="):
        return {"shape": [int(size) for size in description[7:-1].split(",") if size.strip()]}
    return json.loads(description)


def _shaped_series(path: Path, tiff: Any, pages: list[int], offsets: list[int]) -> dict[str, Stack]:
    """The stacks in a file from tifffile, which describes each array that it was given on that array's first page."""
    images: list[dict[str, Stack]] = []
    done = 0
    while done < len(pages):
        page = tiff_pages.page_at(tiff, offsets[pages[done]])
        stated = _shaped(page) or {"shape": [len(pages) - done, *page.shape]}
        sizes, stack = _shaped_layout(path.name, page, stated)
        count = math.prod(size for _, size in sizes)
        if count == 1 and done == 0:  # written a slice at a time
            return split(path, [("Z", len(pages))], pages, stack)
        images.append(split(path, sizes, _stated_pages(page, pages[done:], sizes)[:count], stack))
        done += count
    return numbered(images)


def numbered(images: list[dict[str, Stack]]) -> dict[str, Stack]:
    """The stacks of several images under one set of names."""
    if len(images) == 1:
        return images[0]
    return {f"image{n}/{name}".strip("/"): stack for n, image in enumerate(images, 1) for name, stack in image.items()}


def _shaped_layout(name: str, page: Any, stated: dict[str, Any]) -> tuple[list[tuple[str, int]], Stack]:
    """The axes that run over the pages, and the calibration of their stacks."""
    shape = [int(size) for size in stated["shape"]]
    letters = str(stated.get("axes", "")).upper()
    letters = letters if len(letters) == len(shape) else "Q" * len(shape)
    # The last axes lie within a page.
    outer = next((n for n in range(len(shape), -1, -1) if math.prod(shape[n:]) == page.size), None)
    if outer is None or min(shape, default=0) < 1:
        note = f"{name} has pages of another shape than the {shape} of its description, which is ignored"
        return [], resolution(page).noted(note)
    sizes = list(zip(letters, shape[:outer]))
    is_spatial = sorted(letters) in (list("XY"), list("XYZ")) and page.samplesperpixel == 1
    axes = letters.lower().rjust(3, "z") if is_spatial else "zyx"
    if is_spatial:
        sizes = [("Z", size) for _, size in sizes]

    # A single number under "spacing" is the step along z, as in ImageJ.
    like_imagej = isinstance(stated.get("spacing", 0), int | float)
    stack = _calibration(page, stated) if like_imagej else resolution(page)
    entries = {key: value for key, value in stated.items() if key != "spacing" or not like_imagej}
    spacing = attributes.stated_spacing(name, entries, axes, axes, shape)
    if spacing.edges is not None:
        stack = Stack(steps=dict(zip(axes, spacing.edges)), units=dict.fromkeys(axes, spacing.unit))
    return sizes, replace(stack, axes=axes, is_volume=any(axis in _ALONG_Z for axis, _ in sizes), notes=spacing.notes)
