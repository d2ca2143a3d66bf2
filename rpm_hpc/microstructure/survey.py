"""What an image holds: a few labels, many grains, or grey levels."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from rpm_hpc.errors import InputError
from rpm_hpc.microstructure.image import GREY, Image, clipped
from rpm_hpc.parallel.decomposition import Box, box_shape, shifted

_MOST_DISTINCT = 1 << 20
_SECTIONS = 3
_SECTION_EDGE = 768

# So few values are labels whatever their structure; up to the second number, they are unless they form ramps.
_SURELY_LABELS = 7
_LIKELY_LABELS = 16
_MOST_SCATTERED_LABELS = 64
# A periodic grain may be cut into four parts by a section's edges.
_MOST_PARTS_OF_A_GRAIN = 4
# Patches that are n voxels across have a flatness of about 1 - 1/n.
_FLAT_GRAINS = 0.3
_FLAT_PATCHES = 0.7
_RAMPS = 0.6


@dataclass(frozen=True)
class Structure:
    """How values are arranged in a few sections. Medians are over the values, so that no background dominates.

    Attributes
    ----------
    flatness : the median share of a value's neighbours that are equal to it
    parts : the median number of separate regions that a value has in a section
    ramps : among unequal neighbours, the share whose values follow each other in the sorted list of values
    """

    flatness: float
    parts: float
    ramps: float

    @classmethod
    def of(cls, sections: list[NDArray], values: NDArray) -> Structure:
        from scipy.sparse import coo_array, csgraph

        flatness, parts, steps = [], [], []
        for section in map(_unenlarged, sections):
            ranks = np.searchsorted(values, section)
            present, local = np.unique(ranks, return_inverse=True)
            local, places = local.ravel(), np.arange(section.size).reshape(section.shape)
            along, links = [], []
            for lines in (lines for lines in (places, places.T) if len(lines) > 1):
                here, there = lines[:-1].ravel(), lines[1:].ravel()
                equal = local[here] == local[there]
                ends = np.append(local[here], local[there])
                along.append(np.bincount(ends, np.tile(equal, 2)) / np.bincount(ends))
                links.append(np.stack([here[equal], there[equal]]))
                steps.append(abs(ranks.ravel()[here[~equal]] - ranks.ravel()[there[~equal]]))
            if not links:
                return cls(flatness=1, parts=1, ramps=0)
            # The lesser of the two directions counts, since an extruded picture is flat along one, whatever it shows.
            flatness.append(np.min(along, axis=0))
            joined = np.hstack(links)
            graph = coo_array((np.ones(joined.shape[1], bool), joined), shape=(section.size, section.size))
            regions = csgraph.connected_components(graph, directed=False)[1]
            parts.append(np.bincount(local[np.unique(regions, return_index=True)[1]], minlength=len(present)))
        jumps = np.concatenate(steps)
        return cls(
            flatness=float(np.median(np.concatenate(flatness))),
            parts=float(np.median(np.concatenate(parts))),
            ramps=np.count_nonzero(jumps == 1) / max(len(jumps), 1),
        )


@dataclass(frozen=True, eq=False)
class Survey:
    """Sorted ``values`` and their ``counts``, and a few 2D ``sections``. Very many close values are merged."""

    values: NDArray
    counts: NDArray
    sections: list[NDArray]
    coloured: bool

    @classmethod
    def of(cls, image: Image) -> Survey:
        values: NDArray = np.empty(0)
        counts = values
        for _, piece in (piece for box in image.sample() for piece in image.pieces(box)):
            found, number = np.unique(piece, return_counts=True)
            values, place = np.unique(np.append(values, found), return_inverse=True)
            counts = np.bincount(place, np.append(counts, number))
            if len(values) > _MOST_DISTINCT:
                starts = np.unique(np.linspace(0, len(values) - 1, _MOST_DISTINCT // 2).astype(int))
                values, counts = values[starts], np.add.reduceat(counts, starts)
        if not np.isfinite(values).all():
            raise InputError(f"{image.description} holds NaN or infinite values; replace them with a label")
        sections = _sections(image)
        if image.coloured and not np.any(values % GREY):
            return cls(values / GREY, counts, [section / GREY for section in sections], coloured=False)
        return cls(values, counts, sections, image.coloured)

    @property
    def fractions(self) -> NDArray:
        return self.counts / self.counts.sum()

    def guess(self) -> tuple[str, str]:
        """Whether the values are "labels" of phases, numbers of "grains" or "greys", and why."""
        count = len(self.values)
        if self.coloured:
            return "labels", "they are colours"
        if count <= _SURELY_LABELS:
            return "labels", f"there are only {count}"
        structure = Structure.of(self.sections, self.values)
        scattered = structure.parts > _MOST_PARTS_OF_A_GRAIN
        in_ramps = structure.ramps > _RAMPS
        if count <= _LIKELY_LABELS and not (in_ramps and structure.parts > 1):
            return "labels", f"there are only {count}"
        if in_ramps:
            return "greys", f"the {count} values change in small steps between neighbours"
        if not scattered and structure.flatness > _FLAT_GRAINS:
            return "grains", f"each of the {count} values fills one compact region"
        if structure.flatness > _FLAT_PATCHES:
            kind = "labels" if count <= _MOST_SCATTERED_LABELS else "grains"
            return kind, f"the {count} values fill regions with sharp borders"
        return "greys", f"the {count} values vary from voxel to voxel"


def _unenlarged(section: NDArray) -> NDArray:
    """The section without the copies of rows and columns that come from enlarging a scan two- or threefold."""
    for _ in range(2):
        changes = np.flatnonzero((section[1:] != section[:-1]).any(axis=1))
        factor = np.gcd.reduce(np.diff(changes))
        section = (section[::factor] if factor in (2, 3) else section).T
    return section


def _sections(image: Image) -> list[NDArray]:
    """The middle parts of a few evenly spaced layers: those in which the file is stored, unless they are narrow."""
    window = [slice(max(n - _SECTION_EDGE, 0) // 2, (n + min(n, _SECTION_EDGE)) // 2) for n in image.shape]
    boxes: list[Box] = [tuple(window)]
    if len(image.shape) == 3:
        across = "xyz".index(image.axes[0]) if image.axes else 2
        if min(image.shape) < min(image.shape[across], 16):
            across = int(np.argmin(image.shape))
        layers = {image.shape[across] * n // (_SECTIONS + 1) for n in range(1, _SECTIONS + 1)}
        boxes = [(*window[:across], slice(n, n + 1), *window[across + 1 :]) for n in sorted(layers)]
    sections = [np.empty(box_shape(box)) for box in boxes]
    for read in [image.whole] if image.streamed else boxes:
        for piece in image.pieces(read):
            for box, section in zip(boxes, sections):
                for part, values in clipped([piece], box):
                    section[shifted(part, box, -1)] = values
    return sections if len(image.shape) == 2 else [section.squeeze(across) for section in sections]
