"""Writes a commented case file for an image."""

import dataclasses
import json
import math
import os
import re
from pathlib import Path

from rpm_hpc.errors import InputError
from rpm_hpc.microstructure.image import Image
from rpm_hpc.microstructure.readers import open_image
from rpm_hpc.microstructure.readers.formats import FORMATS
from rpm_hpc.microstructure.readers.raw import element_type
from rpm_hpc.microstructure.readers.source import Source
from rpm_hpc.microstructure.survey import Survey

_MOST_LABELS = 16
_MOST_COLOURS = 64
# Above this share of equal neighbours, many values are grains and not grey levels.
_GRAIN_FLATNESS = 0.5

_CLOSING = """
# With no [[load]], the effective tensor is computed.
# [[load]]
# {load} = {{ {component} = 0.01 }}

[solver]
tolerance = 1e-6

[output]
fields = ["{load}", "{response}"]   # [] for none, which keeps the result small
"""


def template(source: Source, physics: str, folder: Path | None = None) -> str:
    """A case that runs as it is, once saved in ``folder``; without one, it names files by their full paths."""
    guess = _guessed_layout(source) if source.shape is None else None
    source = guess or source
    image = open_image(source)

    def quoted(path: Path) -> str:
        return json.dumps(os.path.relpath(path, folder) if folder else str(path.absolute()), ensure_ascii=False)

    lines = ["# The moduli below are placeholders: replace them with your materials', in any one unit."]
    lines += [f'physics = "{physics}"', "", "[microstructure]", f"file = {quoted(source.path)}"]
    lines += [
        f"{key} = {json.dumps(value)}" for key in ("dataset", "dtype", "offset") if (value := getattr(source, key))
    ]
    lines += [f"shape = {list(image.shape)}   # x, y, z{'; GUESSED from the name and size, so check it' * bool(guess)}"]
    lines += [f'{"# " * (not source.axes)}axes = "{image.axes}"   # how the file is read, slowest axis first']
    lines += [f"# spacing = {list(image.spacing or [1.0] * len(image.shape))}   # voxel edges, as read"]
    lines += [f"# crop = {[[0, min(n, 64)] for n in image.shape]}   # half-open; try a small part first"]
    lines += [f"# Note: {note}" for note in image.notes]
    orientations = _orientation_file(source.path)
    for selector, remark, grains, stiffness in _phases(image, source):
        lines += ["", "[[phase]]", f"{selector}   # {remark}"]
        if physics == "conduction":
            lines += [f"conductivity = {stiffness:.1f}   # or void = true"]
        elif grains:
            lines += ["c11 = 106.75", "c12 = 60.41", "c44 = 28.34"]
        else:
            lines += [f"young = {stiffness:.1f}   # or void = true, instead of both constants", "poisson = 0.3"]
        if grains:
            lines += [
                f"orientations = {quoted(orientations)}"
                if orientations
                else '# orientations = "grains.csv"   # one rotation per label'
            ]
    words = ("strain", "xx", "stress") if physics == "elasticity" else ("gradient", "x", "flux")
    return "\n".join(lines) + "\n" + _CLOSING.format(**dict(zip(("load", "component", "response"), words)))


def _phases(image: Image, source: Source) -> list[tuple[str, str, bool, float]]:
    """Each phase's selector, a remark, whether it is made of grains, and a placeholder modulus."""
    survey, ending = Survey.of(image), source.path.suffix.lower()
    values, fractions = [int(v) if v % 1 == 0 else v for v in survey.values.tolist()], survey.fractions
    if survey.coloured and len(values) > _MOST_COLOURS:
        raise InputError(
            f"{source.path} has {len(values)} colours; segment it, or save it in grey levels for a threshold"
        )
    features = ending == ".dream3d" and not source.dataset
    if not features and (survey.coloured or len(values) <= _MOST_LABELS):
        selectors = [f'color = "#{value:06x}"' if survey.coloured else f"label = {value}" for value in values]
        return [(s, f"fraction {f:.2%}", False, 1 + 9 * n) for n, (s, f) in enumerate(zip(selectors, fractions))]
    picture = ending in FORMATS["tiff"] + FORMATS["picture"] or not source.path.is_file()
    consecutive = values[0] in (0, 1) and values[-1] < 2 * len(values)
    if features or (consecutive and not picture and survey.flatness > _GRAIN_FLATNESS):
        # DREAM.3D's feature 0 is what belongs to no grain.
        rest = [("label = 0", f"no grain; fraction {fractions[0]:.2%}", False, 1.0)] * (features and values[0] == 0)
        return [*rest, (f"range = [{values[len(rest)]}, {values[-1]}]", f"{len(values) - len(rest)} grains", True, 1.0)]
    top, bottom, dark = survey.threshold()
    return [
        (
            f"range = [-inf, {top}]",
            f"grey levels from {values[0]}, up to Otsu's threshold; fraction {dark:.2%}",
            False,
            1,
        ),
        (f"range = [{bottom}, inf]", f"grey levels up to {values[-1]}; fraction {1 - dark:.2%}", False, 10),
    ]


def _orientation_file(image: Path) -> Path | None:
    damask = image.with_name("material.yaml")
    return {".dream3d": image, ".vti": damask if damask.exists() else None}.get(image.suffix.lower())


def _guessed_layout(source: Source) -> Source | None:
    """For an uncompressed raw file: the shape in its name, else a cube or a square, that fits its size."""
    path = source.path
    if path.suffix.lower() not in FORMATS["raw"] or path.suffix.lower() == ".gz" or not path.is_file():
        return None
    named = re.search(r"(\d+)x(\d+)(?:x(\d+))?", path.name.lower())
    shapes = [[int(n) for n in named.groups() if n]] if named else []
    size = path.stat().st_size - source.offset
    for dtype in [source.dtype] if source.dtype else ["uint8", "uint16"]:
        voxels = max(size, 1) / element_type(dtype).itemsize
        for shape in shapes or [[round(voxels ** (1 / d))] * d for d in (3, 2)]:
            if math.prod(shape) == voxels:
                return dataclasses.replace(source, shape=shape, dtype=dtype)
    return None
