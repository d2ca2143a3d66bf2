"""The decorators that compile kernels with numba, once per machine."""

import functools
import hashlib
import os
import pickle
import sys
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numba
import numpy as np
from numba.core import caching, compiler, serialize
from numpy.typing import DTypeLike

from rpm_hpc.compiled import cache

_PACKAGE = Path(__file__).parents[1]

# Sums may be reordered, but NaN and infinity must survive so that they can be reported.
# Kernels allocate nothing, so array views need no reference counts.
_OPTIONS = {"fastmath": {"reassoc", "contract", "nsz"}, "error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}


class Array(NamedTuple):
    """The type of a kernel's argument."""

    dtype: DTypeLike
    axes: int
    strided: bool = False


def kernel(function: Callable[..., Any], variant: str = "") -> Callable[..., Any]:
    """Compile on first use and keep on disk. A closure names what it closes over in ``variant``."""
    # Machine code is linked by name, so each variant needs its own.
    function.__qualname__ += "_" + hashlib.sha256(variant.encode()).hexdigest()[:12]
    dispatcher = numba.njit(function, nogil=True, **_OPTIONS)
    dispatcher._cache = _KernelCache(function)
    return dispatcher


def strided_kernel(function: Callable[..., Any], variant: str, arrays: Sequence[Array]) -> Callable[..., Any]:
    """A :func:`kernel` of these ``arrays`` alone. Otherwise each that is contiguous by chance means a compilation."""
    dispatcher: Any = kernel(function, variant)
    dispatcher.compile(
        tuple(numba.types.Array(numba.from_dtype(np.dtype(a.dtype)), a.axes, "A" if a.strided else "C") for a in arrays)
    )
    dispatcher.disable_compile()
    return dispatcher


def inlined(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a part of other kernels."""
    return numba.njit(function, forceinline=True, no_cpython_wrapper=True, **_OPTIONS)


class _KernelCache(caching.NullCache):
    """Replaces numba's own cache, whose index is neither safe from races nor checked for damage."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function

    def load_overload(self, signature: Any, context: Any) -> Any:
        # No context.refresh(), which takes half a second: kernels call nothing from numba's runtime.
        content = cache.load(self._key(signature, context.codegen()))
        return compiler.CompileResult._rebuild(context, *pickle.loads(content)) if content else None

    def save_overload(self, signature: Any, result: Any) -> None:
        cache.store(self._key(signature, result.codegen), serialize.dumps(result._reduce()))

    def _key(self, signature: Any, codegen: Any) -> str:
        home = Path(self._function.__code__.co_filename).parent
        source = source_digest() + ("" if home.is_relative_to(_PACKAGE) else source_digest(home))
        machine = (sys.version, numba.__version__, codegen.magic_tuple())
        return repr((self._function.__qualname__, str(signature), source, machine))


@functools.cache
def source_digest(folder: Path = _PACKAGE) -> str:
    """Changes with any Python file below ``folder``. A kernel may be traced from a formula anywhere in the package."""
    digest = hashlib.sha256()
    for parent, folders, names in os.walk(folder):
        folders[:] = sorted(set(folders) - {"__pycache__"})
        for name in sorted(name for name in names if name.endswith(".py")):
            with open(os.path.join(parent, name), "rb", buffering=0) as file:
                digest.update(name.encode() + file.read())
    return digest.hexdigest()
