"""FFTs along the axes that a rank holds whole, one cache-sized block at a time."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rpm_hpc.parallel.decomposition import Box, box_shape, shifted
from rpm_hpc.parallel.memory import aligned_zeros
from rpm_hpc.parallel.threads import Threads
from rpm_hpc.transforms.blocks import ROW_MULTIPLE, ComplexMultiplier, X, Y, Z, blocks, by_rows, copy_rows
from rpm_hpc.transforms.plans import BACKWARD, FORWARD, RealRows, plan

# A block grows toward this size only where one plane of it is so small that the calls would dominate.
_BLOCK_BYTES = 1 << 16
# The effort of FFTW's planner, and the local points from which it is used: a long search pays only on a large grid.
_EFFORTS = ((1 << 20, "FFTW_PATIENT"), (1 << 15, "FFTW_MEASURE"), (0, "FFTW_ESTIMATE"))
# This many wave numbers along x are transformed together.
_COLUMNS = 64


class Sweep:
    """Transforms a rank's ``box`` of a spectrum [component, z, y, x] along ``axes``.

    The spectrum is given in ``parts``, which follow each other along the first of the axes. Where the axes start
    with X, the other side is a contiguous real field with rows of ``length``. Otherwise the sweep works in place.
    With ``whole_vectors`` a block holds every component.
    """

    def __init__(
        self, parts: list[NDArray], box: Box, axes: tuple[int, ...], length: int, threads: Threads, whole_vectors: bool
    ) -> None:
        self._threads, self._jobs = threads, []
        whole, dtype = box_shape(box), parts[0].dtype
        ends = np.cumsum([part.shape[axes[0]] for part in parts]).tolist()
        effort = next(name for least, name in _EFFORTS if 2 * math.prod(whole) >= least)
        workspaces: dict[tuple[int, ...], list[_Workspace]] = {}
        entries = _BLOCK_BYTES * (whole[0] if whole_vectors else 1) // dtype.itemsize
        for block in blocks(whole, axes, entries, _COLUMNS, whole_vectors):
            if (shape := box_shape(block)) not in workspaces:
                workspaces[shape] = [_Workspace(shape, axes, length, dtype, effort, ends) for _ in range(threads.size)]
            row = int(np.ravel_multi_index([run.start for run in block[:X]], whole[:X]))
            rows = slice(row, row + math.prod(shape[:X]))
            start = tuple(run.start for run in shifted(block, box))
            self._jobs.append(_Job(start, shape[X], [by_rows(part[block]) for part in parts], rows, workspaces[shape]))

    def forward(self, field: NDArray | None = None) -> None:
        """Transform the components that ``field`` has, or the spectrum itself."""
        jobs, rows = self._jobs_for(field)

        def work(thread: int, job: _Job) -> None:
            workspace = job.workspaces[thread]
            if rows is None:
                workspace.load(job.parts)
            else:
                workspace.rows.forward(rows[job.rows])
            workspace.forward()
            workspace.store(job.parts)

        self._threads.total(work, jobs)

    def backward(self, field: NDArray | None = None) -> None:
        """The inverse of :meth:`forward`, unnormalised."""
        jobs, rows = self._jobs_for(field)

        def work(thread: int, job: _Job) -> None:
            workspace = job.workspaces[thread]
            workspace.load(job.parts)
            workspace.backward()
            if rows is None:
                workspace.store(job.parts)
            else:
                workspace.rows.backward(rows[job.rows])

        self._threads.total(work, jobs)

    def filter(self, multiply: ComplexMultiplier, back: bool) -> float:
        """Transform, ``multiply`` and transform back while each block is in cache."""

        def work(thread: int, job: _Job) -> float:
            workspace = job.workspaces[thread]
            workspace.load(job.parts)
            workspace.forward()
            result = multiply(workspace.padded, job.start[Z], job.start[Y], job.start[X], job.width)
            if back:
                workspace.backward()
                workspace.store(job.parts)
            return result

        return self._threads.total(work, self._jobs)

    def _jobs_for(self, field: NDArray | None) -> tuple[list["_Job"], NDArray | None]:
        if field is None:
            return self._jobs, None
        assert field.flags.c_contiguous
        return [job for job in self._jobs if job.start[0] < len(field)], field.reshape(-1, field.shape[X])


class _Job(NamedTuple):
    """A block, with its views made once: there are hundreds, and each takes only microseconds."""

    start: tuple[int, ...]
    width: int
    parts: list[NDArray]
    rows: slice
    workspaces: list["_Workspace"]


class _Workspace:
    """One thread's buffer and plans for one shape of block, whose parts have these ``ends``."""

    def __init__(
        self, shape: tuple[int, ...], axes: tuple[int, ...], length: int, dtype: np.dtype, effort: str, ends: list[int]
    ) -> None:
        width = shape[X]
        # An odd number of cache lines per row keeps the columns from competing for cache sets.
        pitch = (math.ceil(width / ROW_MULTIPLE) | 1) * ROW_MULTIPLE
        self.padded = aligned_zeros((*shape[:X], pitch), dtype)
        self._places = [by_rows(place) for place in np.split(self.padded[..., :width], ends[:-1], axes[0])]
        if X in axes:
            self.rows = RealRows(self.padded.reshape(-1, pitch), length, effort)
        # Whole vector registers of columns transform faster than a ragged number of them.
        planes = [
            (plane, axis - 1) for plane in self.padded[..., : math.ceil(width / 4) * 4] for axis in axes if axis != X
        ]
        self._forward, self._backward = (
            [plan(plane, plane, axis, direction, effort) for plane, axis in planes] for direction in (FORWARD, BACKWARD)
        )
        self.padded[...] = 0

    def load(self, parts: list[NDArray]) -> None:
        for part, place in zip(parts, self._places):
            copy_rows(part, place)

    def store(self, parts: list[NDArray]) -> None:
        for part, place in zip(parts, self._places):
            copy_rows(place, part)

    def forward(self) -> None:
        """Transform along every axis of the sweep but x."""
        for transform in self._forward:
            transform.execute()

    def backward(self) -> None:
        for transform in self._backward:
            transform.execute()
