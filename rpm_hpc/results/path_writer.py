"""Writes a path's result as it grows. Its layout is described in docs/result-format.md.

Each output of fields is a file of its own, in a folder beside the result. The result is small, and is replaced whole
after each, with a link to every one. So whenever a run is killed, the result holds all that was finished.
"""

import contextlib
import uuid
from collections.abc import Sequence
from pathlib import Path

import h5py
import numpy as np

from rpm_hpc.cell.cell import Cell
from rpm_hpc.errors import Error
from rpm_hpc.fields.path_fields import PathFields
from rpm_hpc.results.curve import csv_path, curve_csv
from rpm_hpc.results.field_files import fields_folder, linked_files, remove_unused
from rpm_hpc.results.format import PATH_FORMAT_VERSION, stamp
from rpm_hpc.results.replacing import refuse_foreign, set_aside_if_converged
from rpm_hpc.results.writer import describe_run, write_maps, write_views
from rpm_hpc.results.xdmf import xdmf_path
from rpm_hpc.storage import hdf5
from rpm_hpc.storage.partial import write_whole
from rpm_hpc.summary.run import Summary


class PathWriter:
    """Every method is collective.

    Attributes
    ----------
    outputs : each file of fields, relative to the result, by the number of its increment
    kept : the new name of an earlier, converged result, while this one has not converged
    """

    def __init__(self, path: Path, cell: Cell, case_text: str, fields: Sequence[str], dtype: type) -> None:
        self.path, self._cell, self._case_text, self._fields, self._dtype = path, cell, case_text, fields, dtype
        self._folder = fields_folder(path)
        self.outputs: dict[str, str] = {}
        self.kept: Path | None = None
        self._stored: dict[str, Sequence[str]] = {}  # the fields in each of the outputs
        # The files of an earlier result stay as they are until that is replaced.
        self._mark = cell.comm.broadcast(uuid.uuid4().hex[:6])

    def take_up(self, outputs: dict[str, str]) -> list[str]:
        """Those of an earlier run. Returns the increments whose files are gone."""
        self._stored = self._cell.comm.on_root(lambda: _stored_fields(self.path.parent, outputs))
        self.outputs = {number: outputs[number] for number in self._stored}
        return [number for number in outputs if number not in self._stored]

    def incomplete(self) -> list[str]:
        """The increments that an earlier run wrote without some of the fields that are wanted now."""
        return [number for number, stored in self._stored.items() if not set(self._fields) <= set(stored)]

    def write_fields(self, increment: int, time: float, fields: PathFields) -> None:
        folder, grid = self._folder, self._cell.grid
        target = folder / f"{increment:04d}-{self._mark}.h5"
        datasets = {name: [f"{name}/{part}" for part in fields.catalogue[name]] or [name] for name in self._fields}

        def lay_out(file: h5py.File) -> None:
            stamp(file, "fields", PATH_FORMAT_VERSION)
            file.attrs.update(increment=increment, time=time)
            for name in (name for names in datasets.values() for name in names):
                hdf5.declare(file, f"fields/{name}", grid.extent, self._dtype)

        self._cell.comm.on_root(lambda: _make(folder))
        with hdf5.writing(grid, target, lay_out) as writer, np.errstate(all="ignore"):
            for piece, computed in fields.pieces(self._fields):
                for field, components in computed.items():
                    for name, component in zip(datasets[field], components):
                        writer.write(f"fields/{name}", piece, component)
        self.outputs[str(increment)] = f"{folder.name}/{target.name}"
        self._stored[str(increment)] = self._fields

    def write(self, summary: Summary) -> None:
        """Replace the result, with its XDMF and CSV files."""
        cell = self._cell
        unused: list[Path] = []

        def lay_out(file: h5py.File) -> None:
            describe_run(file, cell, self._case_text, summary)
            stamp(file, "result", PATH_FORMAT_VERSION)
            _put_curve(file.create_group("curve"), summary, len(cell.physics.components))
            outputs = file.create_group("outputs")
            outputs.attrs["fields"] = " ".join(self._latest_fields())
            for number, name in self.outputs.items():
                outputs[number] = h5py.ExternalLink(name, "/")

        def before_replacing(whole: Path) -> None:
            refuse_foreign(self.path, "result")  # it may have appeared during the solve
            if not summary.converged:
                self.kept = set_aside_if_converged(self.path) or self.kept
            elif self.kept is not None:
                unused.extend([*linked_files(self.kept, self._folder), self.kept, xdmf_path(self.kept)])
                self.kept = None
            unused.extend(linked_files(self.path, self._folder))

        with hdf5.writing(cell.grid, self.path, lay_out, before_replacing) as writer:
            write_maps(writer, cell)
        self.kept = cell.comm.broadcast(self.kept)
        cell.comm.on_root(lambda: self._finish(summary, unused))

    def _latest_fields(self) -> Sequence[str]:
        """Those that the last output has."""
        last = max(self.outputs, key=int, default="")
        return self._stored[last] if last in self.incomplete() else self._fields

    def _finish(self, summary: Summary, unused: list[Path]) -> None:
        remove_unused(unused, self.path)
        write_views(self.path, self.kept)
        try:
            refuse_foreign(csv_path(self.path), "CSV file")
            write_whole(csv_path(self.path), curve_csv(summary))
        except (OSError, Error) as error:
            raise Error(f"{self.path} is whole, but {csv_path(self.path)} could not be written: {error}") from None


def _stored_fields(folder: Path, outputs: dict[str, str]) -> dict[str, Sequence[str]]:
    """The names of the fields in each of the ``outputs`` that can still be read."""
    stored: dict[str, Sequence[str]] = {}
    for number, name in outputs.items():
        with contextlib.suppress(OSError, KeyError), h5py.File(folder / name, "r", locking=False) as file:
            stored[number] = list(file["fields"])
    return stored


def _make(folder: Path) -> None:
    try:
        folder.mkdir(exist_ok=True)
    except OSError as error:
        raise Error(f"{folder} could not be made: {error.strerror}; write elsewhere with -o") from None


def _put_curve(group: h5py.Group, summary: Summary, components: int) -> None:
    done = [increment for increment in summary.increments or [] if increment.converged]
    for name in ("step", "time", "temperature_change"):
        group[name] = [getattr(increment, name) for increment in done]
    for word in ("strain", "stress"):
        means = [list(getattr(increment, word).values()) for increment in done]
        by_phase = [[list(getattr(phase, word).values()) for phase in increment.phases] for increment in done]
        group[word] = np.array(means, float).reshape(len(done), components)
        group[f"phase_{word}"] = np.array(by_phase, float).reshape(len(done), len(summary.phases), components)
