"""A result that can show itself."""

from __future__ import annotations

import html
import os
from pathlib import Path
from typing import TYPE_CHECKING

from rpm_hpc.report.text import describe
from rpm_hpc.results.export import export
from rpm_hpc.results.reader import ResultReader

if TYPE_CHECKING:
    from rpm_hpc.report.plots import Plots


class Result(ResultReader):
    """A result file, with its summary in words and its figures. :class:`ResultReader` lists the attributes."""

    export = export

    @property
    def plot(self) -> Plots:
        """The report's figures, such as ``result.plot.field("stress")``."""
        from rpm_hpc.report.plots import Plots  # matplotlib is slow to load

        return Plots(self)

    def __enter__(self) -> Result:
        return self

    def __exit__(self, *exception: object) -> None:
        """There is nothing to close."""

    def __repr__(self) -> str:
        return describe(self.typed_summary)

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(repr(self))}</pre>"


def open_result(path: str | os.PathLike[str]) -> Result:
    """Open a result file of this or any earlier release."""
    return Result(Path(path))
