"""What a result and its plots show of the cell itself: one number for each voxel."""

import numpy as np
from numpy.typing import NDArray

from rpm_hpc.cell.cell import Cell
from rpm_hpc.parallel.decomposition import Box


def map_types(cell: Cell) -> dict[str, np.dtype]:
    """Each voxel's phase; its grain's label, where a phase has several; and its factor, where a phase has a scale."""
    types = {"phase": np.min_scalar_type(len(cell.phases))}
    solids = cell.row_phase[np.flatnonzero(cell.materials.table.solid)]
    if len(solids) > len(set(solids)):
        types["grain"] = np.dtype(np.int64 if abs(cell.row_label).max() >= 2**31 else np.int32)
    if cell.variation.layout.scaled:
        types["scale"] = np.dtype(np.float32)
    return types


def map_values(cell: Cell, name: str, piece: Box) -> NDArray:
    """[z, y, x] on a piece of this rank's block. A composite voxel has its main phase and grain; a void the scale 0."""
    rows = cell.rows[piece]
    if name == "scale":
        return (cell.table.most_factors * cell.table.solid)[rows] * cell.variation.at(piece).factors
    return (cell.row_phase if name == "phase" else cell.row_label)[rows]
