"""Opens an image file by its name's ending.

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
from rpm_hpc.microstructure.readers.formats import format_of
from rpm_hpc.microstructure.readers.source import Source
from rpm_hpc.parallel.decomposition import Box


def open_image(source: Source) -> Image:
    """The image, indexed [x, y(, z)]. Whatever goes wrong in reading it is an :class:`InputError`."""
    with refusing(source):
        stored = importlib.import_module(f"{__name__}.{format_of(source)}").read(source)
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
