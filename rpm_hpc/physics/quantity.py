"""A named scalar, vector or tensor: a strain, a flux, or a variable of a law's state."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass

VOIGT_PAIRS = ((0, 0), (1, 1), (2, 2), (1, 2), (0, 2), (0, 1))


@dataclass(frozen=True)
class Quantity:
    """How a quantity is stored, and how the user sees it.

    Attributes
    ----------
    components : the names of its components, such as "xy" or "2". A scalar has none.
    factors : each stored component divided by the one that the user sees, such as sqrt 2 for a Mandel shear
    initial : its value at rest
    shown : whether it is among the fields that a run writes by default
    name : the user's word for it. The variables of a law are named by their keys instead.
    order : 1 for a vector and 2 for a tensor, whose components turn with the axes; otherwise 0
    """

    components: tuple[str, ...] = ()
    factors: tuple[float, ...] | float = 1.0
    initial: tuple[float, ...] | float = 0.0
    shown: bool = True
    name: str = ""
    order: int = 0

    @classmethod
    def tensor(cls, name: str, order: int, dimension: int) -> Quantity:
        """A scalar, a vector, or a tensor with all of its components, row by row."""
        indices = itertools.product("xyz"[:dimension], repeat=order) if order else ()
        return cls(tuple(map("".join, indices)), name=name, order=order)

    @classmethod
    def symmetric_tensor(cls, name: str, dimension: int) -> Quantity:
        """A symmetric tensor, stored as a Mandel vector in Voigt's order."""
        pairs = [(i, j) for i, j in VOIGT_PAIRS if max(i, j) < dimension]
        factors = tuple(1.0 if i == j else math.sqrt(2) for i, j in pairs)
        return cls(tuple("xyz"[i] + "xyz"[j] for i, j in pairs), factors, name=name, order=2)

    @property
    def size(self) -> int:
        """How many numbers are stored."""
        return max(len(self.components), 1)

    @property
    def indices(self) -> list[tuple[int, ...]]:
        """The axes in each component's name, such as (0, 1) for "xy". A scalar has one empty tuple."""
        return [tuple(map("xyz".index, name)) for name in self.components] or [()]


def component_named(name: object, components: Sequence[str]) -> str | None:
    """Which of ``components`` the user means, in any letter case; None if it is none of them.

    "yx" means "xy" only for a symmetric tensor, which has no "yx" of its own.
    """
    word = str(name).lower()
    spellings = (word, word[::-1]) if word.isalpha() else (word,)
    return next((spelling for spelling in spellings if spelling in components), None)
