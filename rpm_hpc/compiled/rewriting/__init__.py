"""Lets a law be written in ordinary Python and numpy: see :func:`traceable`."""

from rpm_hpc.compiled.rewriting.calls import traceable

__all__ = ["traceable"]
