"""OME-TIFF: XML in the first page says which page of which file is each slice, channel and time."""

import itertools
import math
from dataclasses import replace
from pathlib import Path
from typing import Any
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

from rpm_hpc.errors import InputError
from rpm_hpc.microstructure.readers.formats.pictures import tiff_pages
from rpm_hpc.microstructure.readers.formats.pictures.tiff_stacks import Plane, Stack, numbered, part_name, resolution
from rpm_hpc.microstructure.readers.spacing import step_between

_DEFAULT_UNIT = "µm"


def stacks(path: Path, tiff: Any, pages: list[int], page_count: int, is_slice: bool) -> dict[str, Stack]:
    """The images that a file is a part of, by names such as "image2/channel1". ``pages`` are its full-size ones."""
    root = ElementTree.fromstring(tiff.ome_metadata)
    own_id = root.get("UUID")
    if (pointer := root.find("{*}BinaryOnly")) is not None:
        root = _companion(path, pointer.get("MetadataFile", ""))
    pixels, tags = root.find("{*}Image/{*}Pixels"), resolution(tiff.pages.first)
    if is_slice and page_count == 1 and pixels is not None and len(_files_named(root)) < 2:
        # Programs that split a stack copy its description, with its count of planes, into every slice.
        return {"": replace(_calibration(path.name, pixels, tags), planes=[Plane(path, 0)])}
    images = [_image(path, pixels, own_id, page_count, tags) for pixels in root.iterfind("{*}Image/{*}Pixels")]
    if not images:
        raise ValueError("its OME description has no image")
    found = numbered(images)
    described = {plane.page for stack in found.values() for plane in stack.planes if plane.path == path}
    if surplus := len(set(pages) - described):
        note = f"{path.name} has {surplus} pages that its OME description does not mention, which are left out"
        return {name: stack.noted(note) for name, stack in found.items()}
    return found


def _files_named(element: Element) -> set[str | None]:
    return {link.get("FileName") or link.text for link in element.iterfind(".//{*}TiffData/{*}UUID")}


def _companion(path: Path, name: str) -> Element:
    """The description that a set of files keeps in one of them, or in a file of its own."""
    file = path.parent / name
    if not file.is_file():
        raise InputError(f"{path} has its OME description in {name!r}, which is missing; put that beside it")
    if file.suffix.lower() in (".ome", ".xml"):
        return ElementTree.fromstring(file.read_bytes())
    with tiff_pages.opened(file) as tiff:
        return ElementTree.fromstring(tiff.ome_metadata)


def _image(path: Path, pixels: Element, own_id: str | None, page_count: int, tags: Stack) -> dict[str, Stack]:
    order = pixels.get("DimensionOrder", "XYZCT")[2:][::-1]  # slowest first
    sizes = {axis: int(pixels.get(f"Size{axis}", 1)) for axis in "ZCT"}
    if (channel := pixels.find("{*}Channel")) is not None:  # the samples of a pixel share a page
        sizes["C"] = max(sizes["C"] // int(channel.get("SamplesPerPixel", 1)), 1)
    if sorted(order) != list("CTZ") or min(sizes.values()) < 1:
        raise ValueError("its OME description has no valid DimensionOrder and sizes")
    planes = _planes(path, pixels, own_id, page_count, order, sizes)
    if len(planes) < math.prod(sizes.values()):
        raise InputError(
            f"{path}: its OME description counts {math.prod(sizes.values())} planes, but only {len(planes)} are "
            "stored; copy or export it again"
        )
    calibration = _calibration(path.name, pixels, tags)
    found = {}
    for time, channel_index in itertools.product(range(sizes["T"]), range(sizes["C"])):
        at = {"T": time, "C": channel_index}
        name = "/".join(part_name(axis, index) for axis, index in at.items() if sizes[axis] > 1)
        numbers = (_plane_number(at | {"Z": z}, order, sizes) for z in range(sizes["Z"]))
        found[name] = replace(calibration, planes=[planes[number] for number in numbers])
    return found


def _plane_number(position: dict[str, int], order: str, sizes: dict[str, int]) -> int:
    """A plane's place in the order of the dimensions."""
    number = 0
    for axis in order:
        number = number * sizes[axis] + position[axis]
    return number


def _planes(
    path: Path, pixels: Element, own_id: str | None, page_count: int, order: str, sizes: dict[str, int]
) -> dict[int, Plane]:
    """Each stored plane by its :func:`_plane_number`."""
    blocks = pixels.findall("{*}TiffData") or [Element("TiffData")]
    links = [block.find("{*}UUID") for block in blocks]
    # A single file may have been renamed since it was written.
    alone = len(_files_named(pixels)) < 2
    planes: dict[int, Plane] = {}
    for block, link in zip(blocks, links):
        file = path
        if link is not None and (link.text or "").strip() != own_id:
            file = path.parent / link.get("FileName", "")
            if not file.is_file() and not alone:
                missing = link.get("FileName") or link.text
                raise InputError(
                    f"{path} is one of a set of OME files, of which {missing} is missing; put it beside it"
                )
            file = file if file.is_file() else path
        first_page = int(block.get("IFD", 0))
        count = int(block.get("PlaneCount", block.get("NumPlanes", 1 if "IFD" in block.attrib else page_count)))
        start = _plane_number({axis: int(block.get(f"First{axis}", 0)) for axis in order}, order, sizes)
        count = min(count, math.prod(sizes.values()) - start)
        # No page is smaller than its header, which bounds what another file can hold.
        count = min(count, page_count - first_page if file == path else file.stat().st_size // 32)
        if min(first_page, start) < 0:
            raise ValueError("its OME description has a negative position")
        planes |= {start + index: Plane(file, first_page + index) for index in range(count)}
    return planes


def _calibration(name: str, pixels: Element, tags: Stack) -> Stack:
    """The steps and units from the physical sizes, or else from the planes' positions and the TIFF's ``tags``."""
    steps, units = dict(tags.steps), dict(tags.units)
    for axis in "XYZ":
        if (size := pixels.get(f"PhysicalSize{axis}")) is not None:
            steps[axis.lower()] = float(size)
            units[axis.lower()] = pixels.get(f"PhysicalSize{axis}Unit", _DEFAULT_UNIT)
    if units.get("z") and "PhysicalSizeX" not in pixels.attrib and "PhysicalSizeY" not in pixels.attrib:
        # The tags' inch is their default, and no measure to set against a stated depth.
        units = {axis: unit for axis, unit in units.items() if unit != "inch"}

    placed = {int(plane.get("TheZ", 0)): plane for plane in pixels.iterfind("{*}Plane") if "PositionZ" in plane.attrib}
    step, notes = step_between(name, "z", [float(placed[z].attrib["PositionZ"]) for z in sorted(placed)])
    if step is not None and "z" not in steps and "x" in steps:
        steps["z"], units["z"] = step, placed[min(placed)].get("PositionZUnit", "")
    return Stack(steps=steps, units=units, notes=notes)
