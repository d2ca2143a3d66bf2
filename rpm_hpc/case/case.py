"""A case file as validated objects."""

from __future__ import annotations

import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

from pydantic import Field, ValidationInfo, field_validator

from rpm_hpc import limits
from rpm_hpc.case import placeholders
from rpm_hpc.case.document import Overrides, locate, namesake_notes, read_document
from rpm_hpc.case.microstructure import MicrostructureTable
from rpm_hpc.case.phases import PhaseReader
from rpm_hpc.case.units import read_units
from rpm_hpc.cell import footprint
from rpm_hpc.cell.cell import Cell
from rpm_hpc.errors import InputError
from rpm_hpc.fields.catalogue import field_name
from rpm_hpc.loading.loads import Load, refuse_laws
from rpm_hpc.materials.table import PLANES, MaterialTable
from rpm_hpc.microstructure.assignment import Phase
from rpm_hpc.microstructure.binning.coarse_grid import CoarseGrid
from rpm_hpc.microstructure.binning.refusals import refuse_directions, refuse_steps
from rpm_hpc.microstructure.generators.generator import Generator
from rpm_hpc.microstructure.image import Image
from rpm_hpc.microstructure.readers import open_image
from rpm_hpc.operators.boundary import Boundary
from rpm_hpc.operators.variation import Layout
from rpm_hpc.parallel import process_grid
from rpm_hpc.parallel.communicator import Communicator
from rpm_hpc.physics import PHYSICS, Physics, physics_named
from rpm_hpc.problem.choice import Choice
from rpm_hpc.problem.problem import parts_of
from rpm_hpc.problem.settings import Settings
from rpm_hpc.validation import Count, Positive, Table, one_of, validated

if TYPE_CHECKING:
    from rpm_hpc.case.path_case import Steps


class _Document(Table):
    physics: Annotated[str, one_of(PHYSICS)] = "elasticity"
    plane: Annotated[str, one_of(PLANES)] = "strain"
    units: Any = Field(default_factory=dict)
    microstructure: Any
    phase: Annotated[list[Any] | dict[str, Any], Field(min_length=1, description="a [[phase]] table for each material")]
    load: Annotated[list[Any] | dict[str, Any], Field(description="[[load]] tables")] = Field(default_factory=list)
    step: Annotated[list[Any] | dict[str, Any], Field(description="[[step]] tables")] = Field(default_factory=list)
    solver: Any = Field(default_factory=dict)
    output: Any = Field(default_factory=dict)

    @field_validator("phase", "load")
    @classmethod
    def _within_limit(cls, tables: Any, info: ValidationInfo) -> Any:
        (limits.PHASES if info.field_name == "phase" else limits.LOADS).check(len(_listed(tables)))
        return tables


class Output(Table):
    file: str | None = None
    fields: list[str] | None = None
    increments: Annotated[
        Annotated[list[Count], Field(min_length=1)] | Literal["all"] | None,
        Field(description='a list of increments, counted from 1, or "all"'),
    ] = None
    checkpoint_seconds: Positive = 600


@dataclass(frozen=True, eq=False)
class Case:
    """Everything in a case file. The image's header has been read, but not its voxels.

    Attributes
    ----------
    phase_tables : each phase's keys, as they were given
    units : the labels of the user's units, by quantity
    loads : the case's own, or the unit loads where ``tensor`` asks for the effective tensor
    steps : None unless it has some; it then has no loads
    inputs : the files and folders that the case reads
    notes : what was assumed about the phases, for the user to check
    """

    path: Path
    text: str
    image: Image
    generator: Generator | None
    cropped: bool
    spacing: list[float] | None
    physics: Physics
    plane: str
    boundary: Boundary
    phases: list[Phase]
    phase_tables: list[dict[str, Any]]
    units: dict[str, str]
    loads: list[Load]
    tensor: bool
    settings: Settings
    output: Output
    fields: list[str]
    inputs: list[Path]
    notes: list[str]
    steps: Steps | None = None
    bin: int = 1

    @property
    def coarse(self) -> CoarseGrid:
        return CoarseGrid(self.image.shape, self.bin)

    @property
    def shape(self) -> tuple[int, ...]:
        """Of the grid that is solved: the image's, after any binning."""
        return self.coarse.shape

    @property
    def layout(self) -> Layout:
        return Layout.of([phase.material for phase in self.phases], self.physics.dimension)

    @classmethod
    def read(cls, case: str | os.PathLike[str], overrides: Overrides = (), opened: Image | None = None) -> Case:
        """From a path or an example's name. ``opened`` is its :func:`opened_image`, if that is at hand."""
        path = locate(case)
        with placed(path):
            keys, text = read_document(path, overrides)
            document = validated(_Document, keys, "")
            micro = validated(MicrostructureTable, document.microstructure, "microstructure")
            settings = validated(Settings, document.solver, "solver")
            output = validated(Output, document.output, "output")
            source = micro.source(path.parent)
            image, generator = micro.image(source, opened)
            physics = physics_named(document.physics, len(image.shape))
            boundary = Boundary.of(micro.boundary, physics.dimension, "microstructure.boundary")
            reader = PhaseReader(path.parent, physics.name, physics.dimension, generator, source)
            phases = reader.phases(_listed(document.phase), image)
            units, unit_notes = read_units(document.units, physics, "" if micro.spacing else image.unit)
            expands = any(phase.material.expansion is not None for phase in phases)
            loads = [
                Load.of(physics, table, expands, f"load {n}", boundary)
                for n, table in enumerate(_listed(document.load), 1)
            ]
            factor = CoarseGrid.of(image.shape, micro.bin, "microstructure.bin").bin
            refuse_directions(phases, factor)
            if document.step:
                refuse_steps(factor)
            steps = _steps(document, path.parent, physics, boundary, phases, output)
            solved = [] if steps else loads or Load.units(physics, expands, boundary)
            fields = steps.fields if steps else _fields(physics, output)
        return cls(
            path=path,
            text=text,
            image=image,
            generator=generator,
            cropped=micro.crop is not None,
            spacing=micro.spacing,
            physics=physics,
            plane=document.plane,
            boundary=boundary,
            phases=phases,
            phase_tables=_listed(document.phase),
            units=units,
            loads=solved,
            tensor=not loads and not steps,
            settings=settings,
            output=output,
            fields=fields,
            inputs=[path, *image.files, *reader.files, *(steps.files if steps else [])],
            notes=[*namesake_notes(case, path), *reader.notes, *placeholders.notes(text, phases), *unit_notes],
            steps=steps,
            bin=factor,
        )

    def cell(self, comm: Communicator, layout: process_grid.Layout | None = None) -> Cell:
        """Read the voxels. Collective."""
        with placed(self.path):
            layout = layout or self.settings.decomposition or "auto"
            return Cell(
                self.image,
                self.phases,
                spacing=self.spacing,
                plane=self.plane,
                boundary=self.boundary,
                bin=self.bin,
                comm=comm,
                decomposition=layout,
            )

    def plan(
        self, ranks: int, table: MaterialTable | None = None, fractions: Sequence[float] = ()
    ) -> tuple[tuple[int, int], Choice, int]:
        """The process grid, the choices and the bytes per voxel on ``ranks`` ranks.

        Without the cell's ``table``, every phase is taken to be present. Without the phases' ``fractions``, the state
        of their laws is not counted.
        """
        shape = self.shape
        with placed(self.path):
            table = table or MaterialTable.of([phase.material for phase in self.phases], self.physics, self.plane)
            if not table.solid.any():
                raise InputError("every phase is void, so there is nothing to solve; give one a material")
            grid = process_grid.choose(shape, ranks, self.settings.decomposition or "auto")
            if self.steps:
                chosen = self.steps.choice(self.settings, table, shape, self.plane, self.boundary)
                per_voxel = chosen.voxel_bytes(self.physics, shape, grid, self.steps.states(fractions))
                return grid, Choice.of(chosen.settings, table, shape, [], self.boundary), per_voxel
            choice = Choice.of(self.settings, table, shape, self.loads, self.boundary)
        parts = len(parts_of(self.loads, self.boundary, self.physics))
        per_voxel = footprint.voxel_bytes(
            self.physics, self.settings, choice, shape, grid, parts, self.tensor, self.layout, self.bin
        )
        return grid, choice, per_voxel

    def memory_advice(self, per_voxel: int) -> footprint.Advice | None:
        """What binning could do for a lack of memory. It does not serve steps."""
        return None if self.steps else footprint.bin_advice(self.coarse, self.layout, per_voxel)


@contextmanager
def placed(path: Path) -> Iterator[None]:
    """Start the message of any bad input with the case file's name."""
    try:
        yield
    except InputError as error:
        raise InputError(str(error) if str(error).startswith(str(path)) else f"{path}: {error}") from None


def _listed(tables: list[Any] | dict[str, Any]) -> list[Any]:
    return [tables] if isinstance(tables, dict) else tables


def _steps(
    document: _Document, folder: Path, physics: Physics, boundary: Boundary, phases: list[Phase], output: Output
) -> Steps | None:
    if not document.step:
        refuse_laws(phases)
        if output.increments is not None:
            raise InputError("output.increments is for a case with [[step]] tables; remove it")
        return None
    if document.load:
        raise InputError("[[step]] tables follow each other, and [[load]] tables are independent; keep one kind")
    from rpm_hpc.case.path_case import Steps  # linear cases start without the laws

    return Steps.read(_listed(document.step), folder, physics, boundary, phases, output)


def _fields(physics: Physics, output: Output) -> list[str]:
    names = [physics.words["strain"], physics.words["stress"]] if output.fields is None else output.fields
    return list(dict.fromkeys(field_name(physics, name, "output.fields") for name in names))


def opened_image(case: str | os.PathLike[str], overrides: Overrides = ()) -> Image | None:
    """The case's image file, uncropped; None if it has none. One rank opens it for all, as its header may be long."""
    path = locate(case)
    with placed(path):
        document = validated(_Document, read_document(path, overrides)[0], "")
        source = validated(MicrostructureTable, document.microstructure, "microstructure").source(path.parent)
        return None if source is None else open_image(source)
