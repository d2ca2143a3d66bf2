"""Where a file says that its axes point. The voxels are never rotated or flipped, so either gets a note."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from rpm_hpc.errors import InputError

# Headers round their cosines to a few digits.
_ROUNDING = 1e-4
# This cosine is about half a degree off a right angle.
_MOST_SHEAR = 0.01


def direction_notes(name: str, directions: ArrayLike) -> tuple[str, ...]:
    """The note for axes that the file ``name`` rotates or flips. Axes that are not at right angles are refused.

    Row i of ``directions`` points along the image's axis i (x, y, z) in the file's space.
    """
    vectors = np.atleast_2d(np.asarray(directions, float))
    with np.errstate(all="ignore"):
        vectors = vectors / np.linalg.norm(vectors, axis=1, keepdims=True)
    if not np.isfinite(vectors).all():
        return (f"{name} has unusable axis directions; the voxels are read as stored",)
    shear = abs(vectors @ vectors.T - np.eye(len(vectors))).max()
    if shear > _MOST_SHEAR:
        raise InputError(
            f"{name} has sheared axes, {np.degrees(np.arcsin(min(shear, 1))):.2g} degrees off a right angle; "
            "resample it to a rectangular grid"
        )
    aligned = np.eye(*vectors.shape)
    if np.allclose(vectors, aligned, atol=_ROUNDING):
        return ()
    if np.allclose(abs(vectors), aligned, atol=_ROUNDING):
        stated = "flips " + " and ".join(axis for axis, sign in zip("xyz", vectors.diagonal()) if sign < 0)
    else:
        rows = (", ".join(f"{cosine + 0:.3g}" for cosine in vector.round(4)) for vector in vectors)
        stated = "turns " + ", ".join(f"{axis} to ({row})" for axis, row in zip("xyz", rows))
    return (f"{name} {stated}; the voxels are read as stored, so loads and results are along the image's own axes",)


def flip_notes(name: str, steps: Sequence[float | None]) -> tuple[str, ...]:
    """The note for negative ``steps`` along x, y(, z), which flip their axes."""
    return direction_notes(name, np.diag([-1 if step is not None and step < 0 else 1 for step in steps]))


def orientation_notes(name: str, orientation: int) -> tuple[str, ...]:
    """The note for the Orientation tag of TIFF and Exif, where 1 is upright."""
    if orientation in (0, 1):
        return ()
    return (f"{name} asks to be shown turned or mirrored (orientation {orientation}); the pixels are read as stored",)
