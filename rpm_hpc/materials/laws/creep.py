"""Norton's power-law creep, by the backward Euler rule.

stress = C (strain - creep strain)
d creep strain / dt = 3/2 rate (q / stress)^exponent s / q, where s is the deviator and q the von Mises stress
"""

from typing import Annotated, Any

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from rpm_hpc.compiled.control import newton
from rpm_hpc.materials.laws.law import SCALAR, TENSOR, Clock, Law, Named, isotropic_moduli
from rpm_hpc.materials.laws.tensors import deviator, hooke, von_mises
from rpm_hpc.validation import Number, Positive, Table, validated


class _Keys(Table):
    rate: Positive
    stress: Positive = 1.0
    exponent: Annotated[Number, Field(ge=1)]


class Creep(Law):
    def __init__(self, keys: Any, stiffness: NDArray) -> None:
        self.state = {"creep_strain": TENSOR, "equivalent_creep_strain": SCALAR}
        self._keys = validated(_Keys, keys, "creep")
        self._bulk, self._shear = isotropic_moduli(stiffness, "creep")

    def constants(self, clock: Clock) -> Named:
        """``fall`` is the logarithm of 3 shear rate dt / stress, which may lie far outside single precision's range."""
        keys = self._keys
        log_dt = np.log(clock.dt) if clock.dt else -np.inf
        fall = np.log(3 * self._shear / keys.stress) + np.log(keys.rate) + log_dt
        return {"bulk": self._bulk, "shear": self._shear, "unit": keys.stress, "n": keys.exponent, "fall": fall}

    def update(self, strain: NDArray, old: Named, given: Named) -> tuple[NDArray, Named]:
        trial = hooke(given["bulk"], given["shear"], strain - old["creep_strain"])
        size, n = von_mises(trial) / given["unit"], given["n"]

        def relaxation(q: Any) -> tuple[Any, Any]:
            """q + 3 shear dt (creep rate at q) = the trial's q, all over the reference stress."""
            drop = np.exp(given["fall"] + n * np.log(q))
            return q + drop - size, 1 + n * drop / q

        if size > 0:
            # Either term alone gives a bound from above, from which Newton's steps fall steadily.
            q = newton(relaxation, np.minimum(size, np.exp((np.log(size) - given["fall"]) / n)))
            flow = (1 - q / size) / (2 * given["shear"]) * deviator(trial)
            total = old["equivalent_creep_strain"] + (size - q) * given["unit"] / (3 * given["shear"])
            new = {"creep_strain": old["creep_strain"] + flow, "equivalent_creep_strain": total}
            return trial - 2 * given["shear"] * flow, new
        return trial, old

    def identity(self) -> list[Any]:
        return ["creep", self._keys.model_dump_json()]
