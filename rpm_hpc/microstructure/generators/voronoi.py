"""Voronoi grains, and random orientations for them."""

from typing import Annotated

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from rpm_hpc import limits
from rpm_hpc.materials.rotations import Orientations
from rpm_hpc.microstructure.generators.generator import Generator, Painter, Region
from rpm_hpc.validation import Count, Whole, within


class Voronoi(Generator):
    """``count`` grains round uniformly random points, with labels from 0."""

    count: Annotated[Count, within(limits.OBJECTS)]
    seed: Annotated[Whole, Field(ge=0)] = 0

    def painter(self, edges: NDArray) -> Painter:
        from scipy.spatial import KDTree

        tree = KDTree(np.random.default_rng(self.seed).random((self.count, len(edges))) * edges, boxsize=edges)

        def paint(region: Region) -> NDArray:
            return tree.query(np.stack(np.meshgrid(*region.centres, indexing="ij"), axis=-1))[1]

        return paint

    def orientations(self, about_z: bool) -> Orientations:
        """Random orientations of the grains, uniform over all rotations or over those about z."""
        quaternions = np.random.default_rng([self.seed, 1]).normal(size=(self.count, 4))
        quaternions[:, 1:3] *= not about_z
        return Orientations.from_quaternions(quaternions / np.linalg.norm(quaternions, axis=1, keepdims=True))
