"""Notices when a law relies on two names for one array, and merging has made two arrays of it.

A function may return its argument on one way and a new array on another. The merged result is then a copy, so a
later change in place to either would not reach the other, as it does in Python.
"""

import gc
import weakref
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray


def _owner(array: NDArray) -> NDArray:
    """The array whose memory this one views."""
    return _owner(array.base) if isinstance(array.base, np.ndarray) else array


class _Watched:
    """An array's entries as they are now. This does not keep the array alive."""

    def __init__(self, array: NDArray) -> None:
        self.array, self._entries, self._bytes = weakref.ref(array), array.tolist(), array.tobytes()

    def has_changed(self) -> bool:
        # The bytes of an array of objects are their addresses, which the kept entries stop from being used again.
        array = self.array()
        return array is not None and array.tobytes() != self._bytes


class SharedArrays:
    """The merged arrays of one trace, and the arrays that they stand for on some of the ways."""

    def __init__(self) -> None:
        self._sources: dict[int, tuple[weakref.ref[NDArray], list[weakref.ref[NDArray]]]] = {}
        self._pairs: list[tuple[_Watched, _Watched]] = []

    def note_merge(self, copy: NDArray, *sides: Any) -> None:
        """Record that ``copy`` was merged from these arrays or numbers."""
        owners = [_owner(side) for side in sides if isinstance(side, np.ndarray)]
        sources = [weakref.ref(source) for owner in owners for source in (owner, *self._sources_of(owner))]
        self._sources[id(_owner(copy))] = weakref.ref(_owner(copy)), sources

    def watch(self, returned: Iterable[NDArray], given: Iterable[NDArray]) -> None:
        """Watch each array that a call has ``returned`` in the place of one that it was ``given``."""
        outer = {id(array) for owner in map(_owner, given) for array in (owner, *self._sources_of(owner))}
        for copy in map(_owner, returned):
            for source in self._sources_of(copy):
                if id(source) in outer and id(copy) not in outer:
                    self._pairs.append((_Watched(copy), _Watched(source)))

    def have_parted(self) -> bool:
        """Whether one of a watched pair was changed in place while the law still holds the other."""
        if not self._any_changed():
            return False
        gc.collect()  # an array that only a cycle holds cannot be read again
        return self._any_changed()

    def _any_changed(self) -> bool:
        self._pairs = [pair for pair in self._pairs if all(one.array() is not None for one in pair)]
        return any(one.has_changed() for pair in self._pairs for one in pair)

    def _sources_of(self, owner: NDArray) -> list[NDArray]:
        copy, sources = self._sources.get(id(owner), (None, []))
        alive = {id(array): array for source in sources if (array := source()) is not None}
        return list(alive.values()) if copy is not None and copy() is owner else []
