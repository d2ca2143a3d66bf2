"""A text table as a 2D image: each line is one x."""

from rpm_hpc.microstructure.image import Image
from rpm_hpc.microstructure.readers import storage
from rpm_hpc.microstructure.readers.source import Source
from rpm_hpc.text import read_table


def read(source: Source) -> Image:
    """With ``shape`` given, the numbers fill it in the order in which they stand."""
    values = read_table(source.path).values
    if source.shape is not None and len(source.shape) == 3:
        values = values.reshape([source.shape["xyz".index(axis)] for axis in source.order(3, "xyz")])
    return storage.whole(source.path, values.shape, lambda: values, axes="xyz")
