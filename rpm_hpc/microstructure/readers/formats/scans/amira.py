"""Amira's and Avizo's uniform lattices: a header in text, then numbered sections of data."""

import math
import mmap
import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from rpm_hpc.errors import InputError
from rpm_hpc.microstructure.image import Image
from rpm_hpc.microstructure.readers import byte_streams, voxel_layouts
from rpm_hpc.microstructure.readers.ascii_voxels import ascii_image
from rpm_hpc.microstructure.readers.source import Source
from rpm_hpc.microstructure.readers.spacing import x_fastest

_TYPES = {
    "byte": "u1",
    "sbyte": "i1",
    "short": "i2",
    "ushort": "u2",
    "int": "i4",
    "uint": "u4",
    "float": "f4",
    "double": "f8",
}
_LONGEST_HEADER = 1 << 24
_FIRST_LINE = re.compile(rb"#\s*(?:AmiraMesh|Avizo)(?: 3D)? +(ASCII|BINARY-LITTLE-ENDIAN|BINARY)\s")
_SECTION = re.compile(rb"\n@(\d+)[ \t]*\r?\n")
_NEXT_SECTION = re.compile(rb"\s*@(\d+)[ \t]*\r?\n")
_END = re.compile(rb"[\s\0]*\Z")
# Such as: Lattice { byte Labels } @1(HxByteRLE,6113)
_FIELD = re.compile(
    r"^[ \t]*(?P<place>\w+) *\{ *(?P<type>\w+)(?: *\[(?P<components>\d+)\])? +(?P<name>[\w.-]+) *\}[ =]*"
    r"@(?P<number>\d+)(?: *\( *(?P<codec>\w+) *, *(?P<size>\d+) *\))?",
    re.MULTILINE,
)


@dataclass(frozen=True)
class _Field:
    """A section of data. Its ``shape`` has the slowest axis first, and ``size`` is its bytes in a binary file."""

    name: str
    on_lattice: bool
    shape: tuple[int, ...]
    dtype: np.dtype
    codec: str | None
    size: int


def read(source: Source) -> Image:
    path = source.path
    with byte_streams.mapped(path) as content:
        if not (first_line := _FIRST_LINE.match(content[:80])):
            raise InputError(f"{path} does not start with '# AmiraMesh' or '# Avizo'; save it as an Amira lattice")
        if not (first_section := _SECTION.search(content, 0, _LONGEST_HEADER)):
            raise InputError(f"{path} has no data after its header; it is truncated, so copy it again")
        in_text, little_endian = first_line[1] == b"ASCII", first_line[1].endswith(b"ENDIAN")
        header_end = first_section.start()
        header = content[:header_end].decode("latin-1")
        fields = _fields(path, header, "<" if little_endian else ">")
        numbers = {field.name: number for number, field in fields.items() if field.on_lattice}
        name = source.choose({name: fields[number].shape for name, number in numbers.items()}, ("labels",))
        start, stop = _sections(path, content, header_end, fields, in_text)[numbers[name]]
    field = fields[numbers[name]]
    if len(field.shape) > 3:
        raise InputError(f"{path}: {name} has {field.shape[-1]} components; save one value per voxel")

    # Quoted text may be the history of another lattice.
    parameters = re.sub(r'"[^"]*"', '""', header)
    unit = re.search(r'\bCoordinates +"([^"]*)"', header.replace("\xc2\xb5", "µ"))  # in UTF-8 or Latin-1
    steps = _steps(parameters, field.shape)
    notes = []
    if "TransformationMatrix" in parameters:
        notes.append(f"the TransformationMatrix of {path.name} is not applied: x, y, z and the spacing are its own")
    if len(numbers) > 1 and source.dataset is None:
        notes.append(f"of the fields {', '.join(numbers)} in {path.name}, {name} is read; else set dataset")
    if materials := _materials(parameters):
        notes.append(f"{path.name} lists its materials in the order {', '.join(materials)}")
    if not steps:
        notes.append(f"{path.name} has no BoundingBox, so the spacing is 1; else set spacing")
    details = x_fastest(path.name, steps or [None] * len(field.shape), unit[1] if unit else None, *notes)
    if in_text:
        return ascii_image(path, start, stop, field.shape, field.dtype, **details)
    if field.codec is None:
        return voxel_layouts.contiguous(path, start, field.shape, field.dtype, **details)
    if field.codec not in ("HxZip", "HxByteRLE"):
        raise InputError(f"{path} is compressed with {field.codec}; save it as binary, ZIP or RLE")
    decode = byte_streams.inflated if field.codec == "HxZip" else _run_length_decoded
    return voxel_layouts.compressed(
        path, lambda: decode(byte_streams.section(path, start, stop)), field.shape, field.dtype, **details
    )


def _fields(path: Path, header: str, byte_order: str) -> dict[int, _Field]:
    """The fields that the header declares, by the number of their section."""
    defined = re.findall(r"^[ \t]*define +(\w+)((?: +\d+)+)[ \t\r]*$", header, re.MULTILINE)
    places = {place: tuple(map(int, sizes.split()))[::-1] for place, sizes in defined}
    if len(places.get("Lattice", ())) not in (2, 3):
        raise InputError(f"{path} defines no lattice, as a surface or a graph does not; save a label field or an image")
    if (kind := re.search(r'CoordType +"(\w+)"', header)) and kind[1] != "uniform":
        raise InputError(f"{path} has {kind[1]} coordinates; resample it onto a uniform lattice")
    fields = {}
    for line in _FIELD.finditer(header):
        if line["type"] not in _TYPES or line["place"] not in places:
            raise InputError(
                f"{path}: the field '{line[0].strip()}' is not understood; save the lattice alone, as bytes"
            )
        dtype, components = np.dtype(byte_order + _TYPES[line["type"]]), int(line["components"] or 1)
        shape = places[line["place"]]
        if components != 1:
            shape = (1, *shape, components)[-4:]
        size = int(line["size"] or math.prod(shape) * dtype.itemsize)
        fields[int(line["number"])] = _Field(
            line["name"], line["place"] == "Lattice", shape, dtype, line["codec"], size
        )
    return fields


def _sections(
    path: Path, content: mmap.mmap, position: int, fields: dict[int, _Field], in_text: bool
) -> dict[int, tuple[int, int]]:
    """Where each section's data start and stop. Together they must fill the file."""
    found = {}
    while (mark := _NEXT_SECTION.match(content, position)) and (number := int(mark[1])) in fields:
        if in_text:
            following = content.find(b"@", mark.end())
            position = len(content) if following < 0 else following
        else:
            position = mark.end() + fields[number].size
        if position > len(content):
            raise InputError(f"{path} ends within its data; it is truncated, so copy it again")
        found[number] = (mark.end(), position)
    if found.keys() != fields.keys() or not _END.match(content, position):
        raise InputError(f"{path}: its data do not have the sizes that its header states; copy or save it again")
    return found


def _steps(parameters: str, shape: tuple[int, ...]) -> list[float | None]:
    """The steps along x, y(, z), if there is a bounding box. It runs from the first voxel's centre to the last's."""
    box = re.search(r"\bBoundingBox((?:[ \t]+[-+.\deE]+){4,6})", parameters)
    ends = [float(end) for end in box[1].split()] if box else []
    if len(ends) < 2 * len(shape):
        return []
    # A single layer's box, where it has a depth, is the voxel's.
    steps = [(high - low) / max(count - 1, 1) for low, high, count in zip(ends[::2], ends[1::2], shape[::-1])]
    return [float(f"{step:.6g}") or None for step in steps]


def _materials(parameters: str) -> list[str]:
    _, _, block = parameters.partition("Materials {")
    names, depth, previous = [], 0, ""
    for word in re.findall(r"[{}]|[^\s{}]+", block):
        if word == "{" and depth == 0:
            names.append(previous)
        depth, previous = depth + {"{": 1, "}": -1}.get(word, 0), word
        if depth < 0:
            break
    return names if len(names) <= 12 else [*names[:12], "..."]


def _run_length_decoded(chunks: byte_streams.Chunks) -> byte_streams.Chunks:
    """Decode HxByteRLE: a count below 128 repeats the next byte; 128 + n is followed by n bytes as they are."""
    packed = b""
    for chunk in chunks:
        packed, position, values = packed + chunk, 0, bytearray()
        while position < len(packed):
            literal, count = divmod(packed[position], 128)
            stop = position + 1 + (count if literal else 1)
            if stop > len(packed):
                break
            run = packed[position + 1 : stop]
            values += run if literal else run * count
            position = stop
        packed = packed[position:]
        yield bytes(values)
