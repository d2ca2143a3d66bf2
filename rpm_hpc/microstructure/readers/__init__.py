"""Opens an image file by its name's ending. To add a format, write its module and add it to ``FORMATS``.

A module's ``read(source)`` looks only at the header. It returns the image as it is stored, slowest
axis first, and says in ``axes`` which axes those are.
"""

import dataclasses
import importlib
import math
from collections.abc import Iterator
from contextlib import contextmanager

from rpm_hpc.errors import InputError
from rpm_hpc.microstructure.image import Image, Pieces
from rpm_hpc.microstructure.readers.source import Source
from rpm_hpc.parallel.decomposition import Box

FORMATS = {
    "tiff": (".tif", ".tiff", ".btf", ".tf8"),
    "picture": (".png", ".bmp", ".gif", ".jpg", ".jpeg", ".pgm", ".pbm", ".ppm", ".webp"),
    "raw": (".raw", ".bin", ".vol", ".img", ".gz"),
    "numpy_files": (".npy", ".npz"),
    "matlab": (".mat",),
    "table": (".txt", ".csv", ".tsv", ".dat"),
    "hdf5": (".h5", ".hdf5", ".hdf", ".he5"),
    "legacy_vtk": (".vtk",),
    "vti": (".vti",),
    "nrrd_files": (".nrrd", ".nhdr"),
    "metaimage": (".mha", ".mhd"),
    "dream3d": (".dream3d",),
}


def open_image(source: Source) -> Image:
    """The image, indexed [x, y(, z)]. Whatever goes wrong in reading it is an :class:`InputError`."""
    with refusing(source):
        stored = importlib.import_module(f"{__name__}.{_format(source)}").read(source)
    dimension = len(stored.shape)
    if dimension not in (2, 3) or min(stored.shape) < 1:
        raise InputError(f"{source.path} holds an array of shape {stored.shape}; a 2D or 3D image is needed")
    axes = source.order(dimension, stored.axes)

    def pieces(box: Box) -> Pieces:
        with refusing(source):
            for part, values in stored.pieces(box):
                if values.dtype.kind not in "biuf":
                    raise InputError(f"{source.path} holds {values.dtype} values; labels must be real numbers")
                yield part, values

    spacing = stored.spacing if all(0 < edge < math.inf for edge in stored.spacing or ()) else None
    notes = stored.notes + (f"{source.path.name} has an unusable spacing, so 1 is used",) * (spacing != stored.spacing)
    image = dataclasses.replace(
        stored, pieces=pieces, axes=axes, spacing=spacing, notes=notes, files=(source.path, *stored.files)
    )
    image = image.transposed([axes.index(axis) for axis in "xyz"[:dimension]])
    if source.shape is not None and tuple(source.shape) != image.shape:
        raise InputError(
            f"microstructure.shape = {list(source.shape)}, but {source.path} is {list(image.shape)} along "
            "x, y, z; remove shape, or use axes or crop"
        )
    return image


@contextmanager
def refusing(source: Source) -> Iterator[None]:
    """Libraries report a damaged file by all kinds of exception."""
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        raise InputError(
            f"{source.path} cannot be read: {error or type(error).__name__}; it may be truncated, corrupt or "
            "not the format that its name says, so copy or export it again"
        ) from error


def _format(source: Source) -> str:
    path = source.path
    if path.is_dir() or (not path.exists() and set("*?[") & set(path.name)):
        return "slices"
    if not path.is_file():
        raise InputError(f"{path} does not exist; check the name (in a case file it is relative to that file)")
    name = next((name for name, endings in FORMATS.items() if path.suffix.lower() in endings), None)
    if source.shape and source.dtype and (name is None or path.suffix.lower() == ".dat"):
        return "raw"
    if name is None:
        known = " ".join(ending for endings in FORMATS.values() for ending in endings)
        raise InputError(f"{path}: unknown format; use one of {known}, or give shape and dtype for raw data")
    return name
