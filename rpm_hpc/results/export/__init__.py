"""Exports a result for other programs: its fields as VTI, TIFF or CSV, and its tables as CSV."""

import functools
import os
from collections.abc import Iterable, Sequence
from pathlib import Path

from rpm_hpc.errors import InputError, choice
from rpm_hpc.results.export import tables, tiff, voxel_list, vti
from rpm_hpc.results.export.files import PlannedFile, write_all
from rpm_hpc.results.export.selection import Frame, Numbers, frames, listed, scalars
from rpm_hpc.results.reader import ResultReader
from rpm_hpc.validation import file_path

#: Each format's endings; the first is the one that is given by default.
SUFFIXES = {"vti": (".vti",), "tiff": (".tif", ".tiff"), "csv": (".csv",)}


def export(
    result: ResultReader,
    output: str | os.PathLike[str] | None = None,
    *,
    format: str | None = None,
    fields: str | Iterable[str] | None = None,
    loads: Numbers = None,
    increments: Numbers = None,
    table: str | None = None,
    overwrite: bool = False,
) -> list[Path]:
    """Write files for other programs, and return their paths. Not collective.

    Parameters
    ----------
    output : a file's name or an existing folder; by default beside the result. Where several files are needed, each has
        its load, increment or field put before the ending
    format : "vti", "tiff" or "csv"; by default from the ending of ``output``, else "vti", or "csv" for a table
    fields : names such as "stress", "stress_xy" or "phase", or "all". Without any, VTI and TIFF get all, CSV a table
    loads, increments : a number, several, or "all". Fields are by default those of load 0, or of a path's last output
    table : one of ``tables.TABLES``; by default the result's main answer
    overwrite : whether files that exist may be replaced
    """
    given = None if output is None else Path(os.path.expanduser(file_path(output, "output")))
    if isinstance(output, str) and output.endswith(("/", os.sep)) and not os.path.isdir(given or ""):
        raise InputError(f"the folder {output} does not exist; make it first")
    named = None if given is None or os.path.isdir(given) else given
    format = _format(format, named, table)
    stem = result.path.name.removesuffix(".h5").removesuffix(".result")
    folder = given or result.path.parent

    def target(label: str = "") -> Path:
        if named is None:
            return _with_label(folder / f"{stem}{SUFFIXES[format][0]}", label)
        return named if named.suffix else named.with_suffix(SUFFIXES[format][0])

    if table is not None and (fields is not None or format != "csv"):
        raise InputError("a table is written as CSV, and without fields; export the fields in a second call")
    if format == "csv" and fields is None:
        name = tables.chosen(result, table)
        files = [PlannedFile.of(target(name), tables.as_csv(result, name, loads, increments))]
    else:
        names = listed("all" if fields is None else fields, "fields")
        chosen = frames(result, loads, increments)
        files = _field_files(format, target("voxels" if format == "csv" else ""), result, chosen, names)
    write_all(files, overwrite)
    return [file.path for file in files]


def _format(stated: str | None, output: Path | None, table: str | None) -> str:
    suffix = output.suffix.lower() if output else ""
    implied = next((name for name, suffixes in SUFFIXES.items() if suffix in suffixes), None)
    if stated is None:
        if output is not None and implied is None:
            raise InputError(f"the output {output} has no known ending; end it in .vti, .tif or .csv, or give a format")
        return implied or ("vti" if table is None else "csv")
    format = choice("format", "tiff" if str(stated).lower() == "tif" else stated, SUFFIXES)
    if implied not in (None, format):
        raise InputError(f"the output {output} ends in {suffix}, but the format is {format}; change one of them")
    return format


def _field_files(
    format: str, path: Path, result: ResultReader, chosen: Sequence[Frame], names: Sequence[str]
) -> list[PlannedFile]:
    """Plan a file for each frame, or as TIFF for each scalar of each frame."""
    paths = [_with_label(path, frame.label) for frame in chosen] if len(chosen) > 1 else [path]
    wanted = scalars(result, names)
    if format == "tiff":
        return [
            PlannedFile(
                _with_label(path if scalar.is_map else own, scalar.name if len(wanted) > 1 else ""),
                tiff.size(frame, scalar),
                functools.partial(tiff.write, frame, scalar),
            )
            for frame, own in zip(chosen, paths)
            for scalar in wanted
            if frame is chosen[0] or not scalar.is_map
        ]
    writer = vti if format == "vti" else voxel_list
    # A file of several arrays always says which material each voxel is.
    wanted = list(dict.fromkeys([*scalars(result, ["phase"]), *wanted]))
    files = [
        PlannedFile(own, writer.size(frame, wanted), functools.partial(writer.write, frame, wanted))
        for frame, own in zip(chosen, paths)
    ]
    if format == "vti" and len(chosen) > 1:
        files.append(PlannedFile.of(path.with_suffix(".pvd"), vti.series(chosen, paths)))
    return files


def _with_label(path: Path, label: str) -> Path:
    return path.with_name(f"{path.stem}.{label}{path.suffix}") if label else path
