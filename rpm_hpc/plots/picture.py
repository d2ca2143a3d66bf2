"""A figure, and text that is safe to draw in it."""

import io
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure


class Picture(Figure):
    """A figure that needs no display, and shows itself in a notebook."""

    def __init__(self, width: float, height: float) -> None:
        super().__init__(figsize=(width, height), layout="constrained")

    def legend_below(self, axes: Axes) -> None:
        """Put the legend of one panel below them all."""
        self.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=6, fontsize="small")

    def png(self, dpi: float, **options: Any) -> bytes:
        content = io.BytesIO()
        self.savefig(content, format="png", dpi=dpi, **options)
        return content.getvalue()

    def _repr_png_(self) -> bytes:
        return self.png(100, bbox_inches="tight")


def literal(text: str) -> str:
    """Escape the user's words, which matplotlib must not take for a formula."""
    return text.replace("$", r"\$")
