"""Indexing by a mask that differs from voxel to voxel, as in ``rate[active] = tau[active] ** n``."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin
from numpy.typing import NDArray

from rpm_hpc.compiled.real import BOOLEAN, Condition, TracedArray, as_traced, is_traced, plain_index, where
from rpm_hpc.compiled.rewriting.guarded import Guarded, GuardedSequence


class Selection(NDArrayOperatorsMixin, GuardedSequence):
    """``rows[mask]``. Elementwise functions, sums and products work on all rows; any other use decides the mask."""

    def __init__(self, mask: NDArray, rows: NDArray) -> None:
        self.mask, self.rows = mask, np.array(rows, object).view(TracedArray)

    def items(self) -> Iterator[Any]:
        return map(Guarded, self.mask, self.rows)

    def filled(self, other: Any) -> Any:
        """All rows, with ``other`` in those that are not selected."""
        return where(self.mask.reshape(-1, *[1] * (self.rows.ndim - 1)), self.rows, other)

    def has_mask(self, mask: NDArray) -> bool:
        ours, theirs = ([id(x.mask) if isinstance(x, Condition) else bool(x) for x in m] for m in (self.mask, mask))
        return ours == theirs

    def __array__(self, dtype: Any = None, copy: Any = None) -> NDArray:
        return np.asarray(self.rows[self.mask], dtype)

    def __array_ufunc__(self, function: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        if isinstance(options.get("out", [None])[0], Selection):
            del options["out"]  # a selection is a copy, so an operation in place may make another
        alike = [isinstance(x, Selection) and x.has_mask(self.mask) for x in inputs]
        if method == "__call__" and not options:
            rows = [x.rows if is_alike else x for x, is_alike in zip(inputs, alike)]
            if function is np.matmul and all(alike) and np.ndim(rows[0]) == 1:
                return inputs[0].filled(0) @ inputs[1].filled(0)
            axes = self.rows.ndim
            fits = all(np.ndim(x) == axes if is_alike else np.ndim(x) < axes for x, is_alike in zip(rows, alike))
            if fits and (not function.signature or alike[0]):
                return Selection(self.mask, function(*rows))
        decided = (as_traced(np.asarray(x)) if isinstance(x, Selection) else x for x in inputs)
        return getattr(function, method)(*decided, **options)

    def __getitem__(self, index: Any) -> Any:
        if isinstance(index, tuple) and isinstance(index[0], slice) and index[0] == slice(None):
            return Selection(self.mask, self.rows[index])
        return as_traced(np.asarray(self))[index]

    def __len__(self) -> int:
        return len(np.asarray(self))

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        return getattr(as_traced(np.asarray(self)), name)

    def sum(self, axis: int | None = None, out: None = None) -> Any:
        return Selection(self.mask, self.rows.sum(axis)) if axis else self.filled(0).sum(axis)


def _mask(index: Any) -> NDArray | None:
    """The index, if it is a mask with traced conditions; or the mask whose places it lists."""
    if isinstance(index, Selection) and all(type(row) is int and row == k for k, row in enumerate(index.rows)):
        return index.mask
    is_mask = isinstance(index, np.ndarray) and is_traced(index)
    return index if is_mask and all(isinstance(entry, (Condition, *BOOLEAN)) for entry in index.flat) else None


class _Indexable:
    """An array, of floats or of objects, whose index may be traced."""

    def __init__(self, array: NDArray) -> None:
        self._array = array

    def _rows(self, mask: NDArray) -> NDArray:
        return self._array.reshape(mask.size, *self._array.shape[mask.ndim :])

    def __getitem__(self, index: Any) -> Any:
        if (mask := _mask(index)) is None or mask.shape != self._array.shape[: mask.ndim]:
            return as_traced(self._array[plain_index(index)])
        return Selection(mask.ravel(), self._rows(mask))

    def __setitem__(self, index: Any, value: Any) -> None:
        array, mask = self._array, _mask(index)
        if mask is not None and mask.shape == array.shape[: mask.ndim] and array.dtype == object:
            rows, is_selection = self._rows(mask), isinstance(value, Selection)
            if value.has_mask(mask.ravel()) if is_selection else np.ndim(value) < rows.ndim:
                new = Selection(mask.ravel(), np.broadcast_to(value.rows if is_selection else value, rows.shape))
                index, value = ..., new.filled(rows).reshape(array.shape)
        array[plain_index(index)] = value


def indexable(item: Any) -> Any:
    """What rewritten code indexes in place of ``item``."""
    return _Indexable(item) if isinstance(item, np.ndarray) else item
