"""RPM's basis: distributed, bounded in size, and kept orthonormal by an incremental QR."""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import DTypeLike, NDArray

from rpm_hpc.parallel.memory import aligned_zeros
from rpm_hpc.solvers.vectors import Space

#: ``metric(vector, out)`` writes ``K vector`` and returns ``vector . K vector`` over all ranks.
Metric = Callable[[NDArray, NDArray], float]

# A pass of Gram-Schmidt that leaves less than this share of a column's square is repeated.
_REPEAT_BELOW = {"euclidean": 0.5, "metric": 1e-2}


class Basis:
    """Orthonormal columns Z, oldest first, each with an image under some linear map.

    With a ``metric`` K the inner product is ``a . K b`` and the images are K Z. Otherwise it is
    Euclidean and the images are the caller's. Columns are stored unscaled, beside their norms, so
    that normalising costs no pass over memory. No method's count of reductions depends on the size.

    With a metric, the column that is next to go from a full basis has no image: its storage serves the newest one's,
    which saves a whole vector. Its image then counts as zero.
    """

    def __init__(self, space: Space, length: int, capacity: int, real: DTypeLike = float) -> None:
        self.capacity = capacity
        self._space = space
        pitch = math.ceil(length / 16) * 16
        self._length = length
        self._columns = aligned_zeros((capacity + 1, pitch), real)
        self._images = aligned_zeros((capacity + 1, pitch), real)
        self._dependent = (50 * np.finfo(self._columns.dtype).eps) ** 2
        self._spare = 0
        self.clear()

    def __len__(self) -> int:
        return len(self._slots)

    def clear(self) -> None:
        """Drop every column. The candidate stays."""
        self._slots: list[int] = []
        self._image_slots: list[int] = []
        self._norms = np.empty(0)

    @property
    def full(self) -> bool:
        return len(self) == self.capacity

    @property
    def imageless(self) -> int:
        """How many of the oldest columns have no image: 0 or 1."""
        return len(self._slots) - len(self._image_slots)

    @property
    def candidate(self) -> NDArray:
        """Where to write the next column."""
        return self._columns[self._spare, : self._length]

    @property
    def candidate_image(self) -> NDArray:
        """Where to write the next column's image, in a Euclidean basis."""
        return self._images[_first_free(self._image_slots), : self._length]

    def admit(self, metric: Metric | None = None, least: float = 0.0) -> float:
        """Orthonormalise the candidate and append it; the oldest column of a full basis goes. Collective.

        Returns the norm that the candidate had left, the diagonal entry of R; or 0 where it was
        dropped, because that norm is mere rounding or below ``least``; or NaN, if it is not finite.
        """
        column, removed = self.candidate, 0.0
        for _ in range(2):
            shares = self.project_images(column) if metric else self.project(column)
            self.add(column, -shares)
            removed += shares @ shares
            if metric:
                self._make_room()
                if 0 < len(self._image_slots) == self.capacity - 1:
                    del self._image_slots[0]
                square = metric(column, self.candidate_image)
            else:
                self.add_images(self.candidate_image, -shares)
                square = self._space.dot(column, column)
            if square >= _REPEAT_BELOW["metric" if metric else "euclidean"] * (square + shares @ shares):
                break
            if metric and not self._image_slots:  # nothing is left to repeat it against
                break
        if not math.isfinite(square):
            return math.nan
        if square <= max(self._dependent * removed, least**2):
            return 0.0
        self.keep(math.sqrt(square))
        return math.sqrt(square)

    def keep(self, norm: float) -> None:
        """Append the candidate as it is, known to be orthogonal to the columns and of this norm."""
        image_slot = _first_free(self._image_slots)
        self._make_room()
        self._slots.append(self._spare)
        self._image_slots.append(image_slot)
        self._norms = np.append(self._norms, norm)
        self._spare = _first_free(self._slots)

    def drop_oldest(self) -> None:
        """Before a candidate is written: it then takes the dropped column's storage, and the spare is never touched."""
        self._drop()
        self._spare = _first_free(self._slots)

    def project(self, vector: NDArray) -> NDArray:
        """``Z^T vector``. Collective."""
        return self._space.dots(self._columns, self._slots, vector) / self._norms

    def project_images(self, vector: NDArray) -> NDArray:
        """``images^T vector``. Collective."""
        products = self._space.dots(self._images, self._image_slots, vector)
        return np.append(np.zeros(self.imageless), products) / self._norms

    def add(self, target: NDArray, coordinates: NDArray) -> None:
        """``target += Z coordinates``."""
        self._space.add(target, self._columns, self._slots, coordinates / self._norms)

    def steps(self, coordinates: NDArray) -> list[tuple[NDArray, float]]:
        """``Z coordinates`` as stored columns, each with its length. Those of length zero are left out."""
        lengths = (coordinates / self._norms).tolist()
        return [(self.column(index), length) for index, length in enumerate(lengths) if length]

    def add_images(self, target: NDArray, coordinates: NDArray) -> None:
        """``target += images coordinates``."""
        self._space.add(target, self._images, self._image_slots, (coordinates / self._norms)[self.imageless :])

    def column(self, index: int) -> NDArray:
        """A column as it is stored, which is not normalised."""
        return self._columns[self._slots[index], : self._length]

    def stored(self, index: int) -> tuple[NDArray, NDArray, float]:
        """A column and its image as they are stored, and the norm to divide them by. All must have images."""
        return self.column(index), self._images[self._image_slots[index], : self._length], float(self._norms[index])

    def _make_room(self) -> None:
        if self.full:
            self._drop()

    def _drop(self) -> None:
        if not self.imageless:
            del self._image_slots[0]
        del self._slots[0]
        self._norms = self._norms[1:]


def _first_free(taken: list[int]) -> int:
    return min(set(range(len(taken) + 1)).difference(taken))
