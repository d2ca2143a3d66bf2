"""Reads what ``scale`` and ``directions`` give to each voxel. Boxes are indexed [x, y(, z)]."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from rpm_hpc.errors import InputError
from rpm_hpc.materials.composites import Composites
from rpm_hpc.materials.table import MaterialTable
from rpm_hpc.microstructure.assignment import Assignment, row_type
from rpm_hpc.microstructure.image import Image, slabs
from rpm_hpc.microstructure.vector_fields import vector_field
from rpm_hpc.operators.variation import Layout, Variation
from rpm_hpc.parallel.communicator import Communicator
from rpm_hpc.parallel.decomposition import PIECE_VOXELS, Box, Decomposition, shifted

# In a 2D cell, a vector may lean out of the plane by this angle.
_PLANE_TOLERANCE = 1e-6
# A survey holds the rows of an image up to this size, to find the voxels that lack a direction.
_SURVEYED_VOXELS = 1 << 27


@dataclass(frozen=True, eq=False)
class Block:
    """A rank's ``rows`` [z, y, x] in ``table`` and their ``variation``, and how many voxels each row has in all.

    The table has the materials that the image holds, and then any kinds of composite voxel.

    Attributes
    ----------
    present : the row of each of those materials in the assignment
    volumes : the volume of each of them, in voxels
    grains_merged : whether a composite voxel's main grain stands for the other grains of its phase
    """

    rows: NDArray
    variation: Variation
    table: MaterialTable
    counts: NDArray
    present: NDArray
    volumes: NDArray
    composites: Composites | None = None
    grains_merged: bool = False


class VoxelData:
    """Reads the voxels of an ``assignment``, whose rows are those of ``table``. Creating it reads only headers."""

    def __init__(self, assignment: Assignment, table: MaterialTable) -> None:
        self._assignment, self._table, self._image = assignment, table, assignment.image
        self._fields: dict[int, Image] = {}
        for index, phase in enumerate(assignment.phases):
            if phase.material.directions is not None:
                try:
                    self._fields[index] = vector_field(phase.material.directions, self._image)
                except InputError as error:
                    raise InputError(f"{self._named(index)}: {error}") from None
        self.layout = Layout.of([phase.material for phase in assignment.phases], len(self._image.shape))

    def read(self, grid: Decomposition) -> Block:
        """Read this rank's block of the grid. Collective."""
        variation = Variation.blank(self.layout, grid.padded().local_shape)
        box = grid.block[::-1][: len(grid.shape)]
        rows: NDArray = np.zeros(grid.local_shape, row_type(len(self._table.stiffness)))
        by_xyz = rows.T if len(grid.shape) == 3 or grid.idle else rows[0].T
        counts, least, most = self._count(grid.comm, [box], by_xyz, variation)
        if self.layout.scaled:  # the table takes each row's largest factor
            for piece in grid.pieces():
                variation.values[0][piece] /= most[rows[piece]]
        self._read_directions(grid.comm, box, by_xyz, variation)
        present = np.flatnonzero(counts)
        if len(present) < len(counts):
            rows = (np.cumsum(counts > 0) - 1).astype(row_type(len(present)))[rows]
        table = self._table.scaled(least, most).rows(present)
        return Block(rows, variation, table, counts[present], present, volumes=counts[present])

    def survey(self) -> tuple[MaterialTable, NDArray]:
        """The table and each row's number of voxels in a sample of the image, which is checked as in :meth:`read`."""
        image, comm = self._image, Communicator()
        rows: NDArray | None = None
        if self._fields and math.prod(image.shape) <= _SURVEYED_VOXELS:
            rows = np.zeros(image.shape, row_type(len(self._table.stiffness)))
        counts, least, most = self._count(comm, image.sample(), rows, None)
        if rows is not None:
            self._read_directions(comm, image.whole, rows, None)
        return self._table.scaled(least, most), counts

    def _count(
        self, comm: Communicator, boxes: Sequence[Box], rows: NDArray | None, variation: Variation | None
    ) -> tuple[NDArray, NDArray, NDArray]:
        """Each row's number of voxels, and its least and largest factor. One box fills ``rows`` and ``variation``."""
        size = len(self._table.stiffness)
        if not self.layout.scaled:
            return self._assignment.count(comm, boxes, rows), np.ones(size), np.ones(size)
        least, most = np.full(size, np.inf), np.zeros(size)

        def take(whole: Box, values: NDArray, found: NDArray) -> None:
            for part in slabs(whole, PIECE_VOXELS):
                within = shifted(part, whole, -1)
                factors = self._assignment.factors_of(values[within], found[within])
                np.minimum.at(least, found[within].ravel(), factors.ravel())
                np.maximum.at(most, found[within].ravel(), factors.ravel())
                if variation is not None:
                    variation.set_factors(stored_index(shifted(part, boxes[0], -1)), factors.T)

        counts = self._assignment.count(comm, boxes, rows, take)
        return counts, np.where(counts > 0, comm.min(least), 1), np.where(counts > 0, comm.max(most), 1)

    def _read_directions(self, comm: Communicator, box: Box, rows: NDArray, variation: Variation | None) -> None:
        for index, field in self._fields.items():
            reader = _Directions(box, rows, (self._assignment.row_phase == index) & self._table.solid, variation)
            with comm.profile.part("io"):
                field.deliver(comm, (*box, slice(0, field.shape[-1])), reader.take)
            if count := int(comm.sum(reader.faults)):
                place, vector = comm.combine(reader.first_fault, min)
                raise InputError(f"{self._named(index)}: directions: {_fault(field, place, vector, count)}")

    def _named(self, index: int) -> str:
        return f"phase {index + 1} ({self._assignment.phases[index].name})"


@dataclass
class _Directions:
    """Takes the pieces of a field, for the voxels of a ``box`` whose ``rows`` are ``wanted``."""

    box: Box
    rows: NDArray
    wanted: NDArray
    variation: Variation | None
    faults: int = 0
    #: The place and the value of the first unusable vector.
    first_fault: tuple[list[float], list[float]] = dataclasses.field(default_factory=lambda: ([math.inf], []))

    def take(self, whole: Box, values: NDArray) -> None:
        dimension = len(self.box)
        for part in slabs(whole, PIECE_VOXELS):
            local = shifted(part, self.box, -1)
            chosen = np.nonzero(self.wanted[self.rows[local]])
            vectors = values[shifted(part, whole, -1)][chosen].astype(float)
            size = abs(vectors[:, :dimension]).max(axis=1)
            in_plane = abs(vectors[:, dimension:]).sum(axis=1) <= _PLANE_TOLERANCE * size
            if (bad := np.flatnonzero(~((size > 0) & np.isfinite(size) & in_plane))).size:
                place = [float(along[bad[0]] + run.start) for along, run in zip(chosen, part)]
                self.faults += bad.size
                self.first_fault = min(self.first_fault, (place, vectors[bad[0]].tolist()))
            elif self.variation is not None:
                where = stored_index([along + run.start for along, run in zip(chosen, local)])
                self.variation.set_directions(where, vectors[:, :dimension])


def stored_index(index: Sequence[slice | NDArray]) -> tuple[slice | NDArray | int, ...]:
    """An index into [z, y, x] from one into [x, y(, z)]."""
    return (*index, 0)[2::-1]


def _fault(field: Image, place: list[float], vector: list[float], count: int) -> str:
    for _, window in field.crops:
        place = [at + run.start for at, run in zip(place, window)]
    where = ", ".join(f"{axis} = {at:.0f}" for axis, at in zip("xyz", place))
    others = f", and no usable one at {count - 1:,} more of its voxels" if count > 1 else ""
    remedy = "give each a direction, or leave those voxels to another phase"
    if np.isfinite(vector).all() and any(vector):
        remedy = "in a 2D cell, directions must lie in the x-y plane"
    return (
        f"{field.description} has the vector ({', '.join(f'{entry + 0.0:g}' for entry in vector)}) inside this phase, "
        f"at {where} (counted from 0{', before the crop' if field.crops else ''}){others}; {remedy}"
    )
