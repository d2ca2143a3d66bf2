"""What a material law is: from the strain and the old state to the stress and the new state."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rpm_hpc.errors import InputError
from rpm_hpc.physics import ELASTICITY, Quantity

#: The keys that give a material a law. :mod:`catalogue` has the law of each.
LAW_KEYS = ("plasticity", "creep", "viscoelasticity", "law", "umat")

#: Numbers or arrays by name. When a law is compiled, each number stands for several voxels.
Named = Mapping[str, Any]


@dataclass(frozen=True)
class Clock:
    """An increment as a law sees it.

    Attributes
    ----------
    time, step_time : at its start, since the path and the step began
    temperature_change : at its end, since the path began; ``temperature_increment`` is the increment's share of that
    step, increment : counted from 1; the latter within the step
    """

    time: float = 0.0
    dt: float = 0.0
    temperature_change: float = 0.0
    temperature_increment: float = 0.0
    step_time: float = 0.0
    step: int = 1
    increment: int = 1


SCALAR = Quantity()
#: A symmetric tensor, as a Mandel vector.
TENSOR = Quantity.symmetric_tensor("", 3)


class Law:
    """A law works in the material's axes, on the strain less the thermal one. It never changes its arguments.

    Attributes
    ----------
    kinematics : what it takes as ``strain``, and gives as the stress
    state : its variables, by name
    single : whether its formula is known to hold its digits in single precision
    by_row : whether its constants have a last axis, with an entry for each of its rows of the material table
    yields : whether it may have a yield stress
    own : whether it is the user's, to which the material's axes and the temperature may matter
    external : whether it calls a library, which takes one point at a time and no threads
    files : those that it was read from
    """

    kinematics: Quantity = TENSOR
    state: Mapping[str, Quantity] = {}
    single = True
    by_row = False
    yields = False
    own = False
    external = False
    files: tuple[Path, ...] = ()

    def constants(self, clock: Clock) -> Named:
        """The numbers that ``update`` is given during an increment. Others that it uses are compiled into it."""
        return {}

    def update(self, strain: NDArray, old: Named, given: Named) -> tuple[NDArray, Named]:
        """The stress and the state at the increment's end."""
        raise NotImplementedError

    def objection(self) -> tuple[float, str]:
        """If the law has asked for a shorter increment since the last call: by which factor, and why."""
        return 1.0, ""

    def identity(self) -> list[Any]:
        """Plain data that changes with the law's answer, for a checkpoint."""
        raise NotImplementedError

    def initial(self) -> NDArray:
        """The state at the start, flat."""
        return np.array([x for part in self.state.values() for x in np.broadcast_to(part.initial, part.size)], float)

    def places(self) -> dict[str, slice]:
        """Where each variable lies in the flat state."""
        ends = np.cumsum([part.size for part in self.state.values()]).tolist()
        return {name: slice(end - part.size, end) for (name, part), end in zip(self.state.items(), ends)}


def isotropic_moduli(stiffness: NDArray, key: str) -> tuple[float, float]:
    """The bulk and shear modulus of a 3D Mandel stiffness, for the law named ``key``."""
    volumetric, deviatoric = map(float, ELASTICITY.isotropic_part(stiffness))
    if abs(stiffness - ELASTICITY.isotropic(volumetric, deviatoric)).max() > 1e-12 * stiffness.max():
        raise InputError(f"{key} needs isotropic elasticity; give young and poisson, or write a law of your own")
    return volumetric / 3, deviatoric / 2
