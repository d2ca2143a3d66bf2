"""Units of length as image files spell them, and voxel edges in one unit."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

# Each unit's length in metres, and its spellings in lower case and in the singular.
_UNITS = (
    (1e3, "km kilometer"),
    (1.0, "m meter"),
    (1e-1, "dm decimeter"),
    (1e-2, "cm centimeter"),
    (1e-3, "mm millimeter"),
    (1e-6, "um micrometer micron"),
    (1e-9, "nm nanometer"),
    (1e-10, "a å ang angstrom ångström angstroem"),
    (1e-12, "pm picometer"),
    (1e-15, "fm femtometer"),
    (2.54e-5, "thou mil"),
    (0.0254, "in inch inche"),
    (0.3048, "ft foot feet"),
    (0.9144, "yd yard"),
)
_METRES = {spelling: length for length, spellings in _UNITS for spelling in spellings.split()}
_NO_UNIT = ("", "pixel", "px", "voxel", "none", "unknown", "???", "reference frame")
# Positions are often rounded to a few digits.
_UNEVEN = 0.05


@dataclass(frozen=True)
class Spacing:
    """Voxel ``edges`` in one ``unit`` ("" if none is stated); None where the file's are of no use."""

    edges: tuple[float, ...] | None
    unit: str = ""
    notes: tuple[str, ...] = ()

    def details(self, *other_notes: str) -> dict[str, Any]:
        """As keywords of an ``Image``."""
        return {"spacing": self.edges, "unit": self.unit, "notes": (*other_notes, *self.notes)}


def metres(unit: str | None) -> float | None:
    """The length of a unit such as "mm", "µm", "microns" or "Angstrom"; None if it is no known length."""
    name = _plain(unit)
    # Only spelt-out names have plurals: "ms" is a time.
    return _METRES.get(name.removesuffix("s") if len(name) > 3 else name)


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

    named = {index: str(units[index]).strip() for index in stated if _plain(units[index]) not in _NO_UNIT}
    unit = next(iter(named.values()), "")
    notes = []
    if len({_plain(own) for own in named.values()}) > 1:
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
    """For an axis whose step is taken from another's."""
    return f"{name} has no spacing along {missing}, so that along {taken} is used; else set spacing"


def _plain(unit: str | None) -> str:
    """One spelling of micro and of metre. ImageJ writes characters beyond ASCII as escapes, such as \\u00B5."""
    text = re.sub(r"\\u([0-9a-fA-F]{4})", lambda code: chr(int(code[1], 16)), unit or "").strip(" \"'").lower()
    text = text.replace("\u00b5", "u").replace("\u03bc", "u").replace("metre", "meter")
    return text.removesuffix("s") if text in ("pixels", "voxels") else text
