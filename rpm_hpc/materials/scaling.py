"""A factor on a material's moduli that follows the image's grey level."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rpm_hpc import limits
from rpm_hpc.errors import InputError
from rpm_hpc.validation import shown

# A factor that is this small beside the largest is lost in rounding, so it counts as 0.
_NEGLIGIBLE = 1e-15


@dataclass(frozen=True, eq=False)
class Scaling:
    """The factor is linear between the points (``greys``, ``levels``), and constant beyond. At 0 it makes a void."""

    greys: NDArray
    levels: NDArray

    @classmethod
    def of(cls, points: ArrayLike) -> Scaling:
        """Check a material's ``scale``, which lists pairs of a grey level and its factor."""
        try:
            table = np.array(points, float)
        except (TypeError, ValueError, OverflowError):
            table = np.empty(0)
        if table.ndim != 2 or table.shape[1] != 2 or len(table) < 2 or not np.isfinite(table).all():
            raise InputError(
                f"scale = {shown(points)} is not allowed; give two or more pairs of finite numbers, each a grey level "
                "and its factor, such as [[0, 0.0], [255, 1.0]]"
            )
        greys, levels = table.T
        if (falls := np.flatnonzero(greys[1:] <= greys[:-1])).size:
            raise InputError(
                f"scale: the grey level {greys[falls[0] + 1]:g} follows {greys[falls[0]]:g}; each pair is "
                "[grey level, factor], and the grey levels must rise"
            )
        if levels.min() < 0:
            raise InputError(f"scale: the factor {levels.min():g} is impossible; give 0 for a void, or more")
        if not levels.any():
            raise InputError("scale: every factor is 0; give a positive one, or use void = true")
        limits.check_size(abs(greys).max(), "scale")
        limits.check_size(levels.max(), "scale")
        return cls(greys, levels)

    @property
    def voids(self) -> bool:
        """Whether some grey level has the factor 0."""
        return bool(self.levels.min() < _NEGLIGIBLE * self.levels.max())

    def factors(self, values: NDArray) -> NDArray:
        factors = np.interp(values, self.greys, self.levels)
        if self.voids:
            factors[factors < _NEGLIGIBLE * self.levels.max()] = 0
            if values.dtype.kind == "f":  # in single precision, 0.1 lies beside the point at 0.1
                with np.errstate(over="ignore"):
                    factors[np.isin(values, self.greys[self.levels == 0].astype(values.dtype))] = 0
        return factors
