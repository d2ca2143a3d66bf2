"""The colours of phases, and the range of a field's colour bar."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from rpm_hpc.summary.run import PhaseSummary

VOID_COLOUR = "#bdbdbd"
SOLID_COLOURS = (
    *("#4e79a7", "#f28e2b", "#59a14f", "#e15759", "#b07aa1", "#76b7b2"),
    *("#edc948", "#9c755f", "#ff9da7", "#2f4b7c", "#8cd17d", "#79706e"),
)
DIVERGING = "RdBu_r"
SEQUENTIAL = "viridis"

# A field that varies by less than this share of its size is uniform, to single precision.
_UNIFORM = 1e-5


def phase_colours(phases: Sequence[PhaseSummary]) -> list[str]:
    solids_before = np.cumsum([not phase.void for phase in phases]) - 1
    return [
        VOID_COLOUR if phase.void else SOLID_COLOURS[index % len(SOLID_COLOURS)]
        for phase, index in zip(phases, solids_before)
    ]


@dataclass(frozen=True)
class ColourRange:
    """The values at the two ends of a colour bar."""

    low: float
    high: float

    @classmethod
    def of(cls, samples: Iterable[NDArray], noise: float = 0.0) -> ColourRange:
        """A range without the few singular values at corners, too wide to show differences within the ``noise``.

        For a field that takes both signs, zero is in the middle.
        """
        finite = np.concatenate([values[np.abs(values) < 1e300] for values in samples])
        low, high = np.percentile(finite, [0.2, 99.8]).tolist() if finite.size else (0.0, 0.0)
        size = max(abs(low), abs(high))
        noise = max(noise, _UNIFORM * size)
        if size <= noise:
            return cls(-(100 * noise or 1.0), 100 * noise or 1.0)
        if low < -noise and high > noise:
            return cls(-size, size)
        if high - low <= noise:
            return cls(low - 0.05 * size, high + 0.05 * size)
        return cls(0.0 if abs(low) <= noise else low, 0.0 if abs(high) <= noise else high)

    @property
    def colour_map(self) -> str:
        return DIVERGING if self.low == -self.high else SEQUENTIAL
