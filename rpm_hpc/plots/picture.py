"""A figure, and text that is safe to draw in it."""

import io

from matplotlib.figure import Figure


class Picture(Figure):
    """A figure that needs no display, and shows itself in a notebook."""

    def __init__(self, width: float, height: float) -> None:
        super().__init__(figsize=(width, height), layout="constrained")

    def _repr_png_(self) -> bytes:
        content = io.BytesIO()
        self.savefig(content, format="png", dpi=100, bbox_inches="tight")
        return content.getvalue()


def literal(text: str) -> str:
    """The user's words, which matplotlib must not take for a formula."""
    return text.replace("$", r"\$")
