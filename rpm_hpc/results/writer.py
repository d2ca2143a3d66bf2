"""Writes the result file. Its layout is described in docs/result-format.md."""

import json
from collections.abc import Sequence
from pathlib import Path

import h5py
import numpy as np

from rpm_hpc.cell.cell import Cell
from rpm_hpc.cell.maps import map_types, map_values
from rpm_hpc.drivers.linear.solution import Solution
from rpm_hpc.errors import Error, InputError
from rpm_hpc.fields.catalogue import catalogue
from rpm_hpc.results.curve import csv_path, is_our_csv
from rpm_hpc.results.field_files import fields_folder, linked_files, remove_unused
from rpm_hpc.results.format import CONVENTIONS, stamp
from rpm_hpc.results.replacing import refuse_foreign, set_aside_if_converged
from rpm_hpc.results.xdmf import write_xdmf, xdmf_path
from rpm_hpc.storage import hdf5
from rpm_hpc.summary.plain import to_json
from rpm_hpc.summary.run import Summary


def field_type(real: str, tolerance: float) -> type:
    """Single precision holds all the digits that a single-precision solve to this tolerance has."""
    return np.float32 if real == "float32" and tolerance >= 1e-7 else np.float64


def dataset_names(cell: Cell, field: str) -> list[str]:
    """A field's datasets within a load's group: one per component."""
    return [f"{field}/{component}" for component in catalogue(cell.physics)[field]] or [field]


def write_result(
    path: Path,
    case_text: str,
    summary: Summary,
    solutions: Sequence[Solution],
    fields: Sequence[str],
    dtype: type,
) -> Path | None:
    """Write the result and its XDMF file. Collective.

    Returns the new name of a converged result at ``path`` that an unconverged one has moved aside, if any.
    """
    cell = solutions[0].cell

    def lay_out(file: h5py.File) -> None:
        describe_run(file, cell, case_text, summary)
        for index, solution in enumerate(solutions):
            _lay_out_load(file.create_group(f"loads/{index}"), solution, fields, dtype)

    kept: Path | None = None
    replaced: list[Path] = []

    def before_replacing(whole: Path) -> None:
        nonlocal kept
        refuse_foreign(path, "result")  # it may have appeared during the solve
        if not summary.converged:
            kept = set_aside_if_converged(path)
        replaced.extend(_companions_of_path(path))

    def finish() -> None:
        if replaced:
            remove_unused(replaced, path)
        write_views(path, kept)

    with hdf5.writing(cell.grid, path, lay_out, before_replacing) as writer, np.errstate(all="ignore"):
        write_maps(writer, cell)
        for index, solution in enumerate(solutions if fields else ()):
            for piece, computed in solution.fields.pieces(list(fields)):
                for field, components in computed.items():
                    for name, component in zip(dataset_names(cell, field), components):
                        writer.write(f"loads/{index}/fields/{name}", piece, component)
    cell.comm.on_root(finish)
    return cell.comm.broadcast(kept)


def _companions_of_path(result: Path) -> list[Path]:
    """The curve and the fields of ``result``, if it is a load path's. They would pass for those of its successor."""
    try:
        with h5py.File(result, "r", locking=False) as file:
            is_path = "curve" in file
        curves = [csv_path(result)] if is_path and csv_path(result).is_file() and is_our_csv(csv_path(result)) else []
    except OSError:  # there is none, or it is empty or damaged
        return []
    return [*curves, *linked_files(result, fields_folder(result))]


def write_views(path: Path, kept: Path | None) -> None:
    if kept is not None:
        write_xdmf(kept)
    try:
        refuse_foreign(xdmf_path(path), "XDMF file")
    except InputError as error:
        raise Error(f"{path} is whole, but {error}") from None
    write_xdmf(path)


def write_maps(writer: hdf5.Writer, cell: Cell) -> None:
    """Fill the maps that :func:`describe_run` has declared. Collective."""
    for name, dtype in map_types(cell).items():
        for piece in cell.grid.pieces():
            writer.write(name, piece, map_values(cell, name, piece).astype(dtype))


def describe_run(file: h5py.File, cell: Cell, case_text: str, summary: Summary) -> None:
    """Write what every result has, and declare its maps."""
    stamp(file, "result")
    file.attrs.update(converged=summary.converged, shape=cell.shape, spacing=cell.spacing, physics=cell.physics.name)
    file.attrs["conventions"] = json.dumps(CONVENTIONS)
    file["case"] = case_text
    file["summary"] = to_json(summary)
    if effective := summary.effective:
        file["effective/" + cell.physics.words["stiffness"]] = effective.stiffness
        file["effective"].attrs.update(error=effective.error, converged=effective.converged)
    for name, dtype in map_types(cell).items():
        hdf5.declare(file, name, cell.grid.extent, dtype)


def _lay_out_load(group: h5py.Group, solution: Solution, fields: Sequence[str], dtype: type) -> None:
    """Write a load's history and means, and declare its fields."""
    cell = solution.cell
    group.attrs["converged"] = solution.converged
    group["history"] = solution.history
    group["mean_" + cell.physics.words["strain"]] = list(solution.mean_strain.values())
    group["mean_" + cell.physics.words["stress"]] = list(solution.mean_stress.values())
    stored = group.create_group("fields")
    for field in fields:
        for name in dataset_names(cell, field):
            hdf5.declare(stored, name, cell.grid.extent, dtype)
