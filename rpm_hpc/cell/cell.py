"""A cell: an image, its phases, its boundary, and the ranks that share it."""

from __future__ import annotations

import copy
import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from rpm_hpc.cell import footprint
from rpm_hpc.cell.arguments import checked_image, checked_layout, checked_phases, checked_spacing
from rpm_hpc.errors import Error, InputError, choice
from rpm_hpc.fields.solution_fields import Voxels
from rpm_hpc.materials.mixture import Mixture
from rpm_hpc.materials.phases import Material
from rpm_hpc.materials.table import PLANES, MaterialTable
from rpm_hpc.microstructure.assignment import Assignment, Phase
from rpm_hpc.microstructure.binning.coarse_grid import CoarseGrid
from rpm_hpc.microstructure.binning.reading import read_binned
from rpm_hpc.microstructure.binning.refusals import refuse_directions
from rpm_hpc.microstructure.image import Image, Pieces
from rpm_hpc.microstructure.voxel_data import Block, VoxelData
from rpm_hpc.operators.boundary import Boundary
from rpm_hpc.parallel import process_grid
from rpm_hpc.parallel.communicator import Communicator
from rpm_hpc.parallel.decomposition import Box, Decomposition
from rpm_hpc.physics import Physics, physics_named
from rpm_hpc.validation import shown


class Cell:
    """A 2D or 3D voxel microstructure. Collective. On one process it can be pickled.

    Parameters
    ----------
    labels : array [x, y] or [x, y, z]
        The whole image, the same on every rank. Each reads only its block, so a memory map or an
        HDF5 dataset need not fit in memory.
    phases : mapping
        The material of each label. A key may also be a tuple or a ``range`` of labels.
    spacing : sequence of float, optional
        Voxel edges along x, y(, z).
    plane : "strain" or "stress"
        For 2D elasticity.
    boundary : "periodic", "mirror", "clamped" or "free", or one of them per axis
    bin : int
        Merge so many voxels along each axis into one composite voxel. ``spacing`` is that of ``labels``.
    comm : mpi4py communicator, optional
        By default every process that was launched.
    decomposition : "auto", "slab", "pencil" or a process grid

    Attributes
    ----------
    shape, spacing : those of the grid that is solved, after any binning
    physics, phases, boundary, bin
    fractions : each phase's share of the sample; 0 for one that is outside it
    sample_share : the sample's share of the image
    block : this rank's slices of the image, along x, y(, z)
    """

    def __init__(
        self,
        labels: ArrayLike | Image,
        phases: Mapping[Any, Material] | Sequence[Phase],
        *,
        spacing: Sequence[float] | None = None,
        plane: str = "strain",
        boundary: str | Sequence[str] = "periodic",
        bin: int = 1,
        comm: Any = None,
        decomposition: process_grid.Layout = "auto",
    ) -> None:
        self.comm = Communicator.of(comm)
        with self.comm.together():
            self.image = checked_image(labels)
            self.coarse = CoarseGrid.of(self.image.shape, bin)
            self.shape, self.bin = self.coarse.shape, self.coarse.bin
            self.phases = checked_phases(phases)
            self.image_spacing = checked_spacing(self.image.spacing if spacing is None else spacing, len(self.shape))
            self.spacing = self.coarse.spacing(self.image_spacing)
            self.physics = physics_of(self.phases, len(self.shape))
            self.plane = choice("plane", plane, PLANES)
            self.boundary = Boundary.of(boundary, len(self.shape))
            layout = checked_layout(decomposition, "decomposition")
            table = MaterialTable.of([phase.material for phase in self.phases], self.physics, self.plane)
            assignment = Assignment(self.phases, self.image)
            refuse_directions(self.phases, self.bin)
            data = VoxelData(assignment, table)
        if not self.comm.agree(self.image.shape):
            raise InputError("labels: the shape differs between ranks; give every rank the whole image")
        if not self.comm.agree(self.bin):
            raise InputError("bin differs between ranks; give every rank the same")
        self.grid = Decomposition(self.comm, self.shape, layout, self.boundary.padding)
        advice = footprint.bin_advice(self.coarse, data.layout, footprint.usual_bytes(self.physics))
        per_voxel = footprint.material_bytes(data.layout, self.bin)
        footprint.require(self.comm, self.shape, self.grid.process_grid, per_voxel, advice)
        if self.bin == 1:
            block = data.read(self.grid)
        else:
            block = read_binned(assignment, table, self.coarse, self.spacing, self.grid)
        self._take(block, assignment)

    def _take(self, block: Block, assignment: Assignment) -> None:
        #: Each voxel's row in :attr:`table`, [z, y, x]. Materials that the image lacks get no row.
        self.rows = block.rows
        #: What sets each voxel apart from its row.
        self.variation = block.variation
        #: The rows of the materials, then those of any :attr:`composites`.
        self.table, self.composites = block.table, block.composites
        self.grains_merged = block.grains_merged
        own = np.arange(len(block.present))
        #: The material that fills each row's voxels, or most of each.
        self.row_material = own if block.composites is None else np.append(own, block.composites.main_rows)
        in_assignment = block.present[self.row_material]
        self.row_phase, self.row_label = assignment.row_phase[in_assignment], assignment.row_label[in_assignment]
        if not self.table.solid.any():
            raise InputError("every voxel is void, so there is nothing to solve; check the phases and the crop")
        outside = np.array([phase.outside for phase in self.phases])[self.row_phase]
        #: Which rows belong to the sample, wholly or in part.
        self.row_inside = ~outside | self.table.solid
        inside = np.where(outside[own], 0, block.volumes)
        #: Of the sample, in voxels.
        self.volume = float(inside.sum()) if outside.any() else self.grid.voxels
        self.sample_share = self.volume / self.grid.voxels
        self.row_fractions = np.where(self.row_inside, block.counts, 0) / self.volume
        #: The materials as they are in the image, before any are merged.
        self.materials = Mixture(self.table if self.bin == 1 else self.table.rows(own), inside / self.volume)
        self.fractions = np.bincount(self.row_phase[own], self.materials.fractions, len(self.phases))

    @property
    def block(self) -> tuple[slice, ...]:
        return self.grid.block[::-1][: len(self.shape)]

    @property
    def voxels(self) -> Voxels:
        return Voxels(self.grid, self.spacing, self.rows, self.table, self.row_phase, self.variation, self.composites)

    @property
    def definite(self) -> bool:
        """Whether the softest phase bounds the stiffness of every deformation from below.

        Beside voids and fluids it does not, nor between free faces, where a slender sample bends.
        """
        return bool(self.table.has_shear.all()) and not (self.physics.elastic and "free" in self.boundary)

    @property
    def firm(self) -> bool:
        """Whether the sample has neither pores nor fluids, which at a free face leave its place undefined."""
        return bool(self.table.has_shear[self.row_inside].all())

    @property
    def boundary_identity(self) -> str:
        """The boundary and the volume in words, for a checkpoint; empty for a periodic cell that fills its box."""
        if self.boundary.periodic and self.volume == self.grid.voxels:
            return ""
        return f"{' '.join(self.boundary)}, {self.volume:.14g} voxels"

    @property
    def nonlinear(self) -> list[Phase]:
        """The phases that have a law and some voxels."""
        return [phase for phase, share in zip(self.phases, self.fractions) if share and phase.material.behaviour]

    @property
    def expands(self) -> bool:
        """Whether any phase has a thermal expansion."""
        return self.physics.elastic and any(phase.material.expansion is not None for phase in self.phases)

    def cut(self, decomposition: process_grid.Layout) -> Cell:
        """This cell on another process grid, read again if that differs. Collective."""
        if process_grid.choose(self.shape, self.comm.size, decomposition) == self.grid.process_grid:
            return self
        return Cell(
            self.image,
            self.phases,
            spacing=self.image_spacing,
            plane=self.plane,
            boundary=self.boundary,
            bin=self.bin,
            comm=self.comm,
            decomposition=decomposition,
        )

    def __getstate__(self) -> dict[str, Any]:
        """The voxels' rows travel; MPI and the sources, which may be open files, stay behind."""
        if self.comm.size > 1:
            raise InputError(
                f"a cell that {self.comm.size} ranks share cannot be pickled, nor can its solutions; "
                "send their means and gathered fields, or make the cell with comm=MPI.COMM_SELF"
            )
        grid = copy.copy(self.grid)
        grid.comm = Communicator()
        image = dataclasses.replace(self.image, pieces=_not_carried)
        phases = [
            phase
            if phase.material.directions is None
            else dataclasses.replace(phase, material=dataclasses.replace(phase.material, directions=image))
            for phase in self.phases
        ]
        return vars(self) | {"comm": grid.comm, "grid": grid, "image": image, "phases": phases}

    def __copy__(self) -> Cell:
        """Unlike a pickle, a copy keeps the ranks and the source."""
        twin = object.__new__(type(self))
        vars(twin).update(vars(self))
        return twin

    def __repr__(self) -> str:
        phases = ", ".join(f"{phase.name} {share:.1%}" for phase, share in zip(self.phases[:8], self.fractions))
        binned = f" (bin {self.bin})" if self.bin > 1 else ""
        return f"<Cell {' x '.join(map(str, self.shape))}{binned}, {self.physics.name}: {phases}>"


def physics_of(phases: Sequence[Phase], dimension: int) -> Physics:
    """The physics that the phases' materials have constants for."""
    names = {phase.material.physics or "" for phase in phases} - {""}
    if len(names) > 1:
        raise InputError("phases: some are conductors and some are elastic; give all one physics")
    return physics_named(names.pop() if names else "elasticity", dimension)


def require_cell(cell: object) -> None:
    if not isinstance(cell, Cell):
        raise InputError(
            f"cell must be a Cell, not {shown(cell)}; make one with Cell(labels, phases), or give a case file to run()"
        )


def _not_carried(box: Box) -> Pieces:
    raise Error("a pickled cell does not carry the source of its image; make a new Cell to read that again")
