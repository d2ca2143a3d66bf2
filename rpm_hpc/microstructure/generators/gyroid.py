"""The gyroid: label 1 where sin x cos y + sin y cos z + sin z cos x is small."""

from collections.abc import Sequence
from typing import Annotated

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from rpm_hpc import limits
from rpm_hpc.errors import InputError
from rpm_hpc.microstructure.generators.generator import Generator, Painter, Region
from rpm_hpc.validation import Count, Positive, within

_SAMPLES = 61


class Gyroid(Generator):
    """A network of struts, or a ``sheet``, that fills ``fraction``, with ``cells`` periods along each axis."""

    fraction: Annotated[Positive, Field(lt=1)]
    sheet: bool = False
    cells: Annotated[Count, within(limits.OBJECTS)] = 1

    def painter(self, edges: NDArray) -> Painter:
        if len(edges) != 3:
            raise InputError("a gyroid needs a 3D shape")
        # The level comes from a fixed sample, so it is the same for every grid and block.
        level = np.quantile(
            self._height([(np.arange(_SAMPLES) + shift) / _SAMPLES for shift in (0.1, 0.4, 0.8)]), self.fraction
        )

        def paint(region: Region) -> NDArray:
            return self._height([along * self.cells / edge for along, edge in zip(region.centres, edges)]) <= level

        return paint

    def _height(self, periods: Sequence[NDArray]) -> NDArray:
        x, y, z = np.ix_(*(2 * np.pi * along for along in periods))
        height = np.sin(x) * np.cos(y) + np.sin(y) * np.cos(z) + np.sin(z) * np.cos(x)
        return abs(height) if self.sheet else height
