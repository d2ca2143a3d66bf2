"""What the user says about an image file."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeVar

from rpm_hpc.errors import InputError

T = TypeVar("T")


@dataclass(frozen=True)
class Source:
    """The keys of ``[microstructure]`` that readers need. ``shape`` is along x, y(, z)."""

    path: Path
    dataset: str | None = None
    shape: Sequence[int] | None = None
    dtype: str | None = None
    offset: int = 0
    axes: str | None = None
    #: Whether the file is one of a folder of slices.
    is_slice: bool = False
    _found: dict[str, Any] = field(default_factory=dict, init=False, compare=False, repr=False)

    def once(self, scan: Callable[["Source"], T]) -> T:
        """Return ``scan(self)`` and keep it, for work on headers that grows with the image, such as finding all pages.

        The result must pickle: it goes with the opened image to other ranks, which are spared the work.
        """
        key = f"{scan.__module__}.{scan.__qualname__}"
        if key not in self._found:
            self._found[key] = scan(self)
        return self._found[key]

    def order(self, dimension: int, default: str) -> str:
        """The stored axes, slowest first, as the user gives them or else as the format's ``default`` does."""
        axes = (self.axes or default).lower()
        axes = axes.replace("z", "") if dimension == 2 else axes
        if sorted(axes) != list("xyz"[:dimension]):
            raise InputError(
                f"{self.path}: the axis order {self.axes or default!r} does not fit a {dimension}D image; "
                'set microstructure.axes, slowest axis first, such as "zyx"'
            )
        return axes

    def unused_dataset_notes(self) -> list[str]:
        """The note that a file of one image owes to a user who has set ``dataset``."""
        note = f"microstructure.dataset is not used, since {self.path.name} holds one image"
        return [] if self.dataset is None else [note]

    def choose(self, shapes: Mapping[str, Sequence[int]], preferred: Sequence[str] = ()) -> str:
        """The name of the array to read: the one that ``dataset`` names, a ``preferred`` one, or the only image."""
        listing = ", ".join(f"{name} {tuple(shape)}" for name, shape in list(shapes.items())[:12]) or "no arrays"
        if self.dataset is not None:
            wanted = self.dataset.strip("/")
            found = [name for name in shapes if name.strip("/") == wanted]
            found = found or [name for name in shapes if f"/{name}".lower().endswith(f"/{wanted.lower()}")]
            if len(found) != 1:
                raise InputError(f"{self.path} has no single dataset {self.dataset!r}; choose among {listing}")
            return found[0]
        found = [name for name in shapes if name.rsplit("/")[-1].lower() in preferred]
        images = [name for name, shape in shapes.items() if len(shape) > 1 and sum(n > 1 for n in shape) <= 3]
        # MATLAB stores every scalar and vector as a matrix.
        found = found or [name for name in images if sum(n > 1 for n in shapes[name]) > 1] or images
        found = found or [name for name, shape in shapes.items() if len(shape) > 3]  # its reader says what is amiss
        if len(found) != 1:
            problem = "several images" if found else "no 2D or 3D image"
            raise InputError(f"{self.path} holds {problem}; set microstructure.dataset (it has {listing})")
        return found[0]

    def choose_vectors(self, shapes: Mapping[str, Sequence[int]]) -> str:
        """The name of the array of vectors to read: the one that ``dataset`` names, or else the only one."""
        if not shapes:
            raise InputError(f"directions: {self.path} holds no array with a vector for each voxel; give one that does")
        if self.dataset is None and len(shapes) > 1:
            raise InputError(
                f"directions: {self.path} holds several arrays of vectors; set the phase's dataset to one of "
                f"{', '.join(list(shapes)[:12])}"
            )
        return next(iter(shapes)) if self.dataset is None else self.choose(shapes)
