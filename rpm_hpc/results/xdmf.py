"""The XDMF file that opens a result in ParaView."""

import re
from pathlib import Path
from xml.etree import ElementTree
from xml.etree.ElementTree import Element, SubElement

import h5py

from rpm_hpc.errors import Error
from rpm_hpc.storage.partial import write_whole

# How every release begins the file.
_START = re.compile(
    rb"""<\?xml version='1.0' encoding='utf-8'\?>\s*<Xdmf Version="2.0">\s*<Domain>\s*<Grid Name="load(s| 0)" """
)


def xdmf_path(result: Path) -> Path:
    return result.with_name(result.name + ".xdmf") if result.suffix == ".xdmf" else result.with_suffix(".xdmf")


def is_our_xdmf(path: Path) -> bool:
    """Whether :func:`write_xdmf` wrote this file, in any release."""
    with path.open("rb") as file:
        start = file.read(4096)
    return _START.match(start) is not None and b":/phase</DataItem>" in start


def write_xdmf(result: Path) -> None:
    """One grid of cell data, with one scalar per component. Several loads, or a path's outputs, are its time steps."""
    root = Element("Xdmf", Version="2.0")
    parent = SubElement(root, "Domain")
    with h5py.File(result, "r", locking=False) as file:
        steps = _path_steps(file) if "outputs" in file else _load_steps(file, result.name)
        if len(steps) > 1:
            parent = SubElement(parent, "Grid", Name="loads", GridType="Collection", CollectionType="Temporal")
        for index, (time, fields, holder) in enumerate(steps):
            grid = SubElement(parent, "Grid", Name=f"load {index}", GridType="Uniform")
            if len(steps) > 1:
                SubElement(grid, "Time", Value=str(time))
            _add_geometry(grid, file)
            for name in sorted({"phase", "grain", "scale"} & set(file)):
                _add_attribute(grid, name, [file[name]], result.name)
            for name, item in fields.items():
                parts = (
                    {f"{name}_{key}": part for key, part in item.items()}
                    if isinstance(item, h5py.Group)
                    else {name: item}
                )
                for label, dataset in parts.items():
                    _add_attribute(grid, label, [dataset], holder)
                if list(parts) == [f"{name}_{axis}" for axis in "xyz"]:
                    _add_attribute(grid, name, list(parts.values()), holder)
    ElementTree.indent(root)
    path = xdmf_path(result)
    try:
        write_whole(path, ElementTree.tostring(root, encoding="utf-8", xml_declaration=True))
    except OSError as error:
        raise Error(f"{result} is whole, but {path} could not be written: {error.strerror}") from None


def _load_steps(file: h5py.File, file_name: str) -> list[tuple[float, h5py.Group, str]]:
    """Each time step's time, its fields, and the file that holds them."""
    return [(index, file[f"loads/{index}/fields"], file_name) for index in range(len(file["loads"]))]


def _path_steps(file: h5py.File) -> list[tuple[float, h5py.Group, str]]:
    """ParaView needs times that rise, so where a step takes none, the increments' numbers stand in."""
    outputs = file["outputs"]
    numbers = sorted((number for number in outputs if outputs.get(number) is not None), key=int)
    times = [float(outputs[number].attrs["time"]) for number in numbers]
    times = times if len(set(times)) == len(times) else [float(number) for number in numbers]
    holders = [outputs.get(number, getlink=True).filename for number in numbers]
    return [(time, outputs[n]["fields"], holder) for time, n, holder in zip(times, numbers, holders)] or [(0, {}, "")]


def _add_geometry(grid: Element, file: h5py.File) -> None:
    """XDMF lists everything as z, y, x. A 2D cell is one layer of voxels."""
    spacing = [*file.attrs["spacing"], file.attrs["spacing"][0]][2::-1]
    SubElement(
        grid, "Topology", TopologyType="3DCoRectMesh", Dimensions=" ".join(str(n + 1) for n in file["phase"].shape)
    )
    geometry = SubElement(grid, "Geometry", GeometryType="ORIGIN_DXDYDZ")
    for values in ([0.0] * 3, spacing):
        item = SubElement(geometry, "DataItem", Dimensions="3", NumberType="Float", Precision="8", Format="XML")
        item.text = " ".join(repr(float(value)) for value in values)


def _add_attribute(grid: Element, name: str, datasets: list[h5py.Dataset], file_name: str) -> None:
    vector = len(datasets) > 1
    parent = SubElement(grid, "Attribute", Name=name, AttributeType="Vector" if vector else "Scalar", Center="Cell")
    shape, dtype = " ".join(map(str, datasets[0].shape)), datasets[0].dtype
    if vector:
        parent = SubElement(
            parent, "DataItem", ItemType="Function", Function="JOIN($0, $1, $2)", Dimensions=f"{shape} 3"
        )
    kind = "UChar" if dtype.itemsize == 1 else {"f": "Float", "i": "Int", "u": "UInt"}[dtype.kind]
    for dataset in datasets:
        item = SubElement(
            parent, "DataItem", Dimensions=shape, NumberType=kind, Precision=str(dtype.itemsize), Format="HDF"
        )
        item.text = f"{_reference(file_name)}:{dataset.name}"


def _reference(file_name: str) -> str:
    """The name as XDMF's reader needs it: that takes what precedes a colon for a kind of storage, and skips
    leading spaces and letters outside ASCII."""
    if ":" in file_name:
        return f"FILE:./{file_name}"
    return file_name if file_name[0].isascii() and file_name[0].isalnum() else f"./{file_name}"
