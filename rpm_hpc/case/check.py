"""What a case would do on some number of ranks, found without solving or holding its image."""

import math
from typing import Any

import numpy as np

from rpm_hpc.case.case import Case, placed
from rpm_hpc.case.destination import result_bytes
from rpm_hpc.homogenization import footprint
from rpm_hpc.homogenization.cell import checked_spacing
from rpm_hpc.materials.table import MaterialTable
from rpm_hpc.microstructure.assignment import Assignment
from rpm_hpc.parallel import memory
from rpm_hpc.parallel.communicator import Communicator

# FFTW has fast code for the primes up to this one.
_FAST_PRIME = 13


def check(case: Case, ranks: int) -> dict[str, Any]:
    """Plain data on the grid, the phases, the process grid and the memory."""
    image, shape = case.image, case.image.shape
    with placed(case.path):
        spacing = checked_spacing(case.spacing or image.spacing, len(shape))
        table = MaterialTable.of([phase.material for phase in case.phases], case.physics, case.plane)
        assignment = Assignment(case.phases, image)
        counts = assignment.count(Communicator(), image.sample())
    grid, choice, per_voxel = case.plan(ranks, table.rows(counts > 0))
    fractions = np.bincount(assignment.row_phase, counts / counts.sum(), len(case.phases)).tolist()
    per_rank = footprint.PROCESS_BYTES + per_voxel * footprint.block_voxels(shape, grid)
    notes = [*image.notes, *case.settings.unused(), *filter(None, map(_slow_size, "xyz", shape))]
    notes += [f"phase {n} ({p.name}) has no voxels" for n, (p, f) in enumerate(zip(case.phases, fractions), 1) if not f]
    if counts.sum() < math.prod(shape):
        notes.append(f"the labels and fractions are from {counts.sum() / math.prod(shape):.1%} of this large image")
    if math.prod(grid) < ranks:
        notes.append(
            f"only {math.prod(grid)} of the {ranks} ranks fit this grid and decomposition; the rest would stay idle"
        )
    if per_rank * ranks > (available := memory.node_available()):
        notes.append(f"this machine has {memory.readable(available)} of memory free, which is too little for all ranks")
    return {
        "case": case.path.stem,
        "source": image.description,
        "axes": image.axes,
        "grid": list(shape),
        "spacing": list(spacing),
        "physics": case.physics.name,
        "phases": [phase.summary(share) for phase, share in zip(case.phases, fractions)],
        "loads": [] if case.tensor else [load.described(case.physics) for load in case.loads],
        "method": case.settings.method,
        "discretization": choice.discretization,
        "ranks": ranks,
        "process_grid": list(grid),
        "bytes_per_rank": per_rank,
        "result_bytes": result_bytes(case, choice),
        "notes": notes,
    }


def _largest_prime_factor(number: int) -> int:
    factor = 2
    while factor * factor <= number:
        number, factor = (number // factor, factor) if number % factor == 0 else (number, factor + 1)
    return number


def _slow_size(axis: str, length: int) -> str | None:
    prime = _largest_prime_factor(length)
    if prime <= _FAST_PRIME:
        return None
    nearest = next(n for n in range(length, 0, -1) if _largest_prime_factor(n) <= 7)
    return (
        f"the size {length} along {axis} has the large prime factor {prime}, "
        f"so its FFTs will be slow; {nearest} would be fast"
    )
