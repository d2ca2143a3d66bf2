"""Items, such as the nodes of a coarse grid, of which several ranks each hold a copy."""

import numpy as np
from numpy.typing import NDArray

from rpm_hpc.parallel.communicator import Communicator


class Sharing:
    """Finds the other ranks' copies of this rank's items. Collective, and so is every method.

    Parameters
    ----------
    keys : a number for each item that is the same on every rank, and that no other item has
    places : [item, 2]; its layer and row in a grid, by which the ranks that may hold it are found

    Attributes
    ----------
    shared : the items that another rank holds too, in order
    """

    def __init__(self, comm: Communicator, keys: NDArray, places: NDArray) -> None:
        self._comm = comm
        common = _common_items(comm, keys, places) if comm.size > 1 else [np.empty(0, np.intp)]
        self._counts = np.array([len(items) for items in common])
        self._sent = np.concatenate(common)
        self.shared = np.unique(self._sent)
        self._sent_among_shared = np.searchsorted(self.shared, self._sent)

    def add(self, values: NDArray) -> None:
        """Replace each copy in ``values`` [item, column] by the sum of all copies."""
        self._combine(np.add, values, self._sent)

    def least(self, values: NDArray) -> None:
        """Replace each copy in ``values`` [shared item, column] by the smallest of all copies."""
        self._combine(np.minimum, values, self._sent_among_shared)

    def _combine(self, operation: np.ufunc, values: NDArray, items: NDArray) -> None:
        if self._comm.size == 1:
            return
        sent = values.take(items, axis=0)
        received, counts = np.empty_like(sent), self._counts * values.shape[1]
        with self._comm.profile.part("halo", messages=int(np.count_nonzero(counts)), sent=sent.nbytes):
            self._comm.mpi.Alltoallv([sent, counts], [received, counts])
        for column in range(values.shape[1]):
            operation.at(values[:, column], items, received[:, column])


def _common_items(comm: Communicator, keys: NDArray, places: NDArray) -> list[NDArray]:
    """For each rank, the items that it holds too, in the order of their keys."""
    layers, rows = (np.flatnonzero(np.bincount(places[:, axis])) for axis in range(2))
    candidates = []
    for rank, (their_layers, their_rows) in enumerate(comm.gather((layers, rows))):
        if rank != comm.rank and np.isin(layers, their_layers).any() and np.isin(rows, their_rows).any():
            candidates.append(np.flatnonzero(np.isin(places[:, 0], their_layers) & np.isin(places[:, 1], their_rows)))
        else:
            candidates.append(np.empty(0, np.intp))
    offered = comm.mpi.alltoall([keys[items] for items in candidates])
    return [
        items[np.intersect1d(keys[items], theirs, assume_unique=True, return_indices=True)[1]]
        for items, theirs in zip(candidates, offered)
    ]
