"""What a physics consists of, as data.

The code speaks of displacement, strain, stress and stiffness; for conduction read potential,
gradient, flux and conductivity. Inside the solver strains and stresses are Mandel vectors, whose
shear components carry a factor sqrt 2 so that their dot product is the tensors' contraction.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rpm_hpc.physics.quantity import Quantity

#: Each component of the primal quantity as a sum of ``weight * d u[unknown] / d x[axis]``: (unknown, axis, weight).
Terms = Sequence[Sequence[tuple[int, int, float]]]


@dataclass(frozen=True)
class Wording:
    """The words that messages and reports use for a physics.

    Attributes
    ----------
    tensor : the effective tensor; ``inverse`` is its inverse, and ``modulus`` one number of it
    along_axis : the key of the modulus along a direction, and ``along_axis_title`` its name in a title
    constants : the keys that give an isotropic material, and ``fibre_constants`` those of a transversely isotropic one
    lower, higher : what a cell with a lower or a higher modulus is called
    """

    tensor: str
    inverse: str
    modulus: str
    along_axis: str
    along_axis_title: str
    constants: str
    fibre_constants: str
    lower: str
    higher: str


@dataclass(frozen=True, eq=False, repr=False)
class Physics:
    """One physics in 2 or 3 dimensions. :func:`rpm_hpc.physics.physics_named` gives each.

    Attributes
    ----------
    unknown : the field that is solved for, such as the displacement
    primal : its gradient, such as the strain; ``gradient`` has the terms of each component
    dual : what the material answers with, such as the stress
    derived : further scalar fields by name, each a function of the dual quantity with all of its 3D components
    aliases : other names that a user may give to a field
    units : the keys of a case's ``units`` that label something
    planes : the ways in which a 2D cell can stand for a 3D body; empty where there is no choice
    thermal : whether a change of temperature is a load
    paths : whether a cell can have a history, and so follow steps
    """

    name: str
    dimension: int
    unknown: Quantity
    primal: Quantity
    dual: Quantity
    gradient: Terms
    derived: Mapping[str, Callable[[NDArray], Any]]
    aliases: Mapping[str, str]
    units: tuple[str, ...]
    planes: tuple[str, ...]
    thermal: bool
    paths: bool
    wording: Wording

    def __repr__(self) -> str:
        """It is part of the names of compiled kernels."""
        return f"Physics(name={self.name!r}, dimension={self.dimension})"

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Physics) and (self.name, self.dimension) == (other.name, other.dimension)

    def __hash__(self) -> int:
        return hash((self.name, self.dimension))

    @property
    def unknowns(self) -> int:
        """The number of components of the displacement."""
        return self.unknown.size

    @property
    def indices(self) -> list[tuple[int, ...]]:
        """The tensor indices of each strain component, in Voigt's order."""
        return self.primal.indices

    @property
    def size(self) -> int:
        """The number of components of the strain."""
        return self.primal.size

    @property
    def components(self) -> list[str]:
        return list(self.primal.components)

    @property
    def mandel(self) -> NDArray:
        """Mandel components divided by tensor components."""
        return np.full(self.size, self.primal.factors)

    @property
    def identity(self) -> NDArray:
        """The unit strain; zero for conduction, which has no change of volume."""
        return np.array([float(len(index) == 2 and index[0] == index[1]) for index in self.indices])

    @property
    def isotropic_moduli(self) -> int:
        """How many moduli an isotropic material has: a second one where the primal quantity has a trace."""
        return 1 + int(self.identity.any())

    @property
    def words(self) -> dict[str, str]:
        """The user's names for displacement, strain, stress and stiffness."""
        names = (self.unknown.name, self.primal.name, self.dual.name, self.wording.tensor)
        return dict(zip(("displacement", "strain", "stress", "stiffness"), names))

    @property
    def elastic(self) -> bool:
        """For users' programs. The package itself asks the fields above for the property that it needs."""
        return self.name == "elasticity"

    @property
    def terms(self) -> Terms:
        """The name that :attr:`gradient` has in release 1.1."""
        return self.gradient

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
        if self.isotropic_moduli == 1:
            return trace / self.size, trace / self.size
        volumetric = self.identity @ stiffness @ self.identity / self.dimension
        return volumetric, (trace - volumetric) / (self.size - 1)
