"""Brackets the exact moduli of a voxel geometry between two discretizations.

``hex8`` is conforming, so it bounds them from above. In conduction finite volumes bound them from below. Otherwise the
lower end is estimated from the gap between ``hex8`` and ``hex8s``, which is the energy of the strain that varies
inside the voxels: it vanishes with the error, and at its rate. Cutting the voxels narrows the bracket, and shows that
rate.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from rpm_hpc.studies.audit.bench import Bench, Trial
from rpm_hpc.studies.audit.moduli import Moduli
from rpm_hpc.studies.audit.specimen import Specimen

UPPER = "hex8"
LOWER = "finite-volume"
SOFT = "hex8s"

# On the cells tried, the limit was at most 0.45 gaps below hex8s, unless solids touched at corners alone.
_GAPS_BELOW = 0.6
_EXTRAPOLATION_MARGIN = 1.5
# An extrapolation takes the gap to fall by at least this factor with each cut.
_SLOWEST_FALL = 1.15


@dataclass(frozen=True, eq=False)
class Bracket:
    """``hex8`` and a ``softer`` discretization on a ``specimen`` whose voxels are cut into ``parts`` along each axis.

    Attributes
    ----------
    coarser : the bracket with half as many parts, if there is one
    """

    specimen: Specimen
    softer: str
    parts: int
    soft: Moduli
    stiff: Moduli
    coarser: Bracket | None

    @classmethod
    def of(cls, bench: Bench, specimen: Specimen, softer: str, coarser: Bracket | None = None) -> Bracket:
        """Solve on the image's own voxels, or with those of a ``coarser`` bracket cut once more. Collective."""
        parts = 2 * coarser.parts if coarser else 1
        soft, stiff = (bench.solve(*trial).moduli for trial in trials(specimen, softer, parts))
        return cls(specimen, softer, parts, soft, stiff, coarser)

    @property
    def gap(self) -> NDArray:
        return np.maximum(self.stiff.value - self.soft.value, 0.0)

    @property
    def high(self) -> NDArray:
        return self.stiff.high

    @property
    def low(self) -> NDArray:
        if self.softer == LOWER:
            return self.soft.low
        gap = self.gap
        low = np.minimum(self.soft.low, self.stiff.low) - _GAPS_BELOW * gap
        if self.coarser:
            fall = np.divide(self.coarser.gap, gap, out=np.full(len(gap), np.inf), where=gap > 0)
            to_come = (self.coarser.stiff.value - self.stiff.value) / (np.maximum(fall, _SLOWEST_FALL) - 1)
            low = np.minimum(low, self.stiff.low - _EXTRAPOLATION_MARGIN * to_come)
        return np.maximum(low, 0.0)

    @property
    def width(self) -> float:
        """The width relative to the upper end, along the worst axis that carries load."""
        carried = self.stiff.value > 0
        return float(np.max(1 - self.low[carried] / self.high[carried], initial=0.0))

    @property
    def points(self) -> dict[str, NDArray]:
        """Its solves by name, after those of the coarser brackets."""
        cut = f", cut in {self.parts}" if self.coarser else ""
        own = {UPPER + cut: self.stiff.value, self.softer + cut: self.soft.value}
        return self.coarser.points | own if self.coarser else own

    def narrowed_like(self, crop: Bracket) -> tuple[NDArray, NDArray] | None:
        """Its ends if one more cut did to it what the last did to a ``crop``; None if that has no gap to go by.

        Distances are measured in gaps below ``hex8``, which vary far less from place to place than the moduli do.
        """
        assert crop.coarser, "the crop has been cut"
        gap, start = crop.coarser.gap, crop.coarser.stiff.value
        resolved = gap > crop.coarser.stiff.high - crop.coarser.stiff.low
        if not resolved.any():
            return None
        deepest = np.max((start - crop.low)[resolved] / gap[resolved])
        shallowest = np.min((start - crop.high)[resolved] / gap[resolved])
        low = np.maximum(self.stiff.low - deepest * self.gap, self.soft.low if self.softer == LOWER else 0.0)
        return low, np.maximum(self.high - max(shallowest, 0.0) * self.gap, low)


def trials(specimen: Specimen, softer: str, parts: int) -> list[Trial]:
    """The two solves of a bracket. They take the image's own voxels, since composite ones are an approximation."""
    return [(specimen.binned(1).cut(parts), discretization) for discretization in (softer, UPPER)]
