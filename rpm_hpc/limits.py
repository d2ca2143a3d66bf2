"""The most that a case may ask for. docs/limits.md states the same numbers.

Each lies far above what real work needs. They turn a slip of the finger into a message within seconds, where it
would otherwise fill the memory or run for days.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from rpm_hpc.errors import InputError


@dataclass(frozen=True)
class Limit:
    """At most ``most`` of the ``things`` named."""

    most: int
    things: str
    remedy: str

    def check(self, count: float, place: str = "") -> None:
        """Refuse a ``count`` beyond the limit. ``place`` is the key or the argument that asks for it."""
        if count > self.most:
            where = f"{place}: " if place else ""
            raise InputError(f"{where}{_counted(count)} {self.things} are over the limit of {self}; {self.remedy}")

    def __str__(self) -> str:
        return _counted(self.most)


AXIS_VOXELS = Limit(10_000_000, "voxels along one axis", "check the shape, or crop the image")
VOXELS = Limit(10**14, "voxels", "check the shape, or crop the image")
ASPECT = Limit(10**9, "of a voxel's shortest edges in its longest", "give every edge in the same unit")

OBJECTS = Limit(10_000_000, "generated objects", "use fewer and larger ones")
PACKED_OBJECTS = Limit(1_000_000, "inclusions without overlap", "use fewer and larger ones, or set overlap = true")
COVERINGS = Limit(100, "inclusions over the average point", "use fewer or smaller ones (the x edge is 1)")
#: The volume fraction, by dimension, above which a thousand or more inclusions without overlap are not tried.
PACKED_FRACTION = {2: 0.85, 3: 0.63}

PHASES = Limit(100_000, "phases", "give one phase a range of labels, with a table of orientations for its grains")
LOADS = Limit(10_000, "loads", "split the case, or compute the effective tensor, which gives every linear load's means")
INCREMENTS = Limit(1_000_000, "increments", "give fewer increments or cycles, or thin the table")
STATES = Limit(10_000, "state variables in a law", "check the count")

CASE_BYTES = Limit(4 << 20, "bytes", "give the case file, not the image, and keep long tables in files of their own")
KEYS = Limit(500_000, "keys and list entries", "keep long tables in files of their own")
NESTING = Limit(32, "levels of tables and lists", "check the brackets and the dots in the keys")

THREADS = Limit(1024, "threads", "give at most the cores that one rank has")
BASIS = Limit(10_000, "basis columns", "each takes two fields of memory, and a few dozen are enough")
OPTION = Limit(10**12, "in an option of a command", "check the number")

#: No number is larger in size than this, so that products of three stay finite in double precision.
LARGEST = 1e100
#: No modulus, conductivity, length or load is smaller in size than this, other than zero.
SMALLEST = 1e-100


def check_grid(shape: Sequence[int], place: str) -> None:
    """Refuse a grid that is too large for any machine."""
    AXIS_VOXELS.check(max(shape), place)
    VOXELS.check(math.prod(map(int, shape)), place)


def check_size(number: float, place: str = "") -> None:
    """Refuse a finite number that is too large to compute with, or too small without being zero."""
    if LARGEST < abs(number) < math.inf or 0 < abs(number) < SMALLEST:
        where = f"{place}: " if place else ""
        shown = _counted(abs(number)) if abs(number) > 1 else f"{abs(number):.3g}"
        raise InputError(
            f"{where}a number of size {shown} is outside the limits of {SMALLEST:g} to {LARGEST:g}; "
            "check it, or use other units"
        )


def _counted(count: float) -> str:
    if count < 1e12:
        return f"{math.ceil(count):,}"
    if isinstance(count, int) and count > 1e300:  # perhaps too large for a float
        return f"1e+{math.log10(count):.0f}"
    return f"{count:.3g}"
