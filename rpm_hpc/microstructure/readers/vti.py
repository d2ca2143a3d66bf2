"""VTK's XML image data, through the VTK library."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from rpm_hpc.errors import InputError
from rpm_hpc.microstructure.image import Image, Pieces, clipped, slabs
from rpm_hpc.microstructure.readers import storage
from rpm_hpc.microstructure.readers.legacy_vtk import LABEL_NAMES, grid_shape
from rpm_hpc.microstructure.readers.source import Source
from rpm_hpc.parallel.decomposition import Box


def read(source: Source) -> Image:
    path = source.path
    with _reader(path) as reader:
        from vtkmodules.util.numpy_support import vtk_to_numpy
        from vtkmodules.vtkCommonDataModel import vtkDataObject

        information = reader.GetOutputInformation(0)
        extent = information.Get(reader.GetExecutive().WHOLE_EXTENT())
        spacing = information.Get(vtkDataObject.SPACING())
        in_cells = {reader.GetPointArrayName(i): False for i in range(reader.GetNumberOfPointArrays())}
        in_cells |= {reader.GetCellArrayName(i): True for i in range(reader.GetNumberOfCellArrays())}
    points = [high - low + 1 for low, high in zip(extent[::2], extent[1::2])]
    name = source.choose({name: grid_shape(points, cells) for name, cells in in_cells.items()}, LABEL_NAMES)
    cells, shape = in_cells[name], grid_shape(points, in_cells[name])
    storage.require_memory(path, 8 * points[0] * points[1])

    def pieces(box: Box) -> Pieces:
        layers = tuple(slice(0, length) for length in shape)
        for part in slabs((box[0], *layers[1:])) if len(shape) == 3 else [layers]:
            along_z = (
                (extent[4] + part[0].start, extent[4] + part[0].stop - 1 + cells) if len(shape) == 3 else extent[4:]
            )
            with _reader(path) as reader:
                for selection in (reader.GetPointDataArraySelection(), reader.GetCellDataArraySelection()):
                    selection.DisableAllArrays()
                    selection.EnableArray(name)
                reader.UpdateExtent((*extent[:4], *along_z))
            data = reader.GetOutput().GetCellData() if cells else reader.GetOutput().GetPointData()
            values = vtk_to_numpy(data.GetArray(name))
            if values.ndim > 1:
                raise InputError(f"{path}: {name} has several components; set microstructure.dataset to the labels")
            yield from clipped([(part, values.reshape(-1, *shape[1:]))], box)

    return Image(shape, pieces, f"{path}:{name}", axes="zyx", spacing=tuple(spacing[: len(shape)])[::-1])


@contextmanager
def _reader(path: Path) -> Iterator[Any]:
    """A reader that has read the header. VTK prints its errors and carries on, so they are caught here."""
    try:
        from vtkmodules.vtkCommonCore import vtkLogger, vtkOutputWindow, vtkStringOutputWindow
        from vtkmodules.vtkIOXML import vtkXMLImageDataReader
    except ImportError:
        raise InputError(f'{path}: .vti files need VTK; install the extra with `pip install ".[vtk]"`') from None
    previous, messages = vtkOutputWindow.GetInstance(), vtkStringOutputWindow()
    verbosity = vtkLogger.GetCurrentVerbosityCutoff()

    def check() -> None:
        if "ERROR" in messages.GetOutput():
            raise ValueError(messages.GetOutput().split("): ", 1)[-1].splitlines()[0])

    vtkOutputWindow.SetInstance(messages)
    vtkLogger.SetStderrVerbosity(vtkLogger.VERBOSITY_OFF)
    try:
        reader = vtkXMLImageDataReader()
        reader.SetFileName(str(path))
        reader.UpdateInformation()
        check()
        yield reader
        check()
    finally:
        vtkOutputWindow.SetInstance(previous)
        vtkLogger.SetStderrVerbosity(verbosity)
