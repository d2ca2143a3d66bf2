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
        """Of ``matrices`` [row, n, n] that go with that ``power`` of the moduli: stiffnesses, or compliances."""
        return np.einsum("r,rij", self.fractions, matrices)

    def mean_of(self, function: Callable[[NDArray], NDArray], moduli: NDArray) -> NDArray:
        """Of a ``function`` of each of the ``moduli`` [row, modulus], which no rotation changes."""
        return self.fractions @ function(moduli)
