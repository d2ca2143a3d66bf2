"""What distinguishes elasticity from conduction, and 2D from 3D.

The code speaks of displacement, strain, stress and stiffness; for conduction read potential,
gradient, flux and conductivity. Inside the solver strains and stresses are Mandel vectors, whose
shear components carry a factor sqrt 2 so that their dot product is the tensors' contraction.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

PHYSICS = ("elasticity", "conduction")

VOIGT_PAIRS = ((0, 0), (1, 1), (2, 2), (1, 2), (0, 2), (0, 1))


@dataclass(frozen=True)
class Physics:
    """One of :data:`PHYSICS`, in 2 or 3 dimensions."""

    name: str
    dimension: int

    @property
    def elastic(self) -> bool:
        return self.name == "elasticity"

    @property
    def unknowns(self) -> int:
        """Components of the displacement."""
        return self.dimension if self.elastic else 1

    @property
    def indices(self) -> list[tuple[int, ...]]:
        """The tensor indices of each strain component, in Voigt's order."""
        if self.elastic:
            return [pair for pair in VOIGT_PAIRS if max(pair) < self.dimension]
        return [(axis,) for axis in range(self.dimension)]

    @property
    def size(self) -> int:
        """Components of the strain."""
        return len(self.indices)

    @property
    def components(self) -> list[str]:
        return ["".join("xyz"[axis] for axis in index) for index in self.indices]

    @property
    def mandel(self) -> NDArray:
        """Mandel components divided by tensor components."""
        return np.array([math.sqrt(len(set(index))) for index in self.indices])

    @property
    def identity(self) -> NDArray:
        """The unit strain; zero for conduction, which has no change of volume."""
        return np.array([float(len(index) == 2 and index[0] == index[1]) for index in self.indices])

    @property
    def terms(self) -> list[list[tuple[int, int, float]]]:
        """Each strain component as a sum of ``weight * d u[unknown] / d x[axis]``."""
        if not self.elastic:
            return [[(0, axis, 1.0)] for axis in range(self.dimension)]
        half = math.sqrt(0.5)
        return [[(i, i, 1.0)] if i == j else [(i, j, half), (j, i, half)] for i, j in self.indices]

    @property
    def words(self) -> dict[str, str]:
        """The user's names for displacement, strain, stress and stiffness."""
        keys = ("displacement", "strain", "stress", "stiffness")
        return dict(zip(keys, keys if self.elastic else ("potential", "gradient", "flux", "conductivity")))

    def named(self, mandel: NDArray) -> dict[str, float]:
        """A Mandel vector's tensor components by name."""
        return dict(zip(self.components, (mandel / self.mandel + 0.0).tolist()))

    def to_voigt(self, stiffness: NDArray) -> NDArray:
        return stiffness / np.outer(self.mandel, self.mandel)

    def from_voigt(self, stiffness: NDArray) -> NDArray:
        return stiffness * np.outer(self.mandel, self.mandel)

    def isotropic(self, volumetric: float, deviatoric: float) -> NDArray:
        """The isotropic stiffness with these eigenvalues: d times the bulk modulus, and 2 G or k."""
        projector = np.outer(self.identity, self.identity) / self.dimension
        return deviatoric * np.eye(self.size) + (volumetric - deviatoric) * projector

    def isotropic_part(self, stiffness: NDArray) -> tuple[NDArray, NDArray]:
        """The two eigenvalues of the isotropic tensor nearest to each matrix of ``stiffness``."""
        trace = np.einsum("...ii", stiffness)
        if not self.elastic:
            return trace / self.size, trace / self.size
        volumetric = self.identity @ stiffness @ self.identity / self.dimension
        return volumetric, (trace - volumetric) / (self.size - 1)


ELASTICITY = Physics("elasticity", 3)
CONDUCTION = Physics("conduction", 3)
