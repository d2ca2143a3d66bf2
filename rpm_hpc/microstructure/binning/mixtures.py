"""Sorts composite voxels into a bounded number of kinds, each of which becomes one row of the material table.

Voxels are of one kind if they hold the same materials in nearly the same shares, across nearly the same normal.
A kind holds the sum of its voxels' volumes of each material, so no rounding changes the volume of any phase.
"""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from rpm_hpc.parallel.communicator import Communicator

#: Every rank holds a table with a row for each kind, of about 1 kB. Two phases never need more than this.
MOST_KINDS = 1 << 14


@dataclass(frozen=True)
class Rounding:
    """How finely kinds are told apart.

    Attributes
    ----------
    levels : the steps of a material's share, from none to all
    steps : the steps of a normal, from an axis to a diagonal
    grains : whether a phase's grains are kept apart; if not, a voxel's main grain stands for the phase's others
    """

    levels: int
    steps: int
    grains: bool = True


#: The first that gives few enough kinds is taken, or else the last.
ROUNDINGS = [
    Rounding(levels, steps, grains) for grains in (True, False) for levels, steps in ((64, 4), (16, 2), (8, 1))
]
FINEST = ROUNDINGS[0]
_COARSEST_WITH_GRAINS = ROUNDINGS[2]


@dataclass(frozen=True, eq=False)
class Mixtures:
    """Kinds of composite voxel. Each has an entry for each of its materials.

    Attributes
    ----------
    kinds, rows : [entry]; the kind, and the material's row
    amounts : [entry, 2]; the material's volume, and that times its factor relative to the voxel's
    levels : [entry, 2]; the shares of those in a voxel, rounded up to whole steps
    normals : [kind, axis], in whole steps; zero where there is none
    """

    kinds: NDArray
    rows: NDArray
    amounts: NDArray
    levels: NDArray
    normals: NDArray

    @classmethod
    def of_voxels(cls, voxels: NDArray, rows: NDArray, amounts: NDArray, normals: NDArray) -> Mixtures:
        """The mixtures in which each voxel is a kind of its own."""
        totals = _sums(voxels, amounts, len(normals))[voxels]
        levels = np.ceil(np.divide(FINEST.levels * amounts, totals, out=np.zeros_like(amounts), where=totals > 0))
        return cls(voxels, rows, amounts, levels.astype(np.int16), _rounded(normals, FINEST.steps))

    @classmethod
    def none(cls, dimension: int) -> Mixtures:
        return cls.of_voxels(np.zeros(0, int), np.zeros(0, int), np.zeros((0, 2)), np.zeros((0, dimension)))

    @classmethod
    def chained(cls, parts: Sequence[Mixtures]) -> Mixtures:
        """The kinds of each part, after those of the one before."""
        starts = np.cumsum([0, *map(len, parts)])
        moved = [dataclasses.replace(part, kinds=part.kinds + start) for part, start in zip(parts, starts)]
        return cls(*(np.concatenate([getattr(part, f.name) for part in moved]) for f in dataclasses.fields(cls)))

    def __len__(self) -> int:
        return len(self.normals)

    @functools.cached_property
    def keys(self) -> NDArray:
        """A hash of all that defines each kind. A collision would merge two kinds, and still keep their volumes."""
        keys = _hashed(self.normals.T)
        np.add.at(keys, self.kinds, _hashed([self.rows, *self.levels.T, np.ones_like(self.rows)]))
        return keys

    def merged(self) -> tuple[Mixtures, NDArray]:
        """The distinct kinds in the order of their keys, and the number among those of each present kind."""
        _, first, numbers = np.unique(self.keys, return_index=True, return_inverse=True)
        kinds = numbers[self.kinds]
        kept, places = _distinct(kinds, self.rows)
        amounts = _sums(places, self.amounts, len(kept))
        return Mixtures(kinds[kept], self.rows[kept], amounts, self.levels[kept], self.normals[first]), numbers

    def rounded(self, rounding: Rounding, row_phase: NDArray) -> Mixtures:
        """The same kinds with a coarser ``rounding``. These must have the finest one."""
        mixtures = self if rounding.grains else self.with_main_grains(row_phase)
        levels = -(-mixtures.levels // (FINEST.levels // rounding.levels))
        return dataclasses.replace(mixtures, levels=levels, normals=_rounded(mixtures.normals, rounding.steps))

    def with_main_grains(self, row_phase: NDArray) -> Mixtures:
        """The same kinds, in which the largest grain of each phase has the volume of the others too."""
        order = np.lexsort((self.rows, -self.levels[:, 0]))
        first, places = _distinct(self.kinds[order], row_phase[self.rows[order]])
        kinds, rows = self.kinds[order[first]], self.rows[order[first]]
        amounts, levels = (_sums(places, values[order], len(first)) for values in (self.amounts, self.levels))
        alone = np.bincount(kinds, minlength=len(self)) == 1
        levels[alone[kinds]] = FINEST.levels
        return Mixtures(kinds, rows, amounts, levels.astype(np.int16), np.where(alone[:, None], 0, self.normals))


class Collection:
    """The kinds that a rank finds, tile by tile. They are numbered in turn, and may repeat between tiles."""

    def __init__(self, row_phase: NDArray, dimension: int) -> None:
        self._row_phase, self._most = row_phase, MOST_KINDS + len(row_phase)
        self._parts, self._count = [Mixtures.none(dimension)], 0
        self._grains = True  # whether they may yet be kept apart
        self._next_review = 2 * self._most

    def add(self, mixtures: Mixtures) -> NDArray:
        """Add the kinds of a tile, and return the number that each has in the collection."""
        kinds, numbers = (mixtures if self._grains else mixtures.with_main_grains(self._row_phase)).merged()
        self._parts.append(kinds)
        self._count += len(kinds)
        # Nearly every voxel on a polycrystal's boundaries is a kind of its own: merge grains once there are too many.
        if self._grains and self._count > self._next_review:
            coarsest = Mixtures.chained(self._parts).rounded(_COARSEST_WITH_GRAINS, self._row_phase)
            self._grains, self._next_review = len(np.unique(coarsest.keys)) <= self._most, 4 * self._count
        return self._count - len(kinds) + numbers

    def shared(self, comm: Communicator) -> tuple[Mixtures, NDArray, Rounding]:
        """The kinds of all ranks, the place among them of each number of :meth:`add`, and the rounding. Collective."""
        own, own_numbers = Mixtures.chained(self._parts).merged()
        grains = comm.min(self._grains)
        for rounding in (rounding for rounding in ROUNDINGS if grains or not rounding.grains):
            most = np.inf if rounding == ROUNDINGS[-1] else self._most
            rounded, numbers = own.rounded(rounding, self._row_phase).merged()
            found = comm.combine(rounded if len(rounded) <= most else None, functools.partial(_joined, most))
            if found is not None:
                break
        assert found is not None
        return found, np.searchsorted(found.keys, rounded.keys)[numbers[own_numbers]], rounding


def _joined(most: float, first: Mixtures | None, second: Mixtures | None) -> Mixtures | None:
    """The distinct kinds of two ranks. None stands for more than ``most``."""
    if first is None or second is None:
        return None
    both = Mixtures.chained([first, second]).merged()[0]
    return both if len(both) <= most else None


def _rounded(normals: NDArray, steps: int) -> NDArray:
    """Round normals to whole numbers on the surface of a cube. A normal and its opposite become the same."""
    largest = abs(normals).max(axis=1, keepdims=True)
    whole = np.rint(normals * steps / np.where(largest > 0, largest, 1)).astype(np.int8)
    leading = np.take_along_axis(whole, np.argmax(whole != 0, axis=1)[:, None], axis=1)
    return whole * np.sign(leading)


def _distinct(major: NDArray, minor: NDArray) -> tuple[NDArray, NDArray]:
    """The first place of each distinct pair of whole numbers, in their order, and the number of each pair."""
    pairs = major.astype(np.int64) << 32 | minor.astype(np.int64)
    return np.unique(pairs, return_index=True, return_inverse=True)[1:]


def _sums(groups: NDArray, values: NDArray, count: int) -> NDArray:
    return np.stack([np.bincount(groups, column, count) for column in values.T], axis=1, dtype=float)


def _hashed(columns: Sequence[NDArray] | NDArray) -> NDArray:
    """Mixes whole numbers by the steps of SplitMix64."""
    state = np.zeros(len(columns[0]), np.uint64)
    for column in columns:
        state += column.astype(np.int64).view(np.uint64) + np.uint64(0x9E3779B97F4A7C15)
        for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB), (31, 1)):
            state = (state ^ state >> np.uint64(shift)) * np.uint64(factor)
    return state
