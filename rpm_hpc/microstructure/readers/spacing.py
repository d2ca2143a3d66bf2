"""A voxel's edges in one unit, from the steps or the positions that a file states along each axis."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from rpm_hpc.microstructure.readers.units import is_stated, metres, normalized

# Steps may differ by this share, since positions are often rounded to a few digits.
_UNEVEN = 0.05


@dataclass(frozen=True)
class Spacing:
    """A voxel's ``edges`` (None if the file has no usable ones) in one ``unit`` (empty if the file names none)."""

    edges: tuple[float, ...] | None
    unit: str = ""
    notes: tuple[str, ...] = ()

    def details(self, *other_notes: str) -> dict[str, Any]:
        """The keywords of an ``Image`` with this spacing."""
        return {"spacing": self.edges, "unit": self.unit, "notes": (*other_notes, *self.notes)}


def x_fastest(name: str, steps: Sequence[float | None], unit: str | None, *notes: str) -> dict[str, Any]:
    """The keywords of an ``Image`` that is stored with x fastest, from its steps along x, y(, z) in one unit."""
    spacing = common_spacing(name, "zyx"[-len(steps) :], steps[::-1], [unit] * len(steps))
    return {"axes": "zyx", **spacing.details(*notes)}


def common_spacing(name: str, axes: str, steps: Sequence[float | None], units: Sequence[str | None]) -> Spacing:
    """Steps along ``axes``, each in its own unit, as edges in the same order and in one unit: that of x.

    A step or a unit that the file ``name`` does not state is None. It is taken from x (or else from y or z),
    with a note.
    """
    from_x = sorted(range(len(axes)), key=lambda index: axes[index])
    stated = {index: abs(float(step)) for index in from_x if (step := steps[index]) is not None}
    if not stated:
        return Spacing(None)
    if not all(0 < step < math.inf for step in stated.values()):
        return Spacing(None, notes=(f"{name} has an unusable spacing, so 1 is used; else set microstructure.spacing",))

    named = {index: str(units[index]).strip() for index in stated if is_stated(units[index])}
    unit = next(iter(named.values()), "")
    notes = []
    if len({normalized(own) for own in named.values()}) > 1:
        lengths = {index: length for index, own in named.items() if (length := metres(own))}
        if len(lengths) < len(named):
            listing = ", ".join(f"{axes[index]} in {own}" for index, own in named.items())
            note = f"{name} has units that cannot be compared ({listing}), so 1 is used; set microstructure.spacing"
            return Spacing(None, notes=(note,))
        common = next(iter(lengths.values()))
        # Rounded, so that 500 nm is exactly 0.5 um and cubic voxels stay cubic.
        stated |= {index: float(f"{stated[index] * length / common:.14g}") for index, length in lengths.items()}
    if named and (bare := [axes[index] for index in stated if index not in named]):
        notes.append(f"{name} has no unit along {' and '.join(bare)}, so {unit} is used; else set spacing")

    first = next(iter(stated))
    if missing := [axes[index] for index in from_x if index not in stated]:
        notes.append(no_step_note(name, " and ".join(missing), axes[first]))
    return Spacing(tuple(stated.get(index, stated[first]) for index in range(len(axes))), unit, tuple(notes))


def step_between(name: str, axis: str, positions: ArrayLike) -> tuple[float | None, tuple[str, ...]]:
    """The step along ``axis`` from the layers' positions, with a note if they fall or are uneven."""
    steps = np.diff(np.ravel(positions).astype(float))
    if not steps.any():
        return None, ()
    typical = float(f"{np.median(steps):.7g}")
    if not np.allclose(steps, typical, rtol=_UNEVEN, atol=0):
        note = f"{name} has uneven steps along {axis}, from {steps.min():g} to {steps.max():g}; {typical:g} is used"
        return typical, (note,)
    mean = float(f"{steps.mean():.7g}")
    return mean, (f"the positions along {axis} fall in {name}; the voxels are read as stored",) if mean < 0 else ()


def no_step_note(name: str, missing: str, taken: str) -> str:
    """The note for an axis whose step is taken from another axis."""
    return f"{name} has no spacing along {missing}, so that along {taken} is used; else set spacing"
