"""Whether the rows of an orientation table that has no column of labels count from 0 or from 1."""

from collections.abc import Sequence

import numpy as np

from rpm_hpc.microstructure.readers import open_image
from rpm_hpc.microstructure.readers.source import Source


def first_label(rows: int, ranges: Sequence[tuple[float, float]], image: Source | None) -> int:
    """The label of the first row, given the ``ranges`` of labels of all the phases that use the table.

    Where those do not settle it, the image does. It is read without its crop, which may have lost the last grain.
    """

    def taken(label: int) -> bool:
        return any(low <= label <= high for low, high in ranges)

    ends = (min(low for low, _ in ranges), max(high for _, high in ranges))
    if ends == (1, rows):
        return 1
    if ends == (0, rows - 1) or image is None:
        return 0
    whole = open_image(image)
    has_zero, has_last, highest = False, False, -np.inf
    for box in whole.sample():
        for _, values in whole.pieces(box):
            has_zero, has_last = has_zero or bool(np.any(values == 0)), has_last or bool(np.any(values == rows))
            highest = max(highest, values.max())
    if has_zero and taken(0):
        return 0
    return 1 if has_last and (taken(rows) or (not has_zero and highest == rows)) else 0
