"""The state of a driver in a form that does not depend on the ranks: plain data, and fields."""

from __future__ import annotations

import copy
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True, eq=False)
class Scattered:
    """A scalar field that is held in parts, each on some of a block's voxels. Elsewhere it is zero.

    Each of the ``parts`` is an index into the block [z, y, x], such as a mask, with a view of the values there.
    """

    parts: list[tuple[Any, NDArray]]

    @property
    def dtype(self) -> np.dtype:
        return self.parts[0][1].dtype

    def gathered(self, shape: tuple[int, ...]) -> NDArray:
        """The field on the whole block."""
        field = np.zeros(shape, self.dtype)
        for where, values in self.parts:
            field[where] = values
        return field

    def take(self, field: NDArray) -> None:
        """Set the parts from a ``field`` on the whole block."""
        for where, values in self.parts:
            values[...] = field[where]


#: A flat vector has some entries that only rank 0 fills, its head, and then a block [component, z, y, x].
Vector = NDArray | Scattered


@dataclass(frozen=True)
class Snapshot:
    """The state of one load, or of a path. All its ``vectors`` have the same ``head`` and number of ``components``."""

    data: dict[str, Any]
    vectors: list[Any]
    head: int = 0
    components: int = 1

    @property
    def voxel_bytes(self) -> int:
        return self.components * sum(vector.dtype.itemsize for vector in self.vectors)

    def kept(self) -> Saved:
        """A copy in memory, which stays as it is when the driver goes on. It can be pickled."""
        return Saved(self.data, _Copies(copy.deepcopy(self.vectors)))


@dataclass(frozen=True)
class Saved:
    """A stored snapshot. ``read(index, out)`` fills a vector with this rank's part, and is collective."""

    data: dict[str, Any]
    read: Callable[[int, Vector], None]


@dataclass(frozen=True)
class _Copies:
    vectors: list[Any]

    def __call__(self, index: int, out: Vector) -> None:
        if not isinstance(out, Scattered):
            out[...] = self.vectors[index]
            return
        for (_, values), (_, kept) in zip(out.parts, self.vectors[index].parts, strict=True):
            values[...] = kept
