"""The transposes of a distributed transform, each of which cuts one axis of an array and makes another whole.

A transpose is one ``MPI_Alltoallw`` on subarray types, the method of mpi4py-fft (arXiv:1804.09536). That library's
own ``Transfer`` has no public way to keep a rank from sending to itself.
"""

import weakref
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Protocol, TypeVar

import numpy as np
from numpy.typing import NDArray

from rpm_hpc.parallel.decomposition import Box, Decomposition, box_shape
from rpm_hpc.parallel.memory import aligned_zeros
from rpm_hpc.parallel.process_grid import share
from rpm_hpc.transforms.blocks import X, Y, Z

SweepT = TypeVar("SweepT")


class Storage(NamedTuple):
    """How arrays [component, z, y, x] lie in memory. ``order`` lists their axes from the slowest to the fastest."""

    dtype: np.dtype
    order: tuple[int, ...] = (0, Z, Y, X)

    def zeros(self, box: Box) -> NDArray:
        stored = aligned_zeros(tuple(box_shape(box)[axis] for axis in self.order), self.dtype)
        return stored.transpose(np.argsort(self.order))


class Redistribution(Protocol):
    """Gives a rank the whole lines along one axis that it is to transform."""

    def forward(self, before: NDArray) -> list[NDArray]:
        """Returns the parts that hold those lines, in order along the axis. Collective."""

    def backward(self, before: NDArray) -> None:
        """Undoes :meth:`forward`, with what the parts hold now. Collective."""


class Transpose:
    """Makes ``axis`` (Y or Z) of a rank's box whole, and cuts the next axis instead. If it is whole, nothing moves.

    Attributes
    ----------
    box : this rank's part of the array afterwards
    last : whether no transpose follows. What a rank would send to itself then stays where it is.
    """

    def __init__(self, grid: Decomposition, before: Box, axis: int, storage: Storage) -> None:
        self.axis, self.box, self.last = axis, before, axis == Z or grid.extent[0] == 1
        line: Any = grid.lines[axis - Z]
        self._line = line
        if line is None:
            return
        cut, box = axis + 1, list(before)
        box[cut], box[axis] = share(box[cut].stop, line.size, line.rank), slice(0, grid.extent[axis - Z])
        self.box, self._order, self._profile = tuple(box), storage.order, grid.comm.profile
        self._after = storage.zeros(self.box)
        self._own = (*[slice(None)] * cut, box[cut])
        self._below, _, self._above = np.split(self._after, [before[axis].start, before[axis].stop], axis)
        self._counts = [int(rank != line.rank or not self.last) for rank in range(line.size)], [0] * line.size
        self._types_before = _subarray_types(before, cut, line.size, storage)
        self._types_after = _subarray_types(self.box, axis, line.size, storage)
        free_with(self, [datatype.Free for datatype in self._types_before + self._types_after])

    def parts(self, before: NDArray) -> list[NDArray]:
        """The arrays that :meth:`forward` returns, without filling them."""
        if self._line is None:
            return [before]
        if not self.last:
            return [self._after]
        return [part for part in (self._below, before[self._own], self._above) if part.size]

    def forward(self, before: NDArray) -> list[NDArray]:
        if self._line is not None:
            self._send(before, self._types_before, self._after, self._types_after)
        return self.parts(before)

    def backward(self, before: NDArray) -> None:
        if self._line is not None:
            self._send(self._after, self._types_after, before, self._types_before)

    def _send(self, source: NDArray, source_types: list[Any], target: NDArray, target_types: list[Any]) -> None:
        peers = self._line.size - 1
        with self._profile.part("transpose", messages=peers, sent=source.nbytes * peers // (peers + 1)):
            self._line.Alltoallw(
                [source.transpose(self._order), self._counts, source_types],
                [target.transpose(self._order), self._counts, target_types],
            )


def first_axes(grid: Decomposition) -> tuple[int, ...]:
    """The axes that the first sweep transforms, before any transpose."""
    return (X, Y) if grid.extent[0] > 1 and grid.lines[1] is None else (X,)


def transposes_of(grid: Decomposition, box: Box, storage: Storage) -> list[Transpose]:
    """The transpose before each later sweep, for a rank that has ``box`` after the first."""
    transposes = []
    for axis in (Y, Z) if grid.extent[0] > 1 else (Y,):
        if axis not in first_axes(grid):
            transposes.append(Transpose(grid, box, axis, storage))
            box = transposes[-1].box
    return transposes


def filter_in_stages(
    stages: Sequence[tuple[Redistribution, SweepT]],
    array: NDArray,
    transform: Callable[[SweepT, list[NDArray], bool], None],
    apply_filter: Callable[[SweepT, list[NDArray]], float],
    back: bool = True,
) -> float:
    """Take ``array`` through the sweeps after the first and, if asked, ``back`` again. Collective.

    The last sweep goes to ``apply_filter(sweep, parts)``, whose result is returned. Any before it goes to
    ``transform(sweep, parts, back)``.
    """
    (redistribution, sweep), *later = stages
    parts = redistribution.forward(array)
    if later:
        transform(sweep, parts, False)
        result = filter_in_stages(later, parts[0], transform, apply_filter, back)
        if back:
            transform(sweep, parts, True)
    else:
        result = apply_filter(sweep, parts)
    if back:
        redistribution.backward(array)
    return result


def _subarray_types(box: Box, axis: int, ranks: int, storage: Storage) -> list[Any]:
    """An MPI type for each rank's share, along ``axis``, of the array that holds ``box``."""
    from mpi4py import MPI

    number, shape, types = MPI.Datatype.fromcode(storage.dtype.char), box_shape(box), []
    for rank in range(ranks):
        runs = [share(shape[a], ranks, rank) if a == axis else slice(0, shape[a]) for a in storage.order]
        sizes, starts = [shape[a] for a in storage.order], [run.start for run in runs]
        types.append(number.Create_subarray(sizes, box_shape(tuple(runs)), starts).Commit())
    return types


def free_with(owner: object, destructors: list[Callable[[], None]]) -> None:
    """Call the ``destructors`` of MPI objects when their ``owner`` goes, unless MPI has ended by then."""
    from mpi4py import MPI

    def free() -> None:
        if not MPI.Is_finalized():
            for destructor in destructors:
                destructor()

    weakref.finalize(owner, free).atexit = False
