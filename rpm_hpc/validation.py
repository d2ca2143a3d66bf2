"""Checks values, and tables of keys against pydantic models, and words the errors for users."""

import numbers
import os
import reprlib
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Annotated, Any, TypeVar

import numpy as np
from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, ValidationError

from rpm_hpc import limits
from rpm_hpc.errors import InputError, choice, suggestion


def python_number(value: Any) -> Any:
    """A numpy scalar or a 0-d array as Python's own number; anything else as it is."""
    return value.item() if isinstance(value, np.generic | np.ndarray) and value.ndim == 0 else value


def shown(value: Any) -> str:
    """A value for a message, cut short if it is long."""
    if isinstance(value, np.ndarray):
        return f"an array of shape {value.shape}"
    short = reprlib.Repr()
    short.maxstring = short.maxother = 80
    return short.repr(value)


def finite_number(value: Any, place: str) -> float:
    """``value`` as a float within the limits."""
    value = python_number(value)
    is_real = isinstance(value, numbers.Real) and not isinstance(value, bool)
    if not is_real or not abs(value) < np.inf:
        raise InputError(f"{place} = {shown(value)} is not a finite number; give one")
    limits.check_size(value, place)
    return float(value)


def file_path(value: Any, place: str) -> Path:
    """``value`` as a path."""
    if not isinstance(value, str | os.PathLike) or "\0" in str(value):
        raise InputError(f"{place} = {shown(value)} is not a file's name; give a string or a Path")
    return Path(value)


def named_file(folder: Path, name: str | os.PathLike[str]) -> Path:
    """The file that a case in ``folder`` names. The name may have ``~``, or the backslashes of Windows."""
    return folder / os.path.expanduser(str(name).replace("\\", "/"))


def _number(value: Any) -> Any:
    value = python_number(value)
    if isinstance(value, bool):
        raise ValueError("true or false is not a number; give one")
    if isinstance(value, int | float) and abs(value) > 1:
        limits.check_size(value)
    return value


def _not_tiny(value: float) -> float:
    limits.check_size(value)
    return value


Number = Annotated[float, BeforeValidator(_number), Field(allow_inf_nan=False)]
Positive = Annotated[Number, Field(gt=0)]
Length = Annotated[Positive, AfterValidator(_not_tiny)]
Whole = Annotated[int, BeforeValidator(_number)]
Count = Annotated[Whole, Field(gt=0)]


def within(limit: limits.Limit) -> AfterValidator:
    """Accepts a count up to ``limit``."""

    def check(count: int) -> int:
        limit.check(count)
        return count

    return AfterValidator(check)


def one_of(choices: Iterable[str]) -> BeforeValidator:
    """Accepts any of ``choices``, in any letter case."""
    choices = tuple(choices)
    return BeforeValidator(lambda word: choice("", word, choices))


class Table(BaseModel):
    """A table whose keys are all known."""

    model_config = ConfigDict(extra="forbid", frozen=True, defer_build=True)


T = TypeVar("T", bound=Table)


def validated(model: type[T], data: Any, place: str) -> T:
    """``data`` as a ``model``. Errors name ``place``, the key, the cause and the remedy."""
    if not isinstance(data, Mapping):
        raise InputError(f"{place} must be a table of keys and values, not {shown(data)}")
    try:
        return model.model_validate(dict(data))
    except ValidationError as failure:
        # A misspelt key explains the missing one; of a union's complaints, the first is enough.
        error = min(failure.errors(), key=lambda entry: entry["type"] != "extra_forbidden")
    key = str(error["loc"][0]) if error["loc"] else ""
    where = ".".join(filter(None, (place, key)))
    if error["type"] == "extra_forbidden":
        raise InputError(f"{where}: unknown key; {suggestion(key, model.model_fields)}")
    if error["type"] == "missing" and len(error["loc"]) == 1:
        raise InputError(f"{where} is missing; add it")
    if error["type"] == "value_error":
        raise InputError(f"{where}: {str(error['ctx']['error']).removeprefix(': ')}")
    wanted = model.model_fields[key].description
    remedy = f"give {wanted}" if wanted else error["msg"].replace("Input should", "it should")
    raise InputError(f"{where} = {shown(data.get(key))} is not allowed; {remedy}")
