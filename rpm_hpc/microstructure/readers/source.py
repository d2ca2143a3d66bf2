"""What the user says about an image file."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from rpm_hpc.errors import InputError


@dataclass(frozen=True)
class Source:
    """The keys of ``[microstructure]`` that readers need. ``shape`` is along x, y(, z)."""

    path: Path
    dataset: str | None = None
    shape: Sequence[int] | None = None
    dtype: str | None = None
    offset: int = 0
    axes: str | None = None

    def order(self, dimension: int, default: str) -> str:
        """The stored axes, slowest first: the user's, else the format's ``default``."""
        axes = (self.axes or default).lower()
        axes = axes.replace("z", "") if dimension == 2 else axes
        if sorted(axes) != list("xyz"[:dimension]):
            raise InputError(
                f"{self.path}: the axis order {self.axes or default!r} does not fit a {dimension}D image; "
                'set microstructure.axes, slowest axis first, such as "zyx"'
            )
        return axes

    def choose(self, shapes: Mapping[str, Sequence[int]], preferred: Sequence[str] = ()) -> str:
        """The container's array that ``dataset`` names, else a ``preferred`` one, else the only image."""
        listing = ", ".join(f"{name} {tuple(shape)}" for name, shape in list(shapes.items())[:12]) or "no arrays"
        if self.dataset is not None:
            wanted = self.dataset.strip("/")
            found = [name for name in shapes if name.strip("/") == wanted]
            found = found or [name for name in shapes if f"/{name}".lower().endswith(f"/{wanted.lower()}")]
            if len(found) != 1:
                raise InputError(f"{self.path} has no single dataset {self.dataset!r}; choose among {listing}")
            return found[0]
        found = [name for name in shapes if name.rsplit("/")[-1].lower() in preferred]
        images = [name for name, shape in shapes.items() if len(shape) in (2, 3) or tuple(shape[3:]) == (1,)]
        # MATLAB stores every scalar and vector as a matrix.
        found = found or [name for name in images if sum(n > 1 for n in shapes[name]) > 1] or images
        if len(found) != 1:
            problem = "several images" if found else "no 2D or 3D image"
            raise InputError(f"{self.path} holds {problem}; set microstructure.dataset (it has {listing})")
        return found[0]
