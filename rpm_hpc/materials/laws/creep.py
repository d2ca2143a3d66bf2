"""Power-law creep (Norton, The Creep of Steel at High Temperatures, 1929), by the backward Euler rule.

stress = C (strain - creep strain)
d creep strain / dt = 3/2 rate (q / stress)^exponent s / q, where s is the deviator and q the von Mises stress
"""

import math
from collections.abc import Mapping
from typing import Annotated, Any

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from rpm_hpc.compiled.control import newton
from rpm_hpc.materials.laws.law import SCALAR, TENSOR, Clock, Law, Named
from rpm_hpc.materials.laws.tensors import deviator, hooke, von_mises
from rpm_hpc.physics import Quantity
from rpm_hpc.validation import Number, Positive, Table


class Creep(Law):
    class Parameters(Table):
        rate: Positive
        stress: Positive = 1.0
        exponent: Annotated[Number, Field(ge=1)]

    state: Mapping[str, Quantity] = {"creep_strain": TENSOR, "equivalent_creep_strain": SCALAR}
    isotropic = True

    def constants(self, clock: Clock) -> Named:
        return {**super().constants(clock), **_without_overflow(self.parameters, clock.dt, self.moduli["shear"])}

    def update(self, strain: NDArray, old: Named, parameters: Any, at: Any) -> tuple[NDArray, Named]:
        shear, rate, q0, n, dt = parameters.shear, parameters.rate, parameters.stress, parameters.exponent, at.dt
        trial = hooke(parameters.bulk, shear, strain - old["creep_strain"])
        # The unknown is x = q / q0, and each unit of creep strain takes k off it.
        x_trial, k = von_mises(trial) / q0, 3 * shear / q0

        def relaxation(x: Any) -> tuple[Any, Any]:
            dp = dt * rate * x**n
            return x + k * dp - x_trial, 1 + k * n * dp / x

        if x_trial > 0:
            # Either term alone gives a bound from above, from which Newton's steps fall steadily.
            x = newton(relaxation, np.minimum(x_trial, (x_trial / (k * dt * rate)) ** (1 / n)))
            dp = (x_trial - x) / k
            flow = (1 - x / x_trial) / (2 * shear) * deviator(trial)
            return trial - 2 * shear * flow, {
                "creep_strain": old["creep_strain"] + flow,
                "equivalent_creep_strain": old["equivalent_creep_strain"] + dp,
            }
        return trial, old


def _without_overflow(parameters: Any, dt: float, shear: float) -> dict[str, float]:
    """The ``rate`` and ``stress`` of the same law, chosen so that neither factor of the creep strain overflows.

    In pascals the usual rate may be 1e-46 and the power 1e40, both outside the range of single precision. The new
    reference stress is the one that gives a creep strain of 1 within ``dt``, or the shear modulus if that is less.
    """
    if not dt:
        return {"rate": 0.0, "stress": shear}
    log_rate, log_stress, n = math.log(parameters.rate), math.log(parameters.stress), parameters.exponent
    log_reference = min(log_stress - (log_rate + math.log(dt)) / n, math.log(shear))
    return {"rate": math.exp(log_rate + n * (log_reference - log_stress)), "stress": math.exp(log_reference)}
