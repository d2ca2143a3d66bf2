"""Linear viscoelasticity by a Prony series. The phase's elastic constants are the instantaneous ones.

G(t) = G0 (1 - sum of shear[i] (1 - exp(-t / times[i]))), and likewise the bulk modulus.

Each term has a viscous strain v, with dv/dt = (strain - v) / time. It is integrated exactly for a strain that
changes linearly during the increment, as by Taylor, Pister and Goudreau (1970).
"""

import dataclasses
from typing import Annotated, Any

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from rpm_hpc.errors import InputError
from rpm_hpc.materials.laws.law import TENSOR, Clock, Law, Named
from rpm_hpc.materials.laws.tensors import hooke
from rpm_hpc.validation import Number, Positive, Table

_Shares = Annotated[list[Annotated[Number, Field(ge=0)]] | None, Field(description="a share of 0 or more per time")]


class Viscoelasticity(Law):
    class Parameters(Table):
        times: Annotated[list[Positive], Field(min_length=1, description="a list of positive relaxation times")]
        shear: _Shares = None
        bulk: _Shares = None

    isotropic = True

    def __init__(self, key: str, keys: Any, stiffness: NDArray) -> None:
        super().__init__(key, keys, stiffness)
        terms = {f"viscous_strain_{number}": TENSOR for number, _ in enumerate(self.parameters.times, 1)}
        self.state = terms | {"last_strain": dataclasses.replace(TENSOR, shown=False)}

    def constants(self, clock: Clock) -> Named:
        """Within ``dt``, a viscous strain makes up the share ``relaxed`` of its lag and ``followed`` of a change."""
        elapsed = clock.dt / np.array(self.parameters.times)
        relaxed, zeros = -np.expm1(-elapsed), np.zeros(len(elapsed))
        return {
            **self.moduli,
            "term_bulk": self.moduli["bulk"] * np.array(self.parameters.bulk or zeros),
            "term_shear": self.moduli["shear"] * np.array(self.parameters.shear or zeros),
            "relaxed": relaxed,
            "followed": 1 - relaxed / elapsed if clock.dt else zeros,
        }

    def update(self, strain: NDArray, old: Named, parameters: Any, at: Any) -> tuple[NDArray, Named]:
        last, relaxed, followed = old["last_strain"], parameters.relaxed, parameters.followed
        stress, new = hooke(parameters.bulk, parameters.shear, strain), {"last_strain": strain}
        for i, term in enumerate(name for name in old if name != "last_strain"):
            new[term] = old[term] + relaxed[i] * (last - old[term]) + followed[i] * (strain - last)
            stress = stress - hooke(parameters.term_bulk[i], parameters.term_shear[i], new[term])
        return stress, new

    def check(self) -> None:
        keys, terms = self.parameters, len(self.parameters.times)
        if keys.shear is None and keys.bulk is None:
            raise InputError("viscoelasticity needs shear or bulk: the share of that modulus that each term relaxes")
        for name, shares in (("shear", keys.shear), ("bulk", keys.bulk)):
            if shares is not None and len(shares) != terms:
                raise InputError(f"viscoelasticity.{name} has {len(shares)} entries; give one per time, {terms}")
            if shares is not None and sum(shares) > 1 + 1e-12:
                raise InputError(
                    f"viscoelasticity.{name} adds up to {sum(shares):g}; give shares of the instantaneous modulus, "
                    "which add up to 1 at most"
                )
