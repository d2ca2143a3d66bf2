"""Loads a UMAT's library, and gives it those of Abaqus's utility routines that it lacks."""

import contextlib
import ctypes
import os
import re
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
from numba.extending import get_cython_function_address

from rpm_hpc.compiled.exports import export
from rpm_hpc.errors import InputError
from rpm_hpc.materials.laws import umat_utilities
from rpm_hpc.parallel import launcher

#: Room for C's ``jmp_buf``, through which XIT leaves the UMAT.
ESCAPE = np.zeros(128, np.int64)

_SYMBOLS = ("umat_", "umat", "UMAT", "umat__")
_BUILD = "build it with `gfortran -shared -fPIC -O2 umat.f -o umat.so`"
# STDB_ABQERR's LOP for an error, which ends an analysis in Abaqus; others are warnings and remarks.
_ERRORS = (-2, -3)

_supplied: dict[str, Any] = {}
_errors: list[str] = []
_said: set[str] = set()


def load(path: Path, symbol: str | None) -> int:
    """The address of the UMAT in the library at ``path``."""
    if not path.is_file():
        raise InputError(f"umat.library: {path} does not exist; {_BUILD}")
    with _fortran_printing_to_stderr():
        library = _opened(path)
    names = [symbol, f"{symbol.lower()}_"] if symbol else _SYMBOLS
    if not (found := [name for name in names if hasattr(library, name)]):
        raise InputError(f"umat.library: {path} has no routine {names[0]}; give its name as umat.symbol")
    return ctypes.cast(library[found[0]], ctypes.c_void_p).value or 0


def take_error() -> str:
    """The first error that a UMAT has reported since the last call, if any."""
    first = _errors[0] if _errors else ""
    _errors.clear()
    return first


@contextlib.contextmanager
def _fortran_printing_to_stderr() -> Iterator[None]:
    """gfortran's run-time library reads these as it loads. What a UMAT prints must not spoil a summary's JSON."""
    units = {"GFORTRAN_STDERR_UNIT": "6", "GFORTRAN_STDOUT_UNIT": "0"}
    units = units if units.keys().isdisjoint(os.environ) else {}
    os.environ.update(units)
    try:
        yield
    finally:
        for name in units:
            del os.environ[name]


def _opened(path: Path) -> ctypes.CDLL:
    """The loader names one missing routine at a time. A library's own routines come before those supplied."""
    while True:
        try:
            return ctypes.CDLL(str(path.absolute()), getattr(os, "RTLD_DEEPBIND", 0))
        except OSError as error:
            missing = re.search(r"undefined symbol: (\S+)", str(error))
            if not missing or missing[1] in _supplied:
                raise InputError(f"umat.library: {path} cannot be loaded ({error}); {_BUILD}") from None
        name = missing[1].rstrip("_").lower()
        if not (routine := _ROUTINES[name]() if name in _ROUTINES else _linear_algebra(name)):
            raise InputError(
                f"umat.library: {path} calls {name.upper()}, which is neither in it nor among the routines supplied "
                f"({', '.join(_ROUTINES).upper()}, BLAS and LAPACK); link it into the library"
            )
        _supplied[missing[1]] = routine
        export(missing[1], ctypes.cast(routine, ctypes.c_void_p).value or 0)


def _linear_algebra(name: str) -> int | None:
    """The address of SciPy's routine of BLAS or LAPACK, which many UMATs call."""
    for library in ("blas", "lapack"):
        with contextlib.suppress(ValueError):
            return get_cython_function_address(f"scipy.linalg.cython_{library}", name)
    return None


_WHOLE, _REALS = ctypes.POINTER(ctypes.c_int), ctypes.POINTER(ctypes.c_double)
_TEXT, _LENGTH = ctypes.c_void_p, ctypes.c_size_t


def _text_routine(text: Callable[[], str]) -> Any:
    def give(place: int, used: Any, room: int) -> None:
        content = text().encode()[:room]
        ctypes.memmove(place, content.ljust(room), room)
        used[0] = len(content)

    return ctypes.CFUNCTYPE(None, _TEXT, _WHOLE, _LENGTH)(give)


def _number_routine(number: int) -> Any:
    def give(place: Any) -> None:
        place[0] = number

    return ctypes.CFUNCTYPE(None, _WHOLE)(give)


def _report(level: Any, text: int, integers: Any, reals: Any, words: int, length: int, word_length: int) -> None:
    """STDB_ABQERR. A message comes at every point and in every iteration, so each form of it is shown once."""
    form, used = ctypes.string_at(text, length).decode(errors="replace").strip(), dict.fromkeys("IRS", -1)

    def insert(match: re.Match[str]) -> str:
        used[match[1]] = index = used[match[1]] + 1
        if match[1] == "S":
            return ctypes.string_at(words + index * word_length, word_length).decode(errors="replace").strip()
        return f"{(integers if match[1] == 'I' else reals)[index]:g}"

    if level[0] in _ERRORS:
        if not _errors:
            _errors.append(re.sub("%([IRS])", insert, form))
    elif form not in _said:
        _said.add(form)
        print(f"UMAT: {re.sub('%([IRS])', insert, form)}", file=sys.stderr, flush=True)


_ROUTINES: dict[str, Callable[[], Any]] = {
    "xit": lambda: umat_utilities.leaving_to(ESCAPE.ctypes.data),
    "rotsig": lambda: umat_utilities.compiled(umat_utilities.rotsig, "dddiii"),
    "sinv": lambda: umat_utilities.compiled(umat_utilities.sinv, "dddii"),
    "sprinc": lambda: umat_utilities.compiled(umat_utilities.sprinc, "ddiii"),
    "sprind": lambda: umat_utilities.compiled(umat_utilities.sprind, "dddiii"),
    "stdb_abqerr": lambda: ctypes.CFUNCTYPE(None, _WHOLE, _TEXT, _WHOLE, _REALS, _TEXT, _LENGTH, _LENGTH)(_report),
    "getoutdir": lambda: _text_routine(os.getcwd),
    "getjobname": lambda: _text_routine(lambda: "rpm-hpc"),
    "getrank": lambda: _number_routine(launcher.launched_rank()),
    "getnumcpus": lambda: _number_routine(launcher.launched_size()[0]),
}
