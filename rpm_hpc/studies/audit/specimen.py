"""A cell before it is read, and the changes that an audit makes to it."""

from __future__ import annotations

import dataclasses
import functools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from rpm_hpc.cell.arguments import CellOptions
from rpm_hpc.cell.cell import Cell, physics_of
from rpm_hpc.loading.loads import Load
from rpm_hpc.materials.table import MaterialTable
from rpm_hpc.microstructure.assignment import Assignment, Phase
from rpm_hpc.microstructure.binning.coarse_grid import CoarseGrid
from rpm_hpc.microstructure.image import Image, Pieces, in_slabs
from rpm_hpc.microstructure.vector_fields import vector_field
from rpm_hpc.operators.boundary import Boundary
from rpm_hpc.parallel.communicator import Communicator
from rpm_hpc.parallel.decomposition import PIECE_VOXELS, Box, box_shape, shifted
from rpm_hpc.parallel.process_grid import Layout
from rpm_hpc.physics import Physics
from rpm_hpc.report.layout import boundary_words

# An image that is no larger than a reader's piece is read once, and not for each solve.
_HELD_VALUES = 16 * PIECE_VOXELS


@dataclass(frozen=True, eq=False)
class Specimen:
    """The arguments of a :class:`Cell`. ``changes`` say in words how it differs from the case's, and identify it."""

    image: Image
    phases: Sequence[Phase]
    options: CellOptions
    changes: tuple[str, ...] = ()

    @property
    def boundary(self) -> Boundary:
        return self.options.boundary

    @property
    def bin(self) -> int:
        return self.options.bin

    @property
    def physics(self) -> Physics:
        return physics_of(self.phases, len(self.image.shape))

    @property
    def shape(self) -> tuple[int, ...]:
        """The grid that is solved."""
        return CoarseGrid(self.image.shape, self.bin).shape

    @property
    def loads(self) -> list[Load]:
        """The unit loads that the moduli along the axes need: all but the shears that a mirror uncouples."""
        loads = Load.units(self.physics, thermal=False, boundary=self.boundary)
        if self.physics.primal.order == 1:
            return loads
        coupled = self.boundary.symmetries(self.physics)[0].components
        return [load for load in loads if load.strain[coupled].any()]

    def cell(self, comm: Communicator, layout: Layout) -> Cell:
        """Read the voxels. Collective."""
        return Cell(self.image, self.phases, **vars(self.options), comm=comm, decomposition=layout)

    def contents(self, comm: Communicator) -> tuple[bool, bool]:
        """Whether any voxel is solid, and whether any lies inside the sample. Collective."""
        table = MaterialTable.of([phase.material for phase in self.phases], self.physics, self.options.plane)
        assignment = Assignment(self.phases, self.image)
        counts = comm.on_root(lambda: assignment.count(Communicator(), [self.image.whole]))
        inside = any(not self.phases[index].outside for index in np.unique(assignment.row_phase[counts > 0]))
        return bool(table.solid[counts > 0].any()), inside

    def held(self, comm: Communicator) -> Specimen:
        """The same specimen, with its image in memory if that is small. Collective."""
        return self._viewed(functools.partial(_held, comm))

    def cropped(self, window: Sequence[tuple[int, int]]) -> Specimen:
        """The part within half-open ranges of the image's voxels."""
        viewed = self._viewed(lambda image: image.cropped([*window, *((0, n) for n in image.shape[len(window) :])]))
        return viewed.changed(f"crop {[list(run) for run in window]}")

    def cut(self, parts: int) -> Specimen:
        """The same geometry, with each of the image's voxels cut into so many ``parts`` along each axis."""
        if parts == 1:
            return self
        # Nothing varies across a single periodic layer.
        faces = zip(self.image.shape, self.boundary)
        shape = [1 if length == 1 and kind == "periodic" else length * parts for length, kind in faces]
        return self._resampled(shape, f"voxels cut in {parts}")

    def thinned(self, factor: int) -> Specimen:
        """Keep one of every ``factor`` voxels of the image along each axis."""
        return self._resampled([math.ceil(length / factor) for length in self.image.shape], f"thinned {factor}-fold")

    def binned(self, factor: int) -> Specimen:
        """Merge ``factor`` voxels of the image along each axis into a composite voxel."""
        return self if factor == self.bin else self.changed(f"bin {factor}", bin=factor)

    def bounded(self, boundary: Sequence[str]) -> Specimen:
        if tuple(boundary) == self.boundary:
            return self
        return self.changed(boundary_words(boundary), boundary=Boundary(boundary))

    def changed(self, words: str, **options: Any) -> Specimen:
        """Note a change in ``words``, and take any other ``options``."""
        changed = dataclasses.replace(self.options, **options)
        return dataclasses.replace(self, options=changed, changes=(*self.changes, words))

    def _resampled(self, shape: list[int], words: str) -> Specimen:
        spacing = tuple(edge * old / new for edge, old, new in zip(self.options.spacing, self.image.shape, shape))
        return self._viewed(functools.partial(_nearest, shape)).changed(words, spacing=spacing)

    def _viewed(self, view: Callable[[Image], Image]) -> Specimen:
        """Apply ``view`` to all that has a value per voxel. A field of directions has one more axis."""
        image = dataclasses.replace(view(self.image), crops=())  # or the directions would be cropped once more
        phases = list(self.phases)
        for index, phase in enumerate(phases):
            if phase.material.directions is not None:
                directions = view(vector_field(phase.material.directions, self.image))
                material = dataclasses.replace(phase.material, directions=directions)
                phases[index] = dataclasses.replace(phase, material=material)
        return dataclasses.replace(self, image=image, phases=phases)


def _held(comm: Communicator, image: Image) -> Image:
    if math.prod(image.shape) > _HELD_VALUES:
        return image
    return dataclasses.replace(image, pieces=in_slabs(comm.on_root(image.array).__getitem__), streamed=False)


def _nearest(shape: Sequence[int], image: Image) -> Image:
    """The values at the centres of another grid's voxels."""
    shape = (*shape, *image.shape[len(shape) :])
    sources = [(2 * np.arange(new) + 1) * old // (2 * new) for new, old in zip(shape, image.shape)]

    def pieces(box: Box) -> Pieces:
        wanted = [along[run] for along, run in zip(sources, box)]
        for part, values in image.pieces(tuple(slice(int(at[0]), int(at[-1]) + 1) for at in wanted)):
            runs = tuple(slice(*np.searchsorted(at, (run.start, run.stop)).tolist()) for at, run in zip(wanted, part))
            if min(box_shape(runs)):
                taken = [at[run] - source.start for at, run, source in zip(wanted, runs, part)]
                yield shifted(runs, box), values[np.ix_(*taken)]

    return dataclasses.replace(image, shape=shape, pieces=pieces)
