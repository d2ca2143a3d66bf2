"""Colours as numbers 0xRRGGBB, and the palettes that give one to each stored value."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from rpm_hpc.microstructure.image import GREY


def greys(top: int, inverted: bool = False) -> dict[int, int]:
    """The palette of the levels 0 to ``top``, from black to white or ``inverted``."""
    return {level: round(255 * (top - level if inverted else level) / top) * GREY for level in range(top + 1)}


def colours(channels: NDArray) -> NDArray:
    """The colours of an array [..., channel] of red, green, blue and perhaps alpha, which is ignored."""
    if channels.dtype.kind != "u":
        raise ValueError("its colours are not whole numbers")
    top = channels[..., :3] >> (8 * channels.dtype.itemsize - 8)
    return top.astype(np.uint32) @ np.array([1 << 16, 1 << 8, 1], np.uint32)


def palette_notes(name: str, palette: Mapping[int, int]) -> tuple[str, ...]:
    """The note for a palette of greys, which makes a picture look as if its values were those greys."""
    if any(colour % GREY for colour in palette.values()):
        return ()
    # Writers fill a short palette up with black.
    own_greys = all(colour in (index * GREY, 0) for index, colour in palette.items())
    if own_greys and palette.get(1):
        return ()
    shown = ", ".join(f"{index} is grey {colour // GREY}" for index, colour in list(palette.items())[:2])
    return (f"{name} has a palette of greys; its labels are the stored indices ({shown})",)
