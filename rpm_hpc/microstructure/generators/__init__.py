"""Periodic microstructures from a few numbers. To add a kind, write its class and add it to ``KINDS``."""

from collections.abc import Mapping, Sequence
from typing import Any

from rpm_hpc import limits
from rpm_hpc.errors import InputError, choice
from rpm_hpc.microstructure.generators.cylinder import Cylinder
from rpm_hpc.microstructure.generators.generator import Generator, Region
from rpm_hpc.microstructure.generators.gyroid import Gyroid
from rpm_hpc.microstructure.generators.inclusions import Inclusions
from rpm_hpc.microstructure.generators.laminate import Laminate
from rpm_hpc.microstructure.generators.packings import Fibres, Spheres
from rpm_hpc.microstructure.generators.voronoi import Voronoi
from rpm_hpc.microstructure.image import Image, in_slabs
from rpm_hpc.parallel.decomposition import PIECE_VOXELS
from rpm_hpc.validation import validated

PLACE = "microstructure.generator"

KINDS: dict[str, type[Generator]] = {
    "inclusions": Inclusions,
    "spheres": Spheres,
    "discs": Spheres,
    "fibres": Fibres,
    "fibers": Fibres,
    "laminate": Laminate,
    "voronoi": Voronoi,
    "gyroid": Gyroid,
    "cylinder": Cylinder,
}


def generator_of(keys: Mapping[str, Any]) -> Generator:
    """The generator that a case file's table describes."""
    kind = choice(f"{PLACE}.kind", keys.get("kind", ""), KINDS)
    return validated(KINDS[kind], {**keys, "kind": kind}, PLACE)


def generate(generator: Generator, shape: Sequence[int], spacing: Sequence[float] | None = None) -> Image:
    """Labels at the voxels' centres, made only for the boxes that are asked for."""
    if spacing is not None and len(spacing) != len(shape):
        raise InputError(f"microstructure.spacing = {list(spacing)} does not fit the shape; give {len(shape)} edges")
    limits.check_grid(shape, "microstructure.shape")
    if spacing is not None:
        limits.ASPECT.check(max(spacing) / min(spacing), "microstructure.spacing")
    region = Region.whole(shape, spacing)
    try:
        paint = generator.painter(region.edges)
    except InputError as error:
        raise InputError(f"{PLACE}: {error}") from None
    pieces = in_slabs(lambda box: paint(region.part(box[::-1])).T, 4 * PIECE_VOXELS)
    return Image(tuple(shape)[::-1], pieces, f"generator {generator.kind}").transposed()
