"""The user's own law: a Python function, which is run once on stand-ins for numbers and so compiled.

The function names what it wants among its parameters: ``strain``, its state variables, its constants, and those of
:data:`OFFERED`. It returns the stress and a dictionary of the state variables that have changed.
"""

import dataclasses
import inspect
import math
import numbers
import traceback
import types
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rpm_hpc.errors import InputError, suggestion
from rpm_hpc.materials.laws.formula import Formula
from rpm_hpc.materials.laws.law import SCALAR, TENSOR, Clock, Law, Named, isotropic_moduli
from rpm_hpc.physics import Quantity

_OF_THE_CLOCK = ("dt", "time", "temperature_change")
OFFERED = ("strain", "stiffness", "bulk", "shear", "young", "poisson", *_OF_THE_CLOCK)

# The math module insists on floats, so in a law's file these of its functions give way to numpy's.
_POWERS = ("sqrt", "cbrt", "fabs", "exp", "exp2", "expm1", "log1p", "log2", "log10")
_ANGULAR = ("sin", "cos", "tan", "sinh", "cosh", "tanh")
_NUMPY: dict[str, Callable[..., Any]] = {
    **{name: getattr(np, name) for name in (*_POWERS, *_ANGULAR)},
    **{f"a{name}": getattr(np, f"arc{name}") for name in (*_ANGULAR, "tan2")},
    "pow": np.power,
    "hypot": lambda *sides: np.sqrt(sum(side * side for side in sides)),
    "log": lambda x, base=None: np.log(x) if base is None else np.log(x) / np.log(base),
}


class PythonFunction(Law):
    """``keys`` has ``file`` and perhaps ``function``, which from Python may be the function itself.

    ``state`` may stand in for the file's ``STATE``. Every other key is a constant.
    """

    single = False
    yields = True
    own = True

    def __init__(self, keys: Any, stiffness: NDArray) -> None:
        if not isinstance(keys, Mapping) or not (keys.get("file") or callable(keys.get("function"))):
            raise InputError('law needs the file that holds it, such as law = { file = "my_law.py" }')
        constants = dict(keys)
        file, function, state = (constants.pop(key, None) for key in ("file", "function", "state"))
        self._file = Path(function.__code__.co_filename if inspect.isfunction(function) else str(file))
        self.files = (self._file,) if file else ()
        self._function = function if callable(function) else self._load(function or "update")
        self._wanted = inspect.signature(self._function).parameters
        declared = getattr(self._function, "__globals__", {}).get("STATE", {}) if state is None else state
        self.state = self._variables(declared)
        self._fixed = self._checked(constants) | self._moduli(stiffness)
        with self._pointing_into_the_file():
            self._fingerprint = Formula(self).fingerprint()

    def constants(self, clock: Clock) -> Named:
        return {"dt": clock.dt, "time": clock.time + clock.dt, "temperature_change": clock.temperature_change}

    def update(self, strain: NDArray, old: Named, given: Named) -> tuple[NDArray, Named]:
        known = {"strain": strain, **old, **given, **self._fixed}
        copies = {name: value.copy() if isinstance(value, np.ndarray) else value for name, value in known.items()}
        result = self._function(**{name: copies[name] for name in self._wanted if name in known})
        both = isinstance(result, tuple) and len(result) == 2 and isinstance(result[1], Mapping)
        stress, new = result if both else (result, {})
        if np.shape(np.array(stress, object)) != strain.shape or (self.state and not both):
            raise TypeError("it must return the six stresses, then a dictionary of the state that has changed")
        for name, value in new.items():
            if name not in old:
                raise TypeError(f"it returns {name!r}, which is not in STATE; add it there")
            if np.shape(value) != np.shape(old[name]):
                raise TypeError(f"it returns {name} with shape {np.shape(value)}; STATE says {np.shape(old[name])}")
        return stress, {**old, **new}

    def identity(self) -> list[Any]:
        return ["law", self._fingerprint]

    def _load(self, name: str) -> Callable[..., Any]:
        try:
            source = self._file.read_bytes()
        except OSError as error:
            raise InputError(f"law.file: {self._file} cannot be read ({error.strerror}); check the path") from None
        names: dict[str, Any] = {"__name__": self._file.stem, "__file__": str(self._file)}
        with self._pointing_into_the_file():
            exec(compile(source, self._file, "exec"), names)
        for key, value in names.items():
            if value is math:
                names[key] = types.SimpleNamespace(**vars(math) | _NUMPY)
            elif inspect.isbuiltin(value) and value.__module__ == "math":
                names[key] = _NUMPY.get(value.__name__, value)
        if not inspect.isfunction(names.get(name)):
            raise InputError(f"{self._file} has no function {name}; define it, or name yours with law.function")
        return names[name]

    def _variables(self, declared: Any) -> dict[str, Quantity]:
        example = 'such as STATE = {"plastic_strain": "tensor", "damage": 0.0}'
        if not isinstance(declared, Mapping):
            raise InputError(f"{self._file}: STATE must be a dictionary, {example}")
        variables = {}
        for name, start in declared.items():
            if not str(name).isidentifier() or name in (*OFFERED, "stress"):
                raise InputError(f"{self._file}: STATE cannot have a variable named {name!r}; rename it")
            if isinstance(start, str) and start in ("scalar", "tensor"):
                variables[name] = TENSOR if start == "tensor" else SCALAR
            elif isinstance(start, numbers.Real):
                variables[name] = dataclasses.replace(SCALAR, initial=float(start))
            elif np.ndim(start) == 1 and len(start) and all(isinstance(x, numbers.Real) for x in start):
                variables[name] = Quantity(tuple(map(str, range(1, len(start) + 1))), initial=tuple(map(float, start)))
            else:
                raise InputError(f'{self._file}: STATE[{name!r}] must be "tensor" or starting values, {example}')
        return variables

    def _checked(self, constants: dict[str, Any]) -> dict[str, Any]:
        own = [name for name in self._wanted if name not in (*OFFERED, *self.state)]
        # A case file's keys come in lower case.
        spelt = {name.lower(): name for name in own} | {name: name for name in own}
        constants = {spelt.get(name, name): value for name, value in constants.items()}
        for name in constants:
            if name not in own:
                remedy = suggestion(name, own) if own else "remove it"
                raise InputError(f"law.{name}: {self._place()} takes no constant of that name; {remedy}")
        for name in own:
            if name not in constants and self._wanted[name].default is inspect.Parameter.empty:
                raise InputError(f"law.{name} is missing: {self._place()} asks for it; give it, or add it to STATE")
        return {name: np.array(value) if isinstance(value, list) else value for name, value in constants.items()}

    def _moduli(self, stiffness: NDArray) -> dict[str, Any]:
        if {"bulk", "shear", "young", "poisson"}.isdisjoint(self._wanted):
            return {"stiffness": stiffness}
        bulk, shear = isotropic_moduli(stiffness, f"{self._place()}, which asks for a modulus,")
        young = 9 * bulk * shear / (3 * bulk + shear)
        return {"stiffness": stiffness, "bulk": bulk, "shear": shear, "young": young, "poisson": young / 2 / shear - 1}

    def _place(self) -> str:
        code = getattr(getattr(self, "_function", None), "__code__", None)
        return f"{self._file}, line {code.co_firstlineno}" if code else str(self._file)

    @contextmanager
    def _pointing_into_the_file(self) -> Iterator[None]:
        try:
            yield
        except SyntaxError as error:
            raise InputError(f"{error.filename}, line {error.lineno}: {error.msg}; correct it") from None
        except (Exception, SystemExit) as error:
            own = [frame for frame in traceback.extract_tb(error.__traceback__) if Path(frame.filename) == self._file]
            place = f"{self._file}, line {own[-1].lineno}, in `{own[-1].line}`" if own else self._place()
            # numpy hides the reason why a value does not fit into an array of floats.
            cause = error.__cause__ if isinstance(error.__cause__, TypeError) else error
            raise InputError(f"{place}: {type(cause).__name__}: {cause}") from None
