"""Turns what a source of error has measured into its entry in the summary."""

import math
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rpm_hpc.report.layout import times
from rpm_hpc.studies.audit.bench import Bench
from rpm_hpc.studies.audit.specimen import Specimen
from rpm_hpc.summary.audit import MEASURED, Ends, ErrorSource
from rpm_hpc.summary.load import Named

_ESTIMATES = Ends(low=False, high=False)


def solve_variants(
    bench: Bench, variants: Callable[[Specimen], dict[str, Specimen]], allowance: float, mirrored: bool
) -> tuple[Specimen, dict[str, NDArray]]:
    """The largest affordable part of the cell, and the moduli of its ``variants``, scaled to the whole. Collective."""
    part = bench.affordable(lambda part: [(v, bench.element) for v in variants(part).values()], allowance, mirrored)
    factors = bench.to_whole(part)
    return part, {name: bench.solve(variant).moduli.value * factors for name, variant in variants(part).items()}


def named(moduli: NDArray) -> Named:
    return {axis: None if math.isnan(modulus) else modulus for axis, modulus in zip("xyz", moduli.tolist())}


def all_named(points: Mapping[str, NDArray]) -> dict[str, Named]:
    return {name: named(moduli) for name, moduli in points.items()}


def spanning(value: NDArray, ends: Iterable[NDArray], guaranteed: Ends = _ESTIMATES, **entries: Any) -> ErrorSource:
    """The source whose range holds the ``value`` and all the ``ends``."""
    held = np.array([value, *ends])
    low, high = np.maximum(held.min(axis=0), 0.0), held.max(axis=0)
    # An axis that carries nothing is measured against the stiffest.
    scale = np.where(value > 0, value, np.nanmax(value))
    known = np.isfinite(low) & (scale > 0)
    effect = float(np.max(np.maximum(value - low, high - value)[known] / scale[known])) if known.any() else None
    return ErrorSource(
        status=MEASURED, low=named(low), high=named(high), guaranteed=guaranteed, effect=effect, **entries
    )


def crop_words(part: Specimen, whole: Specimen) -> str:
    """A sentence that says which crop was solved; empty for the whole cell."""
    if part is whole:
        return ""
    return f" To save time this is from the central {size_words(part)} voxels, in proportion."


def size_words(specimen: Specimen) -> str:
    return times(specimen.image.shape)
