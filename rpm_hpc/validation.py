"""Checks tables of keys against pydantic models, and words the errors for users."""

from collections.abc import Iterable, Mapping
from typing import Annotated, Any, TypeVar

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError

from rpm_hpc.errors import InputError, choice, suggestion


def _no_boolean(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError("true or false is not a number; give one")
    return value


Number = Annotated[float, BeforeValidator(_no_boolean), Field(allow_inf_nan=False)]
Positive = Annotated[Number, Field(gt=0)]
Whole = Annotated[int, BeforeValidator(_no_boolean)]
Count = Annotated[Whole, Field(gt=0)]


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
        raise InputError(f"{place} must be a table of keys and values, not {data!r}")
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
    raise InputError(f"{where} = {data.get(key)!r} is not allowed; {remedy}")
