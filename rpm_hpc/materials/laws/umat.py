"""An Abaqus UMAT from a shared library, at small strain. Its tangent is never read.

It takes 37 arguments by reference, with components in the order 11, 22, 33, 12, 13, 23 and engineering shear strains.
"""

import hashlib
import math
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from rpm_hpc.compiled.foreign import call_by_reference, lower_at
from rpm_hpc.errors import InputError
from rpm_hpc.limits import STATES
from rpm_hpc.materials.laws import umat_library
from rpm_hpc.materials.laws.law import TENSOR, Clock, Law, Named
from rpm_hpc.physics import ELASTICITY, Quantity
from rpm_hpc.validation import Number, Table, Whole, within

# Abaqus's components among ours, and ours among its.
_ORDER = [0, 1, 2, 5, 4, 3]
_MANDEL = ELASTICITY.mandel
_NAME_LENGTH = 80
# Places in the argument list.
_STRESS = 0
_STATEV = 1
_ENERGIES = slice(3, 6)
_PNEWDT = 27
# Abaqus starts PNEWDT at a large value.
_NO_REQUEST = 1e36


class Umat(Law):
    class Parameters(Table):
        library: Annotated[Path, Field(description="the shared library's path")]
        constants: Annotated[list[Number], Field(description="a list of numbers: PROPS")] = Field(default_factory=list)
        states: Annotated[Whole, Field(ge=0, description="the number of state variables: NSTATV"), within(STATES)] = 0
        initial: Annotated[list[Number] | None, Field(description="a starting value for each state variable")] = None
        name: Annotated[str, Field(max_length=_NAME_LENGTH)] = "MATERIAL"
        symbol: str | None = None
        temperature: Number = 0.0

    feels_temperature = True
    yields = True
    single = False
    external = True

    def __init__(self, key: str, keys: Any, stiffness: NDArray) -> None:
        super().__init__(key, keys, stiffness)
        keys = self.parameters
        if keys.initial is not None and len(keys.initial) != keys.states:
            raise InputError(f"umat.initial has {len(keys.initial)} entries; give one per state, {keys.states}")
        self.files = (keys.library,)
        self._address = umat_library.load(keys.library, keys.symbol)
        self.code = hashlib.sha256(keys.library.read_bytes()).hexdigest()
        hidden = Quantity(TENSOR.components, shown=False)
        self.state = {"last_stress": hidden, "last_strain": hidden, "energies": Quantity(("1", "2", "3"), shown=False)}
        if keys.states:
            numbers = tuple(str(number) for number in range(1, keys.states + 1))
            self.state["statev"] = Quantity(numbers, initial=tuple(keys.initial or [0.0] * keys.states))
        # The least PNEWDT, and the least of 1 for a return and 0 for a call of XIT.
        self._requests = np.ones(2)

    def constants(self, clock: Clock) -> Named:
        keys = self.parameters
        temperature = keys.temperature + clock.temperature_change - clock.temperature_increment
        return {
            "addresses": np.array([self._address, umat_library.ESCAPE.ctypes.data, self._requests.ctypes.data], float),
            "props": keys.constants,
            "name": keys.name.upper().ljust(_NAME_LENGTH).encode()[:_NAME_LENGTH],
            "time": np.array([clock.step_time, clock.time], float),
            "temperature": np.array([temperature, clock.temperature_increment], float),
            "counts": np.array([clock.step, clock.increment], float),
        }

    def update(self, strain: NDArray, old: Named, parameters: Any, at: Any) -> tuple[NDArray, Named]:
        routine, escape, requests = parameters.addresses
        strain, last = (strain * _MANDEL)[_ORDER], old["last_strain"]
        step, increment = parameters.counts
        arguments = [
            old["last_stress"],  # STRESS
            old.get("statev", [0.0]),  # STATEV
            np.zeros(36),  # DDSDDE
            *old["energies"][:, None],  # SSE, SPD, SCD
            *(np.zeros(size) for size in (1, 6, 6, 1)),  # RPL, DDSDDT, DRPLDE, DRPLDT
            last,  # STRAN
            strain - last,  # DSTRAN
            parameters.time,  # TIME
            [at.dt],  # DTIME
            *parameters.temperature[:, None],  # TEMP, DTEMP
            *np.zeros((2, 1)),  # PREDEF, DPRED
            parameters.name,  # CMNAME
            *((count,) for count in (3, 3, 6, len(old.get("statev", ())))),  # NDI, NSHR, NTENS, NSTATV
            [*parameters.props] or [0.0],  # PROPS
            (len(parameters.props),),  # NPROPS
            np.zeros(3),  # COORDS
            np.eye(3).ravel(),  # DROT
            [_NO_REQUEST],  # PNEWDT
            [1.0],  # CELENT
            _deformation(last),  # DFGRD0
            _deformation(strain),  # DFGRD1
            *[(1,)] * 4,  # NOEL, NPT, LAYER, KSPT
            (step, 1, 0, 0),  # JSTEP, whose first entry is KSTEP
            (increment,),  # KINC
        ]
        returned, after = call_by_reference(routine, escape, arguments)
        lower_at(requests, [after[_PNEWDT][0], returned])
        new = {"last_stress": after[_STRESS], "last_strain": strain, "statev": after[_STATEV]}
        return after[_STRESS][_ORDER] * _MANDEL, new | {"energies": np.concatenate(after[_ENERGIES])}

    def cutback_request(self) -> tuple[float, str]:
        pnewdt, returned = self._requests.tolist()
        self._requests[:] = 1
        if message := umat_library.take_error():
            return 0.5, f"the UMAT reported an error: {message}"
        if not returned:
            return 0.5, "the UMAT called XIT"
        if pnewdt < 1 or math.isnan(pnewdt):
            return pnewdt if pnewdt > 0 else 0.5, "the UMAT asked for a shorter increment (PNEWDT)"
        return 1.0, ""


def _deformation(strain: NDArray) -> list[Any]:
    """The identity plus a strain that is in Abaqus's form."""
    xx, yy, zz, xy, xz, yz = strain
    return [1 + xx, xy / 2, xz / 2, xy / 2, 1 + yy, yz / 2, xz / 2, yz / 2, 1 + zz]
