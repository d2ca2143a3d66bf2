"""TIFF files and stacks: page = z, row = y, column = x.

Opening follows the chain of pages but parses only the first and the last. A rank parses the pages that it reads.
"""

import dataclasses
import itertools
import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import tifffile
from numpy.typing import NDArray

from rpm_hpc.errors import InputError
from rpm_hpc.microstructure.image import Image, Pieces, clipped, whole_box
from rpm_hpc.microstructure.readers.axis_directions import orientation_notes
from rpm_hpc.microstructure.readers.formats.pictures import ome, palettes, tiff_pages, tiff_stacks
from rpm_hpc.microstructure.readers.formats.pictures.tiff_stacks import Plane, Stack
from rpm_hpc.microstructure.readers.source import Source
from rpm_hpc.parallel.decomposition import Box

_PHOTOMETRIC = tifffile.PHOTOMETRIC
_MOST_METADATA = 1 << 20
_ALPHA = (tifffile.EXTRASAMPLE.ASSOCALPHA, tifffile.EXTRASAMPLE.UNASSALPHA)


def read(source: Source) -> Image:
    return source.once(_scan)


@dataclass(frozen=True)
class _Pages:
    """:attr:`Image.pieces` of the pages ``planes``, which make an image of this ``shape``.

    Attributes
    ----------
    path, offsets : the file that the user named, and where the headers of its pages are
    form : the shape, pixel type and palette that each page must have
    sample : which of a pixel's samples is the label, or None for its colour
    headerless : whether the pixels of all pages follow the first one's header, as in ImageJ's large stacks
    """

    shape: tuple[int, ...]
    planes: Sequence[Plane]
    path: Path
    offsets: Sequence[int]
    form: tuple[Any, ...]
    sample: int | None
    headerless: bool

    def __call__(self, box: Box) -> Pieces:
        is_3d = len(self.shape) == 3
        depth, wanted = (self.shape[0] // len(self.planes), box[0]) if is_3d else (1, slice(0, 1))
        numbers = range(wanted.start // depth, math.ceil(wanted.stop / depth))
        for path, in_file in itertools.groupby(numbers, lambda number: self.planes[number].path):
            with tiff_pages.opened(path) as tiff:
                for number in in_file:
                    values = tiff_pages.labels(self._samples(tiff, self.planes[number]), self.sample)
                    part = (slice(number * depth, (number + 1) * depth), *whole_box(self.shape[-2:]))
                    yield from clipped([(part, values) if is_3d else (part[1:], values[0])], box)

    def _samples(self, tiff: Any, plane: Plane) -> NDArray:
        if self.headerless:
            first = tiff.pages.first
            tiff.filehandle.seek(first.dataoffsets[0] + plane.page * first.nbytes)
            dtype = first.dtype.newbyteorder(tiff.byteorder)
            return tiff.filehandle.read_array(dtype, first.size).reshape(first.shaped)
        page = _page(self.path, self.offsets, tiff, plane)
        _require_alike(plane, page, self.form)
        return tiff_pages.samples(page)


def _page(named: Path, offsets: Sequence[int], tiff: Any, plane: Plane) -> Any:
    page = tiff_pages.page_at(tiff, offsets[plane.page]) if plane.path == named else tiff.pages[plane.page]
    tiff_pages.require_data(page, f"page {plane.page + 1}" + ("" if plane.path == named else f" of {plane.path.name}"))
    return page


def _form(page: Any) -> tuple[Any, ...]:
    pixel_type = tiff_pages.pixel_type(page)
    return page.shaped, pixel_type, tiff_pages.palette(page) if pixel_type == "indexed" else None


def _require_alike(plane: Plane, page: Any, form: tuple[Any, ...]) -> None:
    if _form(page) != form:
        raise InputError(
            f"{plane.path}: page {plane.page + 1} differs from the first in size, type or palette; make them alike"
        )


def _scan(source: Source) -> Image:
    path = source.path
    with tiff_pages.opened(path) as tiff:
        offsets, thumbnails = tiff_pages.page_offsets(tiff)
        pages = [n for n, offset in enumerate(offsets) if offset not in thumbnails] or list(range(len(offsets)))
        if tiff.is_ome:
            stacks = ome.stacks(path, tiff, pages, len(offsets), source.is_slice)
        else:
            stacks = tiff_stacks.stacks(path, tiff, pages, offsets, source.is_slice)
        stack, sample = _chosen(source, stacks, _channels(path, tiff_pages.page_at(tiff, offsets[pages[0]])))
        own = [plane for plane in stack.planes if plane.path == path and plane.page < len(offsets)]
        first = _page(path, offsets, tiff, own[0] if own else Plane(path, pages[0]))
        form, palette = _form(first), tiff_pages.palette(first)
        if len(own) > 1:
            _require_alike(own[-1], _page(path, offsets, tiff, own[-1]), form)
        headerless = any(plane.path == path and plane.page >= len(offsets) for plane in stack.planes)
        notes = [*stack.notes, *_page_notes(path.name, first, palette)]
        surplus = tiff.filehandle.size - first.dataoffsets[0] - first.nbytes
        if len(offsets) == 1 and not headerless and surplus > max(first.nbytes, _MOST_METADATA):
            notes.append(f"{path.name} has {surplus} bytes after its only page; check that it is not meant as a stack")
    if len(pages) < len(offsets):
        notes.append(f"{path.name} has {len(offsets) - len(pages)} thumbnails or masks, which are left out")

    layers = len(stack.planes) * first.imagedepth
    shape: tuple[int, ...] = (first.imagelength, first.imagewidth)
    if layers > 1 or (stack.is_volume and not source.is_slice):
        shape = (layers, *shape)
    axes = stack.axes if len(shape) == 3 else stack.axes.replace("z", "")
    edges = stack.spacing(path.name, "zyx").edges if len(shape) == 2 and "z" in stack.steps else None
    return Image(
        shape,
        _Pages(shape, stack.planes, path, offsets, form, sample, headerless),
        str(path),
        axes=axes,
        palette=palette,
        coloured=sample is None,
        pixel_type=tiff_pages.pixel_type(first),
        thickness=edges[0] if edges else None,
        files=tuple(dict.fromkeys(plane.path for plane in stack.planes)),
        **stack.spacing(path.name, axes).details(*notes),
    )


def _channels(path: Path, page: Any) -> list[int | None]:
    """The samples of a pixel that could be its label; None stands for its colour."""
    if tiff_pages.is_coloured(page):
        return [None]
    if page.photometric not in (_PHOTOMETRIC.MINISBLACK, _PHOTOMETRIC.MINISWHITE, _PHOTOMETRIC.PALETTE):
        kind = getattr(page.photometric, "name", page.photometric)
        raise InputError(f"{path} has the colour space {kind}; save it in grey levels or RGB")
    alphas = sum(extra in _ALPHA for extra in page.extrasamples)
    return list(range(max(page.samplesperpixel - alphas, 1)))


def _chosen(source: Source, stacks: dict[str, Stack], samples: list[int | None]) -> tuple[Stack, int | None]:
    """The stack and the sample that ``dataset`` names, or the only ones."""
    path = source.path
    choices = {
        f"{name}/{tiff_stacks.part_name('C', number)}".strip("/") if len(samples) > 1 else name: (stack, sample)
        for name, stack in stacks.items()
        for number, sample in enumerate(samples)
    }
    names = list(choices)
    listing = ", ".join(names if len(names) <= 6 else [*names[:4], "...", names[-1]])
    if len(choices) == 1:
        stack, sample = choices[names[0]]
        return stack.noted(*source.unused_dataset_notes()), sample
    if source.dataset is not None:
        wanted = re.sub(r"[\s_]", "", source.dataset.lower()).strip("/")
        if wanted not in choices:
            raise InputError(f"{path} has no dataset {source.dataset!r}; choose among {listing}")
        return choices[wanted]

    kinds = list(dict.fromkeys(re.findall("[a-z]+", " ".join(names))))
    # Writers often call the slices of a stack its channels or times, or append a stack in parts.
    is_flat = all(len(stack.planes) == 1 for stack in stacks.values())
    may_be_slices = len(kinds) == len(samples) == 1 and (is_flat or kinds == ["image"])
    if may_be_slices and source.axes is not None:
        planes = [plane for stack in stacks.values() for plane in stack.planes]
        stack = dataclasses.replace(stacks[names[0]], planes=planes)
        return stack.noted(f"the {kinds[0]}s of {path.name} are read as slices, since axes is set"), samples[0]
    what = " and ".join(f"{kind}s" for kind in kinds)
    found = f"holds several {what}" if is_flat or kinds == ["image"] else f"is a hyperstack with several {what}"
    otherwise = ', or set axes = "zyx" if they are really the slices of one stack' if may_be_slices else ""
    raise InputError(f"{path} {found}; set microstructure.dataset to one of {listing}{otherwise}")


def _page_notes(name: str, page: Any, palette: dict[int, int] | None) -> list[str]:
    notes = list(orientation_notes(name, int(page.tags.valueof("Orientation", 1))))
    coloured = tiff_pages.is_coloured(page)
    if page.photometric == _PHOTOMETRIC.MINISWHITE:
        notes.append(f"{name} shows 0 as white; the labels are the stored values, so the highest is black")
    if page.photometric == _PHOTOMETRIC.PALETTE and palette:
        notes += palettes.palette_notes(name, palette)
    if page.compression in tiff_pages.JPEG:
        notes.append(f"{name} is compressed as JPEG, which changes values near edges; choose phases by range")
    if coloured and page.dtype.itemsize > 1:
        notes.append(f"{name} has {page.bitspersample}-bit colours, of which the top 8 bits are used")
    # tifffile takes an array of three or four slices for colours unless it is told otherwise.
    if coloured and page.shaped_description:
        notes.append(
            f"{name} is read as colours; if its {page.samplesperpixel} samples are layers of the image, "
            "write it with photometric='minisblack'"
        )
    if any(extra in _ALPHA for extra in page.extrasamples) or (coloured and page.samplesperpixel > 3):
        notes.append(f"{name} has an alpha channel, which is ignored")
    return notes
