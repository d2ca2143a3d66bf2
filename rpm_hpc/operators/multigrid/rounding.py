"""A medium whose voxels each have a material of their own, rounded to a table of rows.

The cycle only approximates the inverse of K, so it may as well do so for a medium that is a few per cent off.
It then needs no numbers per voxel beyond their rows.
"""

import dataclasses

import numpy as np
from numpy.typing import NDArray

from rpm_hpc.operators.discretizations import Medium
from rpm_hpc.operators.variation import Variation

_FACTORS_PER_OCTAVE = 2
# Steps from the x axis to the plane across it. The first that gives few enough rows is taken, or else the last.
_ANGLE_STEPS = (32, 16, 8, 4)
_MAX_NEW_ROWS = 1 << 13
# A key has a digit for the row and for each number. No factor is rounded to less than 2^-(_BASE / 2).
_BASE = 128


def rounded(medium: Medium) -> Medium:
    """The medium with a row for each distinct rounded material. Collective.

    Its ``variation`` is that of each row, [number, row], and has yet to be applied to them.
    """
    layout, comm, pieces = medium.variation.layout, medium.grid.comm, medium.grid.pieces()
    if not layout.count:
        return medium
    max_rows = len(medium.stiffness) + _MAX_NEW_ROWS
    choices = _ANGLE_STEPS if layout.angles else _ANGLE_STEPS[-1:]
    for steps in choices:
        known = np.empty(0, np.int64)
        for piece in pieces:
            known = np.union1d(known, _keys(medium.rows[piece], medium.variation.at(piece), steps))
        last = steps == choices[-1]
        if last or comm.max(len(known)) <= max_rows:
            known = comm.combine(known, np.union1d)
            if last or len(known) <= max_rows:
                break
    rows = np.empty(medium.rows.shape, np.min_scalar_type(len(known)))
    for piece in pieces:
        rows[piece] = np.searchsorted(known, _keys(medium.rows[piece], medium.variation.at(piece), steps))
    former, *digits = np.unravel_index(known, (len(medium.stiffness), *[_BASE] * layout.count))
    values = np.array(digits) / steps - 1
    if layout.scaled:
        values[0] = 0.5 ** (digits[0] / _FACTORS_PER_OCTAVE)
    return dataclasses.replace(
        medium, rows=rows, stiffness=medium.stiffness[former], variation=Variation(layout, values)
    )


def _keys(rows: NDArray, variation: Variation, steps: int) -> NDArray:
    keys = rows.astype(np.int64)
    for index, values in enumerate(variation.values):
        if index == 0 and variation.layout.scaled:
            digits = np.minimum(-_FACTORS_PER_OCTAVE * np.log2(values), _BASE - 1)
        else:
            digits = (values + 1) * steps
        keys = keys * _BASE + np.rint(digits).astype(np.int64)
    return keys
