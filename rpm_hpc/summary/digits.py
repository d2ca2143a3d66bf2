"""Numbers rounded to what is known of them."""

import math
from collections.abc import Iterable, Sequence

import numpy as np
from numpy.typing import NDArray

#: Below this share of their scale, sums in double precision are mere rounding.
ROUNDING = 1e-12


def largest(values: Iterable[float | None]) -> float:
    """The largest size among those that are defined and finite; 0 if there are none."""
    return max((abs(value) for value in values if value is not None and math.isfinite(value)), default=0.0)


def without_noise(values: NDArray, share: float) -> NDArray:
    """Set those entries to zero that are below a ``share`` of the largest."""
    return np.where(abs(values) <= max(share, ROUNDING) * largest(values.flat), 0.0, values)


def rounded(values: Sequence[float | None], error: float, digits: int = 5) -> list[str]:
    """Write numbers to one decimal place and power of ten, such that the ``error`` is at most 1 in their last digit.

    The largest gets no more than ``digits`` digits. What is within the error of zero is "0", and what is not
    defined is "-".
    """
    top = largest(values)
    if top <= error:
        return ["-" if value is None or not math.isfinite(value) else "0" for value in values]
    lead = math.floor(math.log10(top))
    place = lead - digits + 1
    if error:
        place = min(max(place, math.ceil(math.log10(error))), lead)
    counts = [_count(value, error, place) for value in values]
    while all(count % 10 == 0 for count in counts if count):
        counts, place = [count and count // 10 for count in counts], place + 1
    power = 0 if -4 <= lead < 6 else 3 * (lead // 3)
    return [_written(count, place, power) for count in counts]


def rounded_rows(rows: Sequence[Sequence[float | None]], error: float, digits: int = 5) -> list[list[str]]:
    """Apply :func:`rounded` to a table as a whole."""
    cells = iter(rounded([value for row in rows for value in row], error, digits))
    return [[next(cells) for _ in row] for row in rows]


def rounded_number(value: float | None, error: float, digits: int = 5) -> str:
    """Apply :func:`rounded` to one number."""
    return rounded([value], error, digits)[0]


def _count(value: float | None, error: float, place: int) -> int | None:
    """``value`` in units of its last digit."""
    if value is None or not math.isfinite(value):
        return None
    return round(value / 10.0**place) if abs(value) > error else 0


def _written(count: int | None, place: int, power: int) -> str:
    if not count:
        return "-" if count is None else "0"
    mantissa = f"{count * 10.0 ** (place - power):.{max(power - place, 0)}f}"
    return f"{mantissa}e{power}" if power else mantissa
