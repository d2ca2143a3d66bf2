"""What an image holds: a few labels, many grains, or grey levels."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from rpm_hpc.errors import InputError
from rpm_hpc.microstructure.image import GREY, Image

_MOST_DISTINCT = 1 << 20


@dataclass(frozen=True, eq=False)
class Survey:
    """Sorted ``values`` and their ``fractions``; close values are merged where there are very many.

    ``flatness`` is the share of neighbouring voxels that are equal: high for labels, low for a noisy scan.
    """

    values: NDArray
    fractions: NDArray
    flatness: float
    coloured: bool

    @classmethod
    def of(cls, image: Image) -> Survey:
        values: NDArray = np.empty(0)
        counts, equal, pairs = values, 0, 0
        for _, piece in (piece for box in image.sample() for piece in image.pieces(box)):
            found, number = np.unique(piece, return_counts=True)
            values, place = np.unique(np.append(values, found), return_inverse=True)
            counts = np.bincount(place, np.append(counts, number))
            if len(values) > _MOST_DISTINCT:
                starts = np.unique(np.linspace(0, len(values) - 1, _MOST_DISTINCT // 2).astype(int))
                values, counts = values[starts], np.add.reduceat(counts, starts)
            along = np.moveaxis(piece, np.argmax(piece.shape), 0)
            equal, pairs = equal + int(np.count_nonzero(along[1:] == along[:-1])), pairs + along[1:].size
        if not np.isfinite(values).all():
            raise InputError(f"{image.description} holds NaN or infinite values; replace them with a label")
        grey = image.coloured and not np.any(values % GREY)
        return cls(
            values / GREY if grey else values, counts / counts.sum(), equal / max(pairs, 1), image.coloured and not grey
        )

    def threshold(self) -> tuple[float, float, float]:
        """Otsu's split: the top of the dark range, the bottom of the bright one, and the dark fraction."""
        dark = np.cumsum(self.fractions)[:-1]
        moment = np.cumsum(self.fractions * (self.values - self.fractions @ self.values))[:-1]
        best = int(np.argmax(moment**2 / np.maximum(dark * (1 - dark), 1e-300)))
        middle = float(self.values[best] + self.values[best + 1]) / 2
        if np.all(self.values % 1 == 0):
            return math.floor(middle), math.floor(middle) + 1, float(dark[best])
        return middle, math.nextafter(middle, math.inf), float(dark[best])
