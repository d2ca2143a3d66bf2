"""Which phase, and which row of the material table, each value of an image belongs to."""

import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from rpm_hpc.errors import InputError
from rpm_hpc.materials.phases import Material, Outside
from rpm_hpc.materials.scaling import Scaling
from rpm_hpc.microstructure.image import GREY, Image
from rpm_hpc.parallel.communicator import Communicator
from rpm_hpc.parallel.decomposition import Box, shifted

_MOST_NAMED = 8


@dataclass(frozen=True)
class Phase:
    """A material and the values that stand for it: inclusive ranges (low, high), or a colour 0xRRGGBB."""

    material: Material
    ranges: Sequence[tuple[float, float]] = ()
    colour: int | None = None

    @property
    def values(self) -> str:
        """The phase's values as text, such as "1 to 5, 7"."""
        if self.colour is not None:
            return f"#{self.colour:06x}"
        return _listed([f"{a:.10g}" if a == b else f"{a:.10g} to {b:.10g}" for a, b in self.ranges])

    @property
    def name(self) -> str:
        if self.material.name:
            return self.material.name
        if self.outside:
            return "outside"
        return "void" if self.material.physics is None else f"label {self.values}"

    @property
    def outside(self) -> bool:
        return isinstance(self.material, Outside)


class Assignment:
    """Maps an image's values to rows of the material table.

    The rows follow the phases in order. A phase has one, or one per orientation, and a void if its scale reaches 0.

    Attributes
    ----------
    row_phase, row_label : each row's phase, and its grain's label (or the phase's first value)
    """

    def __init__(self, phases: Sequence[Phase], image: Image) -> None:
        self.image, self.phases = image, phases
        self._ranges = [np.array(_ranges_of(phase, image), float).reshape(-1, 2) for phase in phases]
        self._refuse_overlaps()
        spans, labels, count = [], [], 0
        #: Each scale, with the first and the last row of its phase.
        self._scalings: list[tuple[Scaling, int, int]] = []
        for phase, ranges in zip(phases, self._ranges):
            if (orientations := phase.material.orientations) is None:
                spans.append(np.column_stack([ranges, np.full(len(ranges), count)]))
                labels.append(np.append(ranges[:, 0], 0)[:1])
            else:
                numbers = orientations.numbers
                rows = np.column_stack([numbers, numbers, count + np.arange(len(numbers))])
                spans.append(rows[_within(ranges, numbers)])
                labels.append(numbers)
            if scaling := phase.material.scaling:
                if phase.colour is not None:
                    raise InputError(
                        f"phase {len(labels)}: scale follows the grey level; choose it by range, not color"
                    )
                if scaling.voids:
                    labels[-1] = np.append(labels[-1], labels[-1][-1])
                self._scalings.append((scaling, count, count + len(labels[-1]) - 1))
            count += len(labels[-1])
        self.row_phase = np.repeat(np.arange(len(phases)), [len(part) for part in labels])
        self.row_label = np.concatenate(labels)
        # A last span that holds nothing catches the values that lie below every other.
        table = np.concatenate(spans)
        self._low, self._high, self._row = np.vstack([table[np.argsort(table[:, 0])], [np.inf, -np.inf, 0]]).T

    def count(
        self,
        comm: Communicator,
        boxes: Sequence[Box],
        out: NDArray | None = None,
        also: Callable[[Box, NDArray, NDArray], None] | None = None,
    ) -> NDArray:
        """Read every rank's ``boxes``, and return how many voxels each row has in all of them. Collective.

        ``out`` is filled with the rows of a single box. ``also`` is called with each piece's box, values and rows.
        """
        counts, unassigned = np.zeros(len(self.row_phase)), np.empty(0)

        def take(part: Box, values: NDArray) -> None:
            nonlocal unassigned
            found = self.rows_of(values)
            if found.min() < 0:
                unassigned = _ends(np.union1d(unassigned, values[found < 0]))
                return
            counts[:] += np.bincount(found.ravel("K"), minlength=len(counts))
            if out is not None:
                out[shifted(part, boxes[0], -1)] = found
            if also is not None:
                also(part, values, found)

        with comm.profile.part("io"):
            for box in boxes:
                self.image.deliver(comm, box, take)
        self._refuse_unassigned(comm, unassigned)
        return comm.sum(counts)

    def rows_of(self, values: NDArray) -> NDArray:
        """The row of each value, or -1 where it has none."""
        if values.dtype.kind in "bu" and values.dtype.itemsize <= 2 and values.size > 256**values.dtype.itemsize:
            table = self.rows_of(np.arange(256**values.dtype.itemsize))
            return table[values.astype(np.uint8) if values.dtype == bool else values]
        span = np.searchsorted(self._low[:-1], values, side="right") - 1
        rows = np.where(values <= self._high[span], self._row[span], -1).astype(np.int32)
        for scaling, first, last in self._scalings:
            if scaling.voids:
                own = (rows >= first) & (rows < last)
                rows[own] = np.where(scaling.factors(self._greys(values[own])) > 0, rows[own], last)
        return rows

    def factors_of(self, values: NDArray, rows: NDArray) -> NDArray:
        """The factor on each value's row. It is 1 where the phase has no scale, and where the row is its void."""
        factors = np.ones(values.shape)
        for scaling, first, last in self._scalings:
            own = (rows >= first) & (rows < last if scaling.voids else rows <= last)
            factors[own] = scaling.factors(self._greys(values[own]))
        return factors

    def _greys(self, values: NDArray) -> NDArray:
        return values // GREY if self.image.coloured else values

    def _refuse_overlaps(self) -> None:
        spans = sorted((low, high, index) for index, ranges in enumerate(self._ranges) for low, high in ranges)
        for (_, high, first), (low, end, second) in itertools.pairwise(spans):
            if low <= high:
                shared = self._named(low) + (f" to {min(high, end):.10g}" if min(high, end) > low else "")
                raise InputError(
                    f"phase {min(first, second) + 1} and phase {max(first, second) + 1} overlap: both take "
                    f"{shared}; ranges include both ends, and each value belongs to one phase"
                )

    def _refuse_unassigned(self, comm: Communicator, unassigned: NDArray) -> None:
        if not comm.sum(len(unassigned)):
            return
        unassigned = comm.combine(np.unique(unassigned), np.union1d)
        source = self.image.description
        if not np.isfinite(unassigned).all():
            raise InputError(f"{source} holds NaN or infinite values; replace them with a label")
        for index, ranges in enumerate(self._ranges):
            if (inside := unassigned[_within(ranges, unassigned)]).size:
                raise InputError(
                    f"phase {index + 1}: no orientation for label {_listed([self._named(v) for v in inside])}; "
                    "add rows to the table (rows count from label 0 unless it has a label column)"
                )
        key = "color" if self.image.coloured else "label"
        raise InputError(
            f"{source}: no phase for {key} {_listed([self._named(v) for v in unassigned])}; add a [[phase]] or "
            f"widen a range (the phases take {_listed([phase.values for phase in self.phases])})"
        )

    def _named(self, value: float) -> str:
        return f"#{int(value):06x}" if self.image.coloured else f"{value:.10g}"


def row_type(rows: int) -> type:
    """The integer type that numbers so many rows, which is one byte where that is enough."""
    return np.uint8 if rows <= 256 else np.uint32


def _ranges_of(phase: Phase, image: Image) -> Sequence[tuple[float, float]]:
    if phase.colour is None:
        if image.coloured:
            greys = [level for level in range(256) if any(a <= level <= b for a, b in phase.ranges)]
            return [(level * GREY, level * GREY) for level in greys]
        return phase.ranges
    if image.coloured:
        return [(phase.colour, phase.colour)]
    if image.palette is None:
        raise InputError(f"{image.description} has no colours; choose each phase by label or range")
    return [(value, value) for value, colour in image.palette.items() if colour == phase.colour]


def _within(ranges: NDArray, values: NDArray) -> NDArray:
    low, high = np.sort(ranges, axis=0).T
    return np.searchsorted(low, values, side="right") > np.searchsorted(high, values, side="left")


def _ends(values: NDArray) -> NDArray:
    """The first few and the last of some sorted values, which is all that a message lists."""
    return np.union1d(values[:_MOST_NAMED], values[-1:])


def _listed(words: Sequence[str]) -> str:
    return ", ".join(words if len(words) <= _MOST_NAMED else [*words[: _MOST_NAMED - 2], "...", words[-1]])
