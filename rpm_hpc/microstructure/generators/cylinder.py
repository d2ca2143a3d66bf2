"""A specimen for a compression test."""

from typing import Annotated

import numpy as np
from numpy.typing import NDArray

from rpm_hpc.errors import InputError
from rpm_hpc.microstructure.generators.generator import Generator, Painter, Region
from rpm_hpc.validation import Positive, one_of


class Cylinder(Generator):
    """A cylinder of label 1 in label 0, through the middle of the cell and along all of ``axis``."""

    radius: Positive
    axis: Annotated[str, one_of("xyz")] = "z"

    def painter(self, edges: NDArray) -> Painter:
        if len(edges) == 2:
            raise InputError('a cylinder needs a 3D shape; for a disc use kind = "inclusions"')
        along = "xyz".index(self.axis)

        def paint(region: Region) -> NDArray:
            offsets = [centres - edge / 2 for centres, edge in zip(region.centres, edges)]
            offsets[along] = np.zeros_like(offsets[along])
            x, y, z = np.ix_(*offsets)
            return (x**2 + y**2 + z**2 <= self.radius**2).astype(np.uint8)

        return paint
