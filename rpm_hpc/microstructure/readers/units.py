"""Units of length, as image files and users spell them."""

import re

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


def metres(unit: str | None) -> float | None:
    """The length of a unit such as "mm", "µm", "microns" or "Angstrom"; None if it is no known length."""
    name = normalized(unit)
    # Only spelt-out names have plurals: "ms" is a time.
    return _METRES.get(name.removesuffix("s") if len(name) > 3 else name)


def is_stated(unit: str | None) -> bool:
    """Whether ``unit`` is more than one of the words that writers put where they know no unit."""
    return normalized(unit) not in _NO_UNIT


def normalized(unit: str | None) -> str:
    """The unit in lower case, with one spelling of micro and of metre. ImageJ's escapes (\\u00B5) are decoded."""
    text = re.sub(r"\\u([0-9a-fA-F]{4})", lambda code: chr(int(code[1], 16)), unit or "").strip(" \"'").lower()
    text = text.replace("\u00b5", "u").replace("\u03bc", "u").replace("metre", "meter")
    return text.removesuffix("s") if text in ("pixels", "voxels") else text
