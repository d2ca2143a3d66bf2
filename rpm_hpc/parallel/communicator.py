"""Reductions and agreement between ranks, the same with and without MPI."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rpm_hpc.errors import Error, InputError
from rpm_hpc.parallel import failure, launcher
from rpm_hpc.parallel.profile import Profile

T = TypeVar("T")

# This tag is the next below those of failure.py.
_TO_ROOT = 32765
# This bounds the buffers that MPI takes for a reduction, and keeps its counts within 32 bits.
_MESSAGE_BYTES = 1 << 24


class Communicator:
    """An mpi4py communicator, or one process where ``mpi`` is None. Every method is collective."""

    def __init__(self, mpi: Any = None) -> None:
        self.mpi = mpi
        self.rank: int = 0 if mpi is None else mpi.Get_rank()
        self.size: int = 1 if mpi is None else mpi.Get_size()
        self.profile = Profile()
        if self.size > 1:
            failure.end_all_on_uncaught_error()

    def __getstate__(self) -> dict[str, Any]:
        """One process needs no MPI, so its cells and solutions can be pickled and sent to another."""
        if self.size == 1:
            return vars(self) | {"mpi": None}
        return vars(self)

    @classmethod
    def of(cls, comm: Any) -> Communicator:
        """Wrap what a caller passed as ``comm``. None stands for every process that was launched."""
        if isinstance(comm, cls):
            return comm
        if comm is not None and not (hasattr(comm, "Allreduce") and comm):
            raise InputError(f"comm: {comm!r} is not a live mpi4py communicator")
        return cls(launcher.world() if comm is None else comm)

    def sum(self, values: ArrayLike) -> NDArray:
        """The sum over ranks, in double precision, in one reduction."""
        return self._reduce(values, "SUM")

    def max(self, values: ArrayLike) -> NDArray:
        """The largest over ranks."""
        return self._reduce(values, "MAX")

    def min(self, values: ArrayLike) -> NDArray:
        """The smallest over ranks."""
        return self._reduce(values, "MIN")

    def broadcast(self, item: T, root: int = 0) -> T:
        """The root's object, which must be smaller than 2 GiB."""
        return item if self.size == 1 else self.mpi.bcast(item, root=root)

    def gather(self, item: T) -> list[T]:
        """Every rank's small object, on every rank. Its cost grows with the ranks; that of :meth:`combine` does not."""
        return [item] if self.size == 1 else self.mpi.allgather(item)

    def combine(self, item: T, join: Callable[[T, T], T]) -> T:
        """Every rank's small object joined into one, in pairs and in the ranks' order. ``join`` is associative."""
        return item if self.size == 1 else self.mpi.allreduce(item, op=join)

    def agree(self, item: object) -> bool:
        """Whether every rank holds an equal small object."""
        differs = self.broadcast(item) != item
        return not self.max(differs)

    def overlay(self, array: NDArray) -> None:
        """Fill a contiguous array, bit for bit, on every rank. Each entry is set on one rank and zero on the rest."""
        if self.size == 1:
            return
        from mpi4py import MPI

        content = np.frombuffer(array.data, np.uint8)
        for start in range(0, content.size, _MESSAGE_BYTES):
            self.mpi.Allreduce(MPI.IN_PLACE, content[start : start + _MESSAGE_BYTES], op=MPI.BOR)

    def to_root(self, item: T, source: int) -> T | None:
        """The ``source`` rank's object on rank 0, and None elsewhere. Only those two ranks communicate."""
        if self.rank == 0:
            return item if source == 0 else self.mpi.recv(source=source, tag=_TO_ROOT)
        if self.rank == source:
            # Synchronous, so that what rank 0 has not yet asked for does not pile up there.
            self.mpi.ssend(item, dest=0, tag=_TO_ROOT)
        return None

    @contextmanager
    def together(self) -> Iterator[None]:
        """Raise on every rank what the block raises on any. The block must not communicate."""
        try:
            yield
        except Exception as error:
            self._share(error)
        else:
            self._share(None)

    def on_root(self, work: Callable[[], T]) -> T:
        """Do ``work`` on rank 0 alone and give every rank its result or its error."""
        with self.together():
            result: Any = work() if self.rank == 0 else None
        return self.broadcast(result)

    def _share(self, error: Exception | None) -> None:
        first = int(self.min(self.size if error is None else self.rank))
        if first == self.size:
            return
        portable = error if isinstance(error, Error | OSError) else Error(f"rank {first}: {error!r}")
        shared = self.broadcast(portable, root=first)
        raise error if error is not None and first == self.rank else shared

    def _reduce(self, values: ArrayLike, operation: str) -> NDArray:
        result = np.array(values, dtype=np.float64, order="C")
        with self.profile.part("reductions"):
            if self.size > 1:
                from mpi4py import MPI

                self.mpi.Allreduce(MPI.IN_PLACE, result, op=getattr(MPI, operation))
        return result
