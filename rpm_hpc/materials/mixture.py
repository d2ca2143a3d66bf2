"""Means over the materials of a sample."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from rpm_hpc.materials.table import MaterialTable


class Mixture:
    """A sample with these ``fractions`` of a table's rows."""

    def __init__(self, table: MaterialTable, fractions: NDArray) -> None:
        self.table, self.fractions = table, fractions

    def mean_matrix(self, matrices: NDArray, power: int = 1) -> NDArray:
        """The volume mean of ``matrices`` [row, n, n]: stiffnesses with a ``power`` of 1, or compliances with -1."""
        return np.einsum("r,rij", self.fractions, matrices)

    def mean_of(self, function: Callable[[NDArray], NDArray], moduli: NDArray) -> NDArray:
        """The volume mean of a ``function`` of each of the ``moduli`` [row, modulus], which no rotation changes."""
        return self.fractions @ function(moduli)
