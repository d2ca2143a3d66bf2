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


class Communicator:
    """An mpi4py communicator, or one process where ``mpi`` is None. Every method is collective."""

    def __init__(self, mpi: Any = None) -> None:
        self.mpi = mpi
        self.rank: int = 0 if mpi is None else mpi.Get_rank()
        self.size: int = 1 if mpi is None else mpi.Get_size()
        self.profile = Profile()
        if self.size > 1:
            failure.end_all_on_uncaught_error()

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
        """Every rank's small object, on every rank."""
        return [item] if self.size == 1 else self.mpi.allgather(item)

    def to_root(self, item: T, source: int) -> T | None:
        """The ``source`` rank's object on rank 0, and None elsewhere."""
        if source == 0:
            return item if self.rank == 0 else None
        received = self.mpi.gather(item if self.rank == source else None)
        return received and received[source]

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
