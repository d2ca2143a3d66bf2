"""Linear viscoelasticity by a Prony series. The phase's elastic constants are the instantaneous ones.

G(t) = G0 (1 - sum of shear[i] (1 - exp(-t / times[i]))), and likewise the bulk modulus.

Each term has a viscous strain v, with dv/dt = (strain - v) / time. It is integrated exactly for a strain that
changes linearly during the increment.
"""

import dataclasses
from typing import Annotated, Any

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from rpm_hpc.errors import InputError
from rpm_hpc.materials.laws.law import TENSOR, Clock, Law, Named, isotropic_moduli
from rpm_hpc.materials.laws.tensors import hooke
from rpm_hpc.validation import Number, Positive, Table, validated

_Shares = Annotated[list[Annotated[Number, Field(ge=0)]] | None, Field(description="a share of 0 or more per time")]


class _Keys(Table):
    times: Annotated[list[Positive], Field(min_length=1, description="a list of positive relaxation times")]
    shear: _Shares = None
    bulk: _Shares = None


class Viscoelasticity(Law):
    def __init__(self, keys: Any, stiffness: NDArray) -> None:
        self._keys = validated(_Keys, keys, "viscoelasticity")
        self._bulk, self._shear = isotropic_moduli(stiffness, "viscoelasticity")
        _check(self._keys)
        self._terms = [f"viscous_strain_{number}" for number in range(1, len(self._keys.times) + 1)]
        self.state = dict.fromkeys(self._terms, TENSOR) | {"last_strain": dataclasses.replace(TENSOR, shown=False)}

    def constants(self, clock: Clock) -> Named:
        elapsed, none = clock.dt / np.array(self._keys.times), np.zeros(len(self._terms))
        relaxed = -np.expm1(-elapsed)
        return {
            "bulk": self._bulk,
            "shear": self._shear,
            "term_bulk": self._bulk * np.array(self._keys.bulk or none),
            "term_shear": self._shear * np.array(self._keys.shear or none),
            "relaxed": relaxed,
            "followed": 1 - relaxed / elapsed if clock.dt else none,
        }

    def update(self, strain: NDArray, old: Named, given: Named) -> tuple[NDArray, Named]:
        last = old["last_strain"]
        stress, new = hooke(given["bulk"], given["shear"], strain), {"last_strain": strain}
        for i, term in enumerate(self._terms):
            new[term] = old[term] + given["relaxed"][i] * (last - old[term]) + given["followed"][i] * (strain - last)
            stress = stress - hooke(given["term_bulk"][i], given["term_shear"][i], new[term])
        return stress, new

    def identity(self) -> list[Any]:
        return ["viscoelasticity", self._keys.model_dump_json()]


def _check(keys: _Keys) -> None:
    if keys.shear is None and keys.bulk is None:
        raise InputError("viscoelasticity needs shear or bulk: the share of that modulus that each term relaxes")
    for name, shares in (("shear", keys.shear), ("bulk", keys.bulk)):
        if shares is not None and len(shares) != len(keys.times):
            raise InputError(f"viscoelasticity.{name} has {len(shares)} entries; give one per time, {len(keys.times)}")
        if shares is not None and sum(shares) > 1 + 1e-12:
            raise InputError(
                f"viscoelasticity.{name} adds up to {sum(shares):g}; give shares of the instantaneous modulus, "
                "which add up to 1 at most"
            )
