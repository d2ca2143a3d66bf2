"""The error from the sample's size: the scatter and the drift over its sub-volumes, or over a generator's seeds.

If the n halves of a sample scatter by s, samples of its own size scatter by s / sqrt(n). The bias of a small volume
comes from its faces and falls as one over its edge, so the halves have twice the whole's: their drift is the whole's.
"""

import itertools
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from rpm_hpc.studies.audit.bench import Bench
from rpm_hpc.studies.audit.ranges import all_named, named, size_words, spanning
from rpm_hpc.studies.audit.specimen import Specimen
from rpm_hpc.summary.audit import NOT_APPLICABLE, NOT_MEASURED, ErrorSource

# No sub-volume is cut to fewer of the grid's voxels along an axis.
_LEAST_EDGE = 4
_LEAST_SUB_VOLUMES = 4
_LEAST_SEEDS = 3
_MOST_SOLVES = 8
# A sub-volume with less of the sample than this, beside the whole's share of its box, is mostly air.
_LEAST_FILLING = 0.5
_CONFIDENCE = 0.95


def measure(bench: Bench, allowance: float) -> ErrorSource:
    """Solve sub-volumes, or a generator's other seeds, within the ``allowance`` of work. Collective."""
    subject, floor = bench.subject, bench.left - allowance
    if not subject.generated_whole:
        return _by_sub_volumes(bench, floor)
    if subject.drawn is None:
        return ErrorSource(status=NOT_APPLICABLE, note="The generated cell is not random, so it is the whole material.")
    return _by_seeds(bench, subject.drawn, floor)


def _by_sub_volumes(bench: Bench, floor: float) -> ErrorSource:
    value = bench.value
    halves, quarters = _sub_volumes(bench.whole, 2), _sub_volumes(bench.whole, 4)
    if len(halves) < 2:
        note = f"The grid is too small to halve: no edge has {2 * _LEAST_EDGE} voxels."
        return ErrorSource(status=NOT_MEASURED, note=note)
    found = _solved(bench, halves, floor)
    if len(found) < 2:
        note = "Fewer than two of the image's halves lie mostly inside the sample."
        return ErrorSource(status=NOT_MEASURED, note=note)
    scatter, drift = np.std(found, axis=0, ddof=1), np.mean(found, axis=0) - value
    noise = _student(len(found)) * scatter / np.sqrt(len(halves))
    points = {_mean_of(found, halves): np.mean(found, axis=0)}
    affordable = bench.left - bench.forecast((part, bench.element) for part in quarters[:_MOST_SOLVES]) >= floor
    if len(quarters) > len(halves) and affordable and (smaller := _solved(bench, quarters, floor)):
        points[_mean_of(smaller, quarters)] = np.mean(smaller, axis=0)
    return spanning(
        value,
        [centre + side * noise for centre in (value, value - drift) for side in (-1, 1)],
        note=(
            f"From {len(found)} sub-volumes of half the edge: a {_CONFIDENCE:.0%} interval from their scatter, "
            "widened by the drift from them to the whole."
        ),
        points=all_named(points),
        scatter=named(scatter),
        drift=named(drift),
        advice=(
            "Solve a larger volume, or average over several: twice the edge cuts the scatter about "
            f"{np.sqrt(len(halves)):.2g}-fold. Disregard this range if the image is a whole specimen or a unit cell."
        ),
    )


def _by_seeds(bench: Bench, drawn: Callable[[int], Specimen], floor: float) -> ErrorSource:
    """A part of a generated cell has cut faces and a volume fraction of its own, so it says little of the whole."""
    value, factors = bench.value, bench.to_whole(bench.whole)
    found = [value]
    for step in range(1, _MOST_SOLVES):
        with bench.comm.together():
            other = drawn(step)
        if len(found) >= _LEAST_SEEDS and bench.left - bench.forecast([(other, bench.element)]) < floor:
            break
        found.append(bench.solve(other).moduli.value * factors)
    mean, scatter = np.mean(found, axis=0), np.std(found, axis=0, ddof=1)
    noise = _student(len(found)) * scatter / np.sqrt(len(found))
    return spanning(
        value,
        [mean - noise, mean + noise],
        note=f"From this seed and the next {len(found) - 1}: a {_CONFIDENCE:.0%} interval for their mean.",
        points=all_named({f"mean of {len(found)} seeds": mean}),
        scatter=named(scatter),
        drift=named(mean - value),
        advice="Generate a cell with more objects, or average over several values of the generator's seed.",
    )


def _student(count: int) -> float:
    """Student's t: the half-width of the confidence interval for a mean of ``count`` values, in standard errors."""
    from scipy.special import stdtrit

    return float(stdtrit(count - 1, (1 + _CONFIDENCE) / 2))


def _sub_volumes(whole: Specimen, parts: int) -> list[Specimen]:
    """Equal sub-volumes that do not overlap, up to ``parts`` along each axis. The first few are spread evenly."""
    counts = [next(n for n in (parts, 2, 1) if n == 1 or length // n >= _LEAST_EDGE) for length in whole.shape]
    edges = [length // count for length, count in zip(whole.image.shape, counts)]
    places = sorted(itertools.product(*map(range, counts)), key=lambda place: (sum(place) % parts, place[-1] % 2))
    return [whole.cropped([(n * edge, (n + 1) * edge) for n, edge in zip(place, edges)]) for place in places]


def _solved(bench: Bench, parts: list[Specimen], floor: float) -> list[NDArray]:
    """The moduli of as many ``parts`` as can be solved before the work left falls to ``floor``."""
    found: list[NDArray] = []
    for part in parts[:_MOST_SOLVES]:
        if len(found) >= _LEAST_SUB_VOLUMES and bench.left - bench.forecast([(part, bench.element)]) < floor:
            break
        solved = bench.solve(part)
        if solved.share >= _LEAST_FILLING * bench.own.share:
            found.append(solved.moduli.value)
    return found


def _mean_of(found: list[NDArray], parts: list[Specimen]) -> str:
    return f"mean of {len(found)} at {size_words(parts[0])}"
