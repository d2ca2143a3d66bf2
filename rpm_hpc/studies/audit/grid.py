"""The grid's error: where the moduli of this very voxel geometry lie, and how they move as the image is coarsened."""

import contextlib
import dataclasses
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from rpm_hpc.errors import InputError, NotConverged
from rpm_hpc.studies.audit.bench import Bench, Trial
from rpm_hpc.studies.audit.bracket import LOWER, SOFT, UPPER, Bracket, trials
from rpm_hpc.studies.audit.ranges import all_named, crop_words, named, size_words, spanning
from rpm_hpc.studies.audit.specimen import Specimen
from rpm_hpc.studies.audit.work import START_UP
from rpm_hpc.summary.audit import Ends, ErrorSource, Range

# Voxels are cut until the bracket is so narrow.
_NARROW = 0.05
# One cut that costs so little is made anyway, for symmetry can close the gap on a grid that is far too coarse.
_NEGLIGIBLE_WORK = START_UP / 2
_MOST_PARTS = 16
# A wider bracket says so little that an estimate from a crop is worth more than its guarantee.
_TOO_WIDE = 0.23
# A value that lies farther than this from the bracket is known to be off, and the range is not stretched to it.
_NEAR = 0.1
_COARSENINGS = (2, 4)
# A coarsened grid keeps at least so many voxels along its longest edge.
_LEAST_EDGE = 4


def measure(bench: Bench, allowance: float) -> ErrorSource:
    """Bracket the exact moduli as narrowly as the ``allowance`` of work permits. Collective."""
    whole, value, floor = bench.whole, bench.value, bench.left - allowance
    coarsened, remarks = _coarsened(bench)
    bracket = _uncut(bench, floor)
    part = bracket.specimen
    factors = np.ones(len(value)) if part is whole else bench.to_whole(part)
    like_crop = None
    try:
        while _worth_cutting(bench, bracket, floor):
            bracket = Bracket.of(bench, part, bracket.softer, bracket)
        if bracket.parts == 1 and bracket.width > _TOO_WIDE and (crop := _cut_crop(bench, bracket, floor)):
            like_crop = bracket.narrowed_like(crop)
            if like_crop:
                remarks += f" Both ends are moved as cutting the voxels of the central {size_words(crop.specimen)} did."
    except (InputError, NotConverged) as error:
        remarks += f" A finer cut failed, and was not used ({error})."
    low, high = (end * factors for end in like_crop or (bracket.low, bracket.high))
    sure = part is whole and not like_crop
    source = spanning(
        value,
        [low, high],
        Ends(low=sure and bracket.softer == LOWER, high=sure),
        note=_method(bracket) + crop_words(part, whole) + remarks,
        points=all_named({name: moduli * factors for name, moduli in bracket.points.items()}),
        limit=Range(low=named(low), high=named(high)),
        coarsened=all_named(coarsened) or None,
        advice=_advice(bench),
    )
    if np.any(np.maximum(low - value, value - high) > _NEAR * value):
        note = f"{source.note} The case's own value is over {_NEAR:.0%} outside this range."
        return dataclasses.replace(source, low=named(low), high=named(high), note=note)
    return source


def _uncut(bench: Bench, floor: float) -> Bracket:
    """The first bracket: of the whole cell, or of a crop if the whole would take the work left below ``floor``."""
    softer = LOWER if bench.whole.physics.unknowns == 1 else SOFT  # finite volumes solve for a scalar
    part = bench.affordable(lambda part: trials(part, softer, 1), bench.left - floor, mirrored=True)
    try:
        return Bracket.of(bench, part, softer)
    except InputError:  # finite volumes take only conductivities along the grid's axes
        return Bracket.of(bench, part, SOFT)


def _worth_cutting(bench: Bench, bracket: Bracket, floor: float) -> bool:
    if bracket.parts >= _MOST_PARTS:
        return False
    work = bench.forecast(trials(bracket.specimen, bracket.softer, 2 * bracket.parts))
    wanted = bracket.width > _NARROW or (bracket.parts == 1 and work <= _NEGLIGIBLE_WORK)
    return wanted and bench.left - work >= floor


def _cut_crop(bench: Bench, bracket: Bracket, floor: float) -> Bracket | None:
    """The bracket of the largest crop whose voxels can be cut, if there is one."""

    def both(part: Specimen) -> list[Trial]:
        return [*trials(part, bracket.softer, 1), *trials(part, bracket.softer, 2)]

    crop = bench.affordable(both, bench.left - floor, mirrored=True)
    if bench.left - bench.forecast(both(crop)) < floor:
        return None
    return Bracket.of(bench, crop, bracket.softer, Bracket.of(bench, crop, bracket.softer))


def _coarsened(bench: Bench) -> tuple[dict[str, NDArray], str]:
    """The moduli by the factor of coarsening, and a remark on how that was done."""
    whole = bench.whole
    factors = [factor for factor in _COARSENINGS if max(whole.shape) >= factor * _LEAST_EDGE]
    if not factors:
        return {}, " The grid is too small to coarsen."

    def solved(coarsen: Callable[[int], Specimen]) -> dict[str, NDArray]:
        return {str(factor): bench.solve(coarsen(factor)).moduli.value * bench.to_whole(whole) for factor in factors}

    try:
        with contextlib.suppress(InputError):  # composite voxels take no directions, nor do all suit finite volumes
            return solved(lambda factor: whole.binned(factor * whole.bin)), " Coarsened into composite voxels."
        return solved(whole.thinned), " Coarsened by keeping one voxel of each block."
    except (InputError, NotConverged) as error:
        return {}, f" The image could not be coarsened ({error})."


def _method(bracket: Bracket) -> str:
    lower = "finite volumes" if bracket.softer == LOWER else f"an estimate from its gap to {SOFT}"
    cut = f", with each voxel cut in {bracket.parts} along each axis" if bracket.coarser else ""
    return f"The exact answer for the image's voxels, between {UPPER} above and {lower} below{cut}."


def _advice(bench: Bench) -> str:
    if bench.whole.bin > 1:
        advice = "Lower microstructure.bin, on more ranks if need be."
    elif bench.subject.generated_whole:
        advice = "Raise microstructure.shape; `rpm-hpc refine` extrapolates to the smooth geometry."
    else:
        advice = "Use a scan with smaller voxels: thin struts, gaps and contacts need several across."
    if bench.own.discretization == UPPER:
        advice += f" On the same grid, {SOFT} is usually nearer the exact answer than {UPPER}."
    return advice
