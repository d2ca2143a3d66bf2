"""The user's own law: a Python function, which is run once on stand-ins for numbers and so compiled.

The function names what it wants among its parameters: ``strain``, its state variables, its constants, and those of
:data:`OFFERED`. It returns the stress and a dictionary of the state variables that have changed.

Its constants are stand-ins too, so that other values need no other kernel. Those that it needs as plain numbers, such
as the count of a loop, are compiled in.
"""

import dataclasses
import inspect
import math
import numbers
import traceback
from collections.abc import Callable, Collection, Hashable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pydantic import ConfigDict

from rpm_hpc.compiled.dependencies import Dependencies
from rpm_hpc.compiled.rewriting import traceable
from rpm_hpc.errors import InputError, suggestion
from rpm_hpc.materials.laws.flat_law import INCREMENT, FlatLaw
from rpm_hpc.materials.laws.law import SCALAR, TENSOR, Clock, Law, Named, isotropic_moduli
from rpm_hpc.physics import Quantity
from rpm_hpc.validation import Table

OFFERED = ("strain", "stiffness", "bulk", "shear", "young", "poisson", *INCREMENT)

# A longer array is compiled in, where a table is searched by bisection.
_LONGEST_DATA = 64
# Marks the place of a number that is passed as data.
_DATA = ...
# The constants that each function is known to need as plain numbers.
_COMPILED_IN: dict[Hashable, set[str]] = {}


class PythonFunction(Law):
    """``keys`` has ``file`` and perhaps ``function``, which from Python may be the function itself.

    ``state`` may stand in for the file's ``STATE``. Every other key is a constant.
    """

    class Parameters(Table):
        model_config = ConfigDict(extra="allow")

    feels_temperature = True
    yields = True
    single = False

    def __init__(self, key: str, keys: Any, stiffness: NDArray) -> None:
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
        constants = self._checked(constants)
        self.key, self.parameters, self.moduli = key, self.Parameters(**constants), self._moduli(stiffness)
        arrays = {name: np.array(value) for name, value in constants.items() if isinstance(value, list)}
        self._arguments = {**constants, **arrays, **self.moduli}
        with self._pointing_into_the_file():
            self._compile_in_the_fewest()

    def constants(self, clock: Clock) -> Named:
        return self._constants

    def update(self, strain: NDArray, old: Named, parameters: Any, at: Any) -> tuple[NDArray, Named]:
        data = iter(parameters.data)
        known = {"strain": strain, **old, **vars(at), **parameters.compiled_in}
        known = {name: value.copy() if isinstance(value, np.ndarray) else value for name, value in known.items()}
        known |= _mapped(parameters.templates, lambda entry: next(data) if entry is _DATA else entry)
        result = traceable(parameters.function)(**{name: known[name] for name in parameters.wanted if name in known})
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

    def _compile_in_the_fewest(self) -> None:
        """Pass as data every constant with which the function can still be traced, and needs no further loop.

        An iteration on constants alone, such as for their eigenvalues, would be repeated in every voxel.
        """
        if (known := _COMPILED_IN.get(self._structure().key)) is not None and self._blocks(known) < math.inf:
            return
        needed = set(self._arguments)
        blocks = self._trace(needed)  # an error that plain numbers raise is the function's own
        if not self._structure().inspects_types:
            for names in (set(needed), *({name} for name in sorted(needed))):
                if names & needed and self._blocks(needed - names) <= blocks:
                    needed -= names
            self._trace(needed)
        if key := self._structure().key:
            _COMPILED_IN[key] = needed

    def _structure(self) -> Dependencies:
        """All but the values of the data. Which arrays rise counts too, since only plain tables can be checked."""
        arrays = [value for value in self._arguments.values() if isinstance(value, np.ndarray)]
        numeric = [array.astype(float) for array in arrays if array.dtype.kind in "fiu"]
        rising = [(np.diff(array, axis=axis) > 0).all(axis) for array in numeric for axis in range(array.ndim)]
        return Dependencies([self._function, list(self.state), _as_data(self._arguments)[0], rising])

    def _blocks(self, compiled_in: Collection[str]) -> float:
        """:meth:`_trace`, or infinity if that fails."""
        try:
            return self._trace(compiled_in)
        except (Exception, SystemExit):
            return math.inf

    def _trace(self, compiled_in: Collection[str]) -> int:
        """Pass all other constants as data from now on. Returns how many basic blocks the trace has."""
        templates, data = _as_data({name: value for name, value in self._arguments.items() if name not in compiled_in})
        self._constants = {
            "function": self._function,
            "wanted": dict.fromkeys(self._wanted),
            "compiled_in": {name: value for name, value in self._arguments.items() if name in compiled_in},
            "templates": templates,
            "data": data,
        }
        flat = FlatLaw(self)
        self.code = flat.fingerprint
        return flat.blocks

    def _load(self, name: str) -> Callable[..., Any]:
        try:
            source = self._file.read_bytes()
        except OSError as error:
            raise InputError(f"law.file: {self._file} cannot be read ({error.strerror}); check the path") from None
        names: dict[str, Any] = {"__name__": self._file.stem, "__file__": str(self._file)}
        with self._pointing_into_the_file():
            exec(compile(source, self._file, "exec"), names)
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
        return {name: constants[name] for name in own if name in constants}

    def _moduli(self, stiffness: NDArray) -> dict[str, Any]:
        """Those that the function asks for."""
        moduli: dict[str, Any] = {"stiffness": stiffness}
        if not {"bulk", "shear", "young", "poisson"}.isdisjoint(self._wanted):
            bulk, shear = isotropic_moduli(stiffness, f"{self._place()}, which asks for a modulus,").values()
            young = 9 * bulk * shear / (3 * bulk + shear)
            moduli |= {"bulk": bulk, "shear": shear, "young": young, "poisson": young / 2 / shear - 1}
        return {name: value for name, value in moduli.items() if name in self._wanted}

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


def _as_data(arguments: dict[str, Any]) -> tuple[dict[str, Any], NDArray]:
    """The ``arguments`` with a mark in the place of each number, and those numbers.

    Zeros stay, so that their terms vanish from the trace, even where the other factor is not finite.
    """
    data = []

    def marked(entry: Any) -> Any:
        if isinstance(entry, bool) or not isinstance(entry, numbers.Real) or not 0 < abs(float(entry)) < math.inf:
            return entry
        data.append(entry)
        return _DATA

    return _mapped(arguments, marked), np.array(data, float)


def _mapped(value: Any, change: Callable[[Any], Any]) -> Any:
    """A copy of ``value`` with a ``change`` to each entry of its dictionaries, tuples and short arrays."""
    if type(value) is dict:
        return {name: _mapped(entry, change) for name, entry in value.items()}
    if type(value) in (tuple, list) and len(value) <= _LONGEST_DATA:
        return type(value)(_mapped(entry, change) for entry in value)
    if type(value) is not np.ndarray:
        return change(value)
    if value.dtype.kind not in "fiuO" or not 0 < value.size <= _LONGEST_DATA:
        return value.copy()
    return np.vectorize(change, [object])(value)
