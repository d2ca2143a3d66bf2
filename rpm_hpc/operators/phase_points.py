"""One phase's integration points on a rank: where they are, their state, and the kernel that applies their law."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from rpm_hpc.compiled.control import all_branches
from rpm_hpc.compiled.kernel import kernel
from rpm_hpc.compiled.real import Real, vector_of
from rpm_hpc.compiled.simd import Buffer, Index, Pack, lanes_of, vectorised, widest_register
from rpm_hpc.compiled.trace import Trace
from rpm_hpc.materials.laws.formula import Formula
from rpm_hpc.materials.laws.law import Clock, Law
from rpm_hpc.operators.lattice import PACK, Lattice

# Sums in single precision keep their digits over so many packs.
_SUMMED_PACKS = 16
# The state is asked for so many voxels early.
_AHEAD = 96


@dataclass(frozen=True, eq=False)
class Behaviour:
    """A law, and the ``rows`` of the material table that follow it.

    Attributes
    ----------
    expansion : [row, component]; the thermal strain per degree in the cell's axes, unless the law sees to that
    turns : [row, component, component]; from the material's axes to the cell's, if that matters to the law
    """

    law: Law
    rows: NDArray
    expansion: NDArray | None = None
    turns: NDArray | None = None


class PhasePoints:
    """``rows`` has the material row at each place of the lattice.

    Attributes
    ----------
    state : [variable, point, voxel], at the increment's start. Only the phase's own voxels count, in their order.
    """

    def __init__(self, behaviour: Behaviour, lattice: Lattice, rows: NDArray, points: int, real: str) -> None:
        self.behaviour, self._lattice, self._rows = behaviour, lattice, rows
        self._formula = Formula(behaviour.law)
        self._fingerprint = self._formula.fingerprint()
        count = np.count_nonzero(self.members())
        self.state = np.empty((self._formula.states, points, count), real)
        self.state[:] = behaviour.law.initial()[:, None, None]
        self._clock = Clock()
        self.use(real)

    def members(self, places: slice | NDArray = slice(None)) -> NDArray:
        """Which places are this phase's."""
        return np.isin(self._rows[: self._lattice.chunks * self._lattice.chunk][places], self.behaviour.rows)

    def voxel_mask(self) -> NDArray:
        """Which of the block's voxels [z, y, x] are this phase's."""
        return np.isin(self._lattice.block(self._rows[None])[0], self.behaviour.rows)

    def use(self, real: str) -> None:
        """Compute in this precision from now on."""
        self.state = self.state.astype(real, copy=False)
        self._lanes = 1 if self.behaviour.law.external else lanes_of(real, widest_register())
        masks = (self.members().reshape(-1, self._lanes) << np.arange(self._lanes, dtype=np.uint16)).sum(1, np.uint16)
        used = np.flatnonzero(masks)
        before = np.append(0, np.cumsum(np.bitwise_count(masks[used]), dtype=np.int64))
        # Each pack's place, its lanes, and how many of the phase's voxels come before it.
        self._packs = np.stack([used * self._lanes, masks[used], before[:-1]], axis=1)
        ends = np.searchsorted(self._packs[:, 0], np.arange(self._lattice.chunks + 1) * self._lattice.chunk)
        self._ends, self._before = ends.tolist(), before[ends].tolist()
        self.prepare(self._clock)

    def prepare(self, clock: Clock) -> None:
        """Work out the constants of an increment."""
        behaviour, size = self.behaviour, self._formula.components
        thermal = np.zeros((1, size)) if behaviour.expansion is None else behaviour.expansion * clock.temperature_change
        parts = [self._formula.table(clock), thermal]
        if behaviour.turns is not None:
            parts.append(behaviour.turns.reshape(-1, size * size))
        table = np.hstack([np.broadcast_to(part, (len(behaviour.rows), part.shape[1])) for part in parts])
        varies = bool(np.any(table != table[0]))
        self._table = np.repeat(table[:1], int(self._rows.max()) + 1 if varies else 1, axis=0).astype(self.state.dtype)
        if varies:
            self._table[behaviour.rows] = table
        warmed = behaviour.expansion is not None and bool(behaviour.expansion.any())
        turned = behaviour.turns is not None
        variant = _Variant(self._fingerprint, self._lanes, warmed=warmed, turned=turned, varies=varies)
        self._clock, self._kernel = clock, _law_kernel(self._formula, variant)

    def voxels(self, chunk: int) -> slice:
        """The part of the state that a chunk has."""
        return slice(self._before[chunk], self._before[chunk + 1])

    def apply(self, chunk: int, buffer: NDArray, scratch: NDArray, sums: NDArray, new: NDArray | None = None) -> None:
        """Turn this phase's strains in ``buffer`` [point, component, place] into stresses.

        Adds the strains, the stresses and their norms to ``sums``. ``new`` takes the new state: it is either
        :attr:`state`, or as long as the chunk's part of it.
        """
        first, last = self._ends[chunk : chunk + 2]
        if first < last:
            target = self.state if new is None else new
            skipped = 0 if target is self.state else self._before[chunk]
            arrays = (buffer, self.state, target, self._table, self._rows, scratch, sums, self._packs)
            self._kernel(*arrays, first, last, chunk * self._lattice.chunk, skipped, new is not None)


def scratch_for(components: int, real: str) -> NDArray:
    """One thread's room for the sums of :meth:`PhasePoints.apply`."""
    return np.zeros((2 * components + 1, PACK), real)


@dataclass(frozen=True)
class _Variant:
    """What a kernel is compiled for. If the table ``varies``, each voxel looks up its own row."""

    fingerprint: str
    lanes: int
    warmed: bool
    turned: bool
    varies: bool


_KERNELS: dict[_Variant, Callable[..., None]] = {}


def _law_kernel(formula: Formula, variant: _Variant) -> Callable[..., None]:
    if variant in _KERNELS:
        return _KERNELS[variant]
    lanes, size, states = variant.lanes, formula.components, range(formula.states)

    @vectorised(lanes)
    def respond(
        buffer: Buffer, state: Buffer, new: Buffer, table: Buffer, rows: Buffer, scratch: Buffer, *where: Index
    ) -> None:
        point, place, mask, voxel, origin, skipped, keep = where
        present = [buffer[point, c, place - origin] for c in range(size)]
        given = [strain.where(mask, 0) for strain in present]
        for c, value in enumerate(given):
            scratch[c, 0] += value
        trace = Trace(given[0].builder, given[0].value.type)

        def numbers(packs: list[Pack]) -> NDArray:
            return np.array([Real(trace, pack.value) for pack in packs], object)

        def pack(number: Real) -> Pack:
            return Pack(trace.builder, vector_of(trace, number))

        columns = range(formula.constants + size + (size * size if variant.turned else 0))
        row = numbers([table.lookup(rows, (place,), c) if variant.varies else table.uniform(0, c) for c in columns])
        constants, thermal, turn = np.split(row, [formula.constants, formula.constants + size])
        strain = numbers(given) - thermal if variant.warmed else numbers(given)
        strain = strain @ turn.reshape(size, size) if variant.turned else strain
        old = numbers([state.expanded((k, point, voxel), mask) for k in states])
        for k in states:
            state.prefetch((k, point, voxel + _AHEAD))
        results = np.array(all_branches(trace, lambda: formula([*strain, *old, *constants])))
        stress = turn.reshape(size, size) @ results[:size] if variant.turned else results[:size]
        for c in range(size):
            buffer[point, c, place - origin] = pack(stress[c]).where(mask, present[c])
        for c, value in enumerate([*stress, np.sqrt(stress @ stress)], size):
            scratch[c, 0] += pack(value).where(mask, 0)
        with trace.builder.if_then(trace.builder.icmp_signed("!=", keep.value, keep.value.type(0))):
            for k in states:
                new.compress((k, point, voxel - skipped), mask, pack(results[size + k]))

    def sweep(
        buffer: NDArray,
        state: NDArray,
        new: NDArray,
        table: NDArray,
        rows: NDArray,
        scratch: NDArray,
        sums: NDArray,
        packs: NDArray,
        first: int,
        last: int,
        origin: int,
        skipped: int,
        keep: bool,
    ) -> None:
        for point in range(len(buffer)):
            for k in range(max(first, 0), last):  # so the compiler knows that no index counts from the end
                place, mask, voxel = packs[k, 0], packs[k, 1], packs[k, 2]
                respond(buffer, state, new, table, rows, scratch, point, place, mask, voxel, origin, skipped, keep)
                if k % _SUMMED_PACKS == 0 or k == last - 1:
                    close(scratch, sums)

    @vectorised(lanes)
    def close(scratch: Buffer, sums: Buffer) -> None:
        for c in range(2 * size + 1):
            sums[c, 0] += scratch[c, 0].converted(float)
            scratch[c, 0] = 0

    _KERNELS[variant] = kernel(sweep, repr(variant))
    return _KERNELS[variant]
