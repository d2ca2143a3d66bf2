"""A case file's ``[microstructure]`` table."""

from pathlib import Path
from typing import Annotated, Any

from pydantic import Field

from rpm_hpc import limits
from rpm_hpc.errors import InputError
from rpm_hpc.microstructure.generators import generate, generator_of
from rpm_hpc.microstructure.generators.generator import Generator
from rpm_hpc.microstructure.image import Image
from rpm_hpc.microstructure.readers import open_image
from rpm_hpc.microstructure.readers.source import Source
from rpm_hpc.validation import Count, Positive, Table, Whole, named_file


class MicrostructureTable(Table):
    file: str | None = None
    generator: dict[str, Any] | None = None
    dataset: str | None = None
    shape: Annotated[
        list[Count] | None, Field(min_length=2, max_length=3, description="2 or 3 positive whole numbers")
    ] = None
    dtype: str | None = None
    offset: Annotated[Whole, Field(ge=0)] = 0
    axes: str | None = None
    spacing: Annotated[list[Positive] | None, Field(description="one positive voxel edge per axis")] = None
    crop: Annotated[list[tuple[Whole, Whole]] | None, Field(description="one [start, stop] per axis")] = None
    boundary: Any = "periodic"
    bin: Any = 1

    def source(self, folder: Path) -> Source | None:
        """The image file, relative to the case's ``folder``; None for a generated cell."""
        if self.file is None:
            return None
        path = named_file(folder, self.file)
        return Source(path, self.dataset, self.shape, self.dtype, self.offset, self.axes)

    def image(self, source: Source | None, opened: Image | None) -> tuple[Image, Generator | None]:
        """The cropped image, and its generator if it has one. ``opened`` is that of ``source``, if it is at hand."""
        generator = None
        if source is not None and self.generator is None:
            image = opened or open_image(source)
        elif source is not None or self.generator is None:
            raise InputError("microstructure needs either file or generator; give exactly one")
        elif self.shape is None:
            raise InputError("microstructure.shape is missing; a generator needs it, such as [64, 64, 64]")
        else:
            generator = generator_of(self.generator)
            image = generate(generator, self.shape, self.spacing)
        if self.crop is not None:
            image = image.cropped(self.crop)
        limits.check_grid(image.shape, "microstructure")
        return image, generator
