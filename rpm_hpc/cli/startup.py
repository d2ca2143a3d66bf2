"""Shortens the command's start, most of which is imports."""

import contextlib
import gc
import sys
import types
from collections.abc import Iterator

# pyFFTW's stand-ins for other FFT libraries are not used here, and they would import much of SciPy.
_UNUSED = "pyfftw.interfaces"


@contextlib.contextmanager
def quick_imports() -> Iterator[None]:
    """For a block of imports. What they make lasts as long as the process, so it is never searched for garbage."""
    if "pyfftw" in sys.modules:  # called from a program that has done the imports already
        yield
        return
    gc.disable()
    sys.modules[_UNUSED] = types.ModuleType(_UNUSED)
    try:
        yield
    finally:
        del sys.modules[_UNUSED]
        gc.freeze()
        gc.enable()
