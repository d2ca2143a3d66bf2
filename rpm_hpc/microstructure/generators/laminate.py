"""A laminate: flat layers that are stacked along one axis."""

from typing import Annotated

import numpy as np
from numpy.typing import NDArray

from rpm_hpc.errors import InputError
from rpm_hpc.microstructure.generators.generator import Generator, Painter, Region, axis_number
from rpm_hpc.validation import Positive, one_of


class Laminate(Generator):
    """Layers of labels 0, 1, ... with these ``fractions``, stacked along ``axis``."""

    fractions: tuple[Positive, ...] = (0.5, 0.5)
    axis: Annotated[str, one_of("xyz")] = "x"

    def painter(self, edges: NDArray) -> Painter:
        if abs(sum(self.fractions) - 1) > 1e-3:
            raise InputError(f"fractions add up to {sum(self.fractions):g}; give one per layer, adding up to 1")
        axis = axis_number(self.axis, edges)
        faces = np.cumsum(self.fractions)[:-1] * edges[axis]

        def paint(region: Region) -> NDArray:
            return np.broadcast_to(np.searchsorted(faces, np.ix_(*region.centres)[axis]), region.shape)

        return paint
