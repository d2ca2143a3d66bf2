"""A latency and bandwidth model of one iteration. What it gives is a prediction, not a measurement.

    time = work per voxel x the largest block + messages x latency + bytes / bandwidth
           + reductions x log2(ranks) x latency

The work comes from a measured run, with the FFT's share growing as the logarithm of the voxels.
The model knows nothing of a network's contention, nor of ranks that wait for a slower one.
"""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from rpm_hpc.cell import footprint
from rpm_hpc.cell.arguments import CellOptions
from rpm_hpc.loading.loads import Load
from rpm_hpc.loading.tasks import Loads
from rpm_hpc.materials.phases import Isotropic
from rpm_hpc.materials.table import MaterialTable
from rpm_hpc.microstructure.assignment import Phase
from rpm_hpc.operators.boundary import Boundary
from rpm_hpc.parallel import process_grid
from rpm_hpc.physics import ELASTICITY
from rpm_hpc.problem import memory
from rpm_hpc.problem.choice import Choice
from rpm_hpc.problem.inventory import Inventory
from rpm_hpc.problem.settings import Settings

SIZES = (256, 512, 1024, 2048)
MOST_RANKS = 16_384


@dataclass(frozen=True)
class Network:
    """Seconds per message, and bytes per second that one rank can send while all do."""

    latency: float
    bandwidth: float


def traffic(shape: Sequence[int], grid: tuple[int, int], real: str) -> tuple[int, int]:
    """The messages and bytes that rank 0 sends in an iteration of 3D elasticity, on evenly cut axes."""
    nx, ny, nz = shape
    along_z, along_y = grid
    size = 3 * np.dtype(real).itemsize  # of a node's displacement
    layers, rows = math.ceil(nz / along_z), math.ceil(ny / along_y)
    spectrum = size * layers * rows * nx
    messages, sent = 0, 0.0
    for cuts, face in ((along_z, rows + 2), (along_y, layers)):
        if cuts > 1:  # a transpose there and back, and two faces
            messages += 2 * (cuts - 1) + 2
            sent += 2 * spectrum * (cuts - 1) / cuts + 2 * size * face * nx
    return messages, round(sent)


class Model:
    """Calibrated on one ``measured`` row of a study."""

    def __init__(self, measured: dict[str, Any], network: Network) -> None:
        self._network = network
        self._real = measured["precision"]
        self._reductions = measured["reduction_count"]
        block = footprint.block_voxels(measured["shape"], tuple(measured["process_grid"]))
        waiting = measured["transpose"] + measured["halo"] + measured["reductions"]
        self._fft = measured["fft"] / block / math.log2(math.prod(measured["shape"]))
        self._rest = (measured["seconds_per_iteration"] - waiting - measured["fft"]) / block

    def seconds(self, shape: Sequence[int], grid: tuple[int, int]) -> float:
        work = (self._rest + self._fft * math.log2(math.prod(shape))) * footprint.block_voxels(shape, grid)
        messages, sent = traffic(shape, grid, self._real)
        messages += self._reductions * math.ceil(math.log2(math.prod(grid)))
        return work + messages * self._network.latency + sent / self._network.bandwidth

    def predictions(self) -> list[dict[str, Any]]:
        """Time and memory for cubes up to 2048^3, on every power of two of ranks that they can feed."""
        rows = []
        for size, layout, power in itertools.product(SIZES, ("slab", "pencil"), range(MOST_RANKS.bit_length())):
            shape, ranks = (size,) * 3, 2**power
            grid = process_grid.choose(shape, ranks, layout)
            if math.prod(grid) == ranks:
                row = {
                    "size": size,
                    "decomposition": layout,
                    "ranks": ranks,
                    "predicted_seconds_per_iteration": self.seconds(shape, grid),
                    "predicted_bytes_per_rank": self._bytes_per_rank(shape, grid),
                }
                rows.append(row)
        return rows

    def _bytes_per_rank(self, shape: Sequence[int], grid: tuple[int, int]) -> int:
        """For one load on a cell without pores."""
        phases, task = [Phase(Isotropic(1.0, 0.3))], Loads(Load.units(ELASTICITY, thermal=False)[:1])
        table = MaterialTable.of([phases[0].material], ELASTICITY)
        inventory = Inventory(tuple(shape), CellOptions(boundary=Boundary.of("periodic", 3)), phases, table, table)
        settings = Settings(precision="single" if self._real == "float32" else "double")
        per_voxel = memory.voxel_bytes(Choice.of(settings, task, inventory), task, inventory, grid)
        return footprint.PROCESS_BYTES + per_voxel * footprint.block_voxels(shape, grid)


def measured_network(rows: Sequence[dict[str, Any]], latency: float) -> Network:
    """The bandwidth that the study's own transposes and halos reached."""
    seconds = sum(row["transpose"] + row["halo"] for row in rows)
    return Network(latency, sum(row["bytes"] for row in rows) / seconds if seconds else math.inf)
