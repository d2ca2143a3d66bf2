"""Shortens the command's start, most of which is imports."""

import contextlib
import gc
import sys
from collections.abc import Iterator


@contextlib.contextmanager
def quick_imports() -> Iterator[None]:
    """Hide a block of imports from the garbage collector, since what they make lasts as long as the process."""
    if "numba" in sys.modules:  # called from a program that has done the imports already
        yield
        return
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()
