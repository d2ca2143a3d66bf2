"""An image that is read a piece at a time. Boxes and arrays here are indexed [x, y(, z)]."""

from __future__ import annotations

import dataclasses
import functools
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

from rpm_hpc.errors import InputError
from rpm_hpc.parallel.communicator import Communicator
from rpm_hpc.parallel.decomposition import PIECE_VOXELS, Box, box_shape, overlap, shifted

Pieces = Iterator[tuple[Box, NDArray]]

#: The colour of grey level 1.
GREY = 0x010101

_SAMPLE_VOXELS = 1 << 28


@dataclass(frozen=True, repr=False)
class Image:
    """Labels or grey levels on a grid. ``numpy.asarray(image)`` reads them all.

    Attributes
    ----------
    pieces : gives bounded pieces that tile a box, each with its own box
    streamed : whether the file can only be read from its start, so that one rank should read for all
    spacing : the voxel's edges, if the source states them
    axes : the source's own axes, slowest first
    palette : the colour 0xRRGGBB of each value, where they have colours
    coloured : whether the values are themselves colours
    files : the files that it is read from
    notes : what was assumed about the source, for the user to check
    unit : the unit of ``spacing``, if the source names it
    thickness : the step along z that a 2D image states, as a slice of a stack
    pixel_type : how a picture stores a value, such as "8-bit"; the slices of a stack must agree in it
    crops : for each crop that led to it, in order, the shape before and the box that was kept
    """

    shape: tuple[int, ...]
    pieces: Callable[[Box], Pieces]
    description: str
    streamed: bool = False
    spacing: tuple[float, ...] | None = None
    axes: str = ""
    palette: Mapping[int, int] | None = None
    coloured: bool = False
    files: tuple[Path, ...] = ()
    notes: tuple[str, ...] = ()
    unit: str = ""
    thickness: float | None = None
    pixel_type: str = ""
    crops: tuple[tuple[tuple[int, ...], Box], ...] = ()

    @classmethod
    def of_array(cls, labels: ArrayLike, description: str = "array") -> Image:
        """An array, or anything that can be sliced like one, such as an HDF5 dataset."""
        array = labels if hasattr(labels, "shape") and hasattr(labels, "dtype") else np.asarray(labels)
        if len(array.shape) not in (2, 3) or 0 in array.shape or array.dtype.kind not in "biuf":
            raise InputError(f"labels must be a 2D or 3D array of numbers, not {array.dtype} of shape {array.shape}")
        return cls(array.shape, array_pieces(array), description)

    @property
    def whole(self) -> Box:
        return whole_box(self.shape)

    def noted(self, *notes: str) -> Image:
        """This image with further notes."""
        return dataclasses.replace(self, notes=(*self.notes, *notes))

    def mapped(self, function: Callable[[NDArray], NDArray]) -> Image:
        """The image whose values are ``function`` of this one's. It is applied to each piece as that is read."""
        return dataclasses.replace(self, pieces=lambda box: ((part, function(v)) for part, v in self.pieces(box)))

    def transposed(self, order: Sequence[int] | None = None) -> Image:
        """The image whose axis i is this one's ``order[i]``. By default the axes are reversed."""
        order = range(len(self.shape))[::-1] if order is None else order
        pieces = functools.partial(_transposed, self.pieces, tuple(order))
        spacing = self.spacing and tuple(self.spacing[axis] for axis in order)
        return dataclasses.replace(self, shape=tuple(self.shape[a] for a in order), pieces=pieces, spacing=spacing)

    def cropped(self, ranges: Sequence[Sequence[int]]) -> Image:
        """The part of the image that lies within one half-open range along each axis."""
        if len(ranges) != len(self.shape) or any(not 0 <= a < b <= n for (a, b), n in zip(ranges, self.shape)):
            raise InputError(
                f"microstructure.crop = {[list(pair) for pair in ranges]} is empty or does not fit the image; "
                f"give one [start, stop] per axis, within {[[0, n] for n in self.shape]}"
            )
        window = tuple(slice(a, b) for a, b in ranges)
        pieces = functools.partial(_cropped, self.pieces, window)
        crops = (*self.crops, (self.shape, window))
        return dataclasses.replace(self, shape=box_shape(window), pieces=pieces, crops=crops)

    def deliver(self, comm: Communicator, box: Box, take: Callable[[Box, NDArray], None]) -> None:
        """Hand this rank's ``box`` to ``take``, piece by piece. Collective."""
        if not self.streamed or comm.size == 1:
            with comm.together():
                for part, values in self.pieces(box) if math.prod(box_shape(box)) else ():
                    take(part, values)
            return
        stream = self.pieces(self.whole)
        while (piece := comm.on_root(lambda: next(stream, None))) is not None:
            with comm.together():
                for part, values in clipped([piece], box):
                    take(part, values)

    def sample(self) -> list[Box]:
        """The whole image, or evenly spaced layers of one that would take minutes to read."""
        step = 1 if self.streamed else math.ceil(math.prod(self.shape) / _SAMPLE_VOXELS)
        axis = "xyz".index(self.axes[0]) if self.axes else len(self.shape) - 1
        layers = [slice(n, n + 1) for n in range(step // 2 % self.shape[axis], self.shape[axis], step)]
        return [self.whole] if step == 1 else [(*self.whole[:axis], run, *self.whole[axis + 1 :]) for run in layers]

    def array(self) -> NDArray:
        """Read the whole image into one array."""
        pieces = self.pieces(self.whole)
        part, values = next(pieces)
        whole = np.empty(self.shape, values.dtype.newbyteorder("="))
        whole[part] = values
        for part, values in pieces:
            whole[part] = values
        return whole

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> NDArray:
        if copy is False:
            raise ValueError("an image must be read to become an array, so a copy cannot be avoided")
        return np.asarray(self.array(), dtype)

    def __repr__(self) -> str:
        spacing = f", spacing {self.spacing} {self.unit}".rstrip() if self.spacing else ""
        notes = "".join(f"; note: {note}" for note in self.notes)
        return f"<Image {' x '.join(map(str, self.shape))} from {self.description}{spacing}{notes}>"


def whole_box(shape: Sequence[int]) -> Box:
    return tuple(slice(0, length) for length in shape)


def slabs(box: Box, voxels: int = 16 * PIECE_VOXELS, multiple: int = 1) -> Iterator[Box]:
    """Cut a box along its first axis into bounded pieces, at whole multiples of ``multiple``."""
    step = max(1, voxels // math.prod(box_shape(box)[1:]) // multiple) * multiple
    for start in range(box[0].start // multiple * multiple, box[0].stop, step):
        yield (slice(max(start, box[0].start), min(start + step, box[0].stop)), *box[1:])


def in_slabs(read: Callable[[Box], NDArray], voxels: int = 16 * PIECE_VOXELS) -> Callable[[Box], Pieces]:
    """:attr:`Image.pieces` for a source that can read any box."""
    return functools.partial(_in_slabs, read, voxels)


def array_pieces(array: Any, voxels: int = 16 * PIECE_VOXELS) -> Callable[[Box], Pieces]:
    """:attr:`Image.pieces` for anything that can be sliced like an array."""
    return in_slabs(functools.partial(_part_of, array), voxels)


def clipped(pieces: Pieces | Sequence[tuple[Box, NDArray]], box: Box) -> Pieces:
    """The parts of ``pieces`` that lie in ``box``."""
    for part, values in pieces:
        if (shared := overlap(part, box)) is not None:
            yield shared, values[shifted(shared, part, -1)]


# These stand outside the functions that use them so that images can be pickled.


def _part_of(array: Any, box: Box) -> NDArray:
    return np.asarray(array[box])


def _in_slabs(read: Callable[[Box], NDArray], voxels: int, box: Box) -> Pieces:
    for part in slabs(box, voxels):
        yield part, read(part)


def _transposed(pieces: Callable[[Box], Pieces], order: tuple[int, ...], box: Box) -> Pieces:
    for part, values in pieces(tuple(box[axis] for axis in np.argsort(order))):
        yield tuple(part[axis] for axis in order), values.transpose(order)


def _cropped(pieces: Callable[[Box], Pieces], window: Box, box: Box) -> Pieces:
    for part, values in pieces(shifted(box, window)):
        yield shifted(part, window, -1), values
