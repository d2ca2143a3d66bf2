"""Von Mises plasticity with isotropic and linear kinematic hardening, by radial return.

stress = C (strain - plastic strain)
back stress = 2/3 kinematic * plastic strain
von Mises (stress - back stress) <= R(p), where p is the equivalent plastic strain

R(p) = yield_stress + hardening * p + (saturation - yield_stress) (1 - exp(-saturation_rate * p)), or a table.
"""

from typing import Annotated, Any

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from rpm_hpc.compiled.control import interpolate, newton
from rpm_hpc.errors import InputError
from rpm_hpc.materials.laws.law import SCALAR, TENSOR, Clock, Law, Named, isotropic_moduli
from rpm_hpc.materials.laws.tensors import deviator, hooke
from rpm_hpc.validation import Number, Positive, Table, validated

_Slope = Annotated[Number, Field(ge=0, description="a slope of 0 or more; softening has no answer on a grid")]


class _Keys(Table):
    yield_stress: Positive | None = None
    hardening: _Slope = 0.0
    saturation: Positive | None = None
    saturation_rate: Positive | None = None
    curve: Annotated[
        list[tuple[Number, Positive]] | None, Field(min_length=1, description="rows of [plastic strain, stress]")
    ] = None
    kinematic: _Slope = 0.0


class Plasticity(Law):
    yields = True

    def __init__(self, keys: Any, stiffness: NDArray) -> None:
        self.state = {"plastic_strain": TENSOR, "equivalent_plastic_strain": SCALAR}
        self._keys = validated(_Keys, keys, "plasticity")
        self._bulk, self._shear = isotropic_moduli(stiffness, "plasticity")
        _check(self._keys, self._shear)

    def constants(self, clock: Clock) -> Named:
        return {"bulk": self._bulk, "shear": self._shear} | self._keys.model_dump(exclude={"curve"}, exclude_none=True)

    def update(self, strain: NDArray, old: Named, given: Named) -> tuple[NDArray, Named]:
        plastic, p = old["plastic_strain"], old["equivalent_plastic_strain"]
        trial = hooke(given["bulk"], given["shear"], strain - plastic)
        relative = 2 * given["shear"] * deviator(strain - plastic) - 2 / 3 * given["kinematic"] * plastic
        size = np.sqrt(1.5 * (relative @ relative))  # von Mises
        dp = self._flow(size, p, given)
        if not dp <= 0:
            flow = 1.5 * dp / size * relative
            new = {"plastic_strain": plastic + flow, "equivalent_plastic_strain": p + dp}
            return trial - 2 * given["shear"] * flow, new
        return trial, old

    def _flow(self, size: Any, p: Any, given: Named) -> Any:
        """Solves ``size - (3 shear + kinematic) dp = R(p + dp)``; dp is not positive inside the yield surface."""
        stiffness = 3 * given["shear"] + given["kinematic"]
        if self._keys.curve is not None:
            strains, stresses = np.transpose(self._keys.curve)
            reaches = stresses + (3 * self._shear + self._keys.kinematic) * strains
            return (size - interpolate(size + stiffness * p, reaches, stresses)) / stiffness
        linear = given["yield_stress"] + given["hardening"] * p
        if self._keys.saturation is None:
            return (size - linear) / (stiffness + given["hardening"])
        gain, rate = given["saturation"] - given["yield_stress"], given["saturation_rate"]
        radius = linear + gain * (1 - np.exp(-rate * p))
        size = np.maximum(size, radius)

        def consistency(stress: Any) -> tuple[Any, Any]:
            dp = (size - stress) / stiffness
            left = gain * np.exp(-rate * (p + dp))
            slope = given["hardening"] + rate * left
            return stress - (linear + given["hardening"] * dp + gain - left), 1 + slope / stiffness

        return (size - newton(consistency, size)) / stiffness if size > radius else 0.0

    def identity(self) -> list[Any]:
        return ["plasticity", self._keys.model_dump_json()]


def _check(keys: _Keys, shear: float) -> None:
    if keys.curve is not None:
        if others := sorted(keys.model_fields_set - {"curve", "kinematic"}):
            raise InputError(f"plasticity.curve leaves no room for {', '.join(others)}; remove one or the other")
        strains, stresses = np.transpose(keys.curve)
        if strains[0] != 0 or np.any(np.diff(strains) <= 0):
            raise InputError(
                "plasticity.curve must start at plastic strain 0, with the yield stress, and its plastic strains must "
                "rise; subtract stress / young from a measured total strain"
            )
        if np.any(np.diff(stresses + 3 * shear * strains) <= 0):
            raise InputError("plasticity.curve falls faster than the solid unloads; smooth it")
    elif keys.yield_stress is None:
        raise InputError("plasticity.yield_stress is missing; give it, or a curve")
    elif (keys.saturation is None) != (keys.saturation_rate is None):
        raise InputError("plasticity.saturation and saturation_rate go together; give both")
    elif keys.saturation is not None and keys.saturation < keys.yield_stress:
        raise InputError("plasticity.saturation is the stress that is approached; give one above yield_stress")
