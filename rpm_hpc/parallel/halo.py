"""The layer of values round a rank's block. The x axis is never cut, so it needs none."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from rpm_hpc.parallel.decomposition import Decomposition


class Halo(NamedTuple):
    """Periodic neighbours of a block [component, z, y, x]; index 0 is below it, 1 above."""

    #: [2, component, z, x]
    rows: NDArray
    #: [2, component, y + 2, x], corners included; empty in 2D
    layers: NDArray


def exchange(grid: Decomposition, field: NDArray) -> Halo:
    """Fetch the halo of ``field``. Collective among the ranks that are not idle."""
    rows = _swap(grid, grid.lines[1], np.stack([field[:, :, 0], field[:, :, -1]]))
    if len(grid.shape) == 2:
        return Halo(rows, np.empty((2, 0, 0, 0), field.dtype))
    components, _, ny, nx = field.shape
    faces = np.empty((2, components, ny + 2, nx), field.dtype)
    for face, z in zip(faces, (0, -1)):
        face[:, 0], face[:, 1:-1], face[:, -1] = rows[0, :, z], field[:, z], rows[1, :, z]
    return Halo(rows, _swap(grid, grid.lines[0], faces))


def passed_on(grid: Decomposition, line: Any, face: NDArray, step: int) -> NDArray:
    """Send ``face`` to the rank ``step`` further along ``line``; return what comes from as far behind. Collective."""
    if line is None:
        return face
    face = np.ascontiguousarray(face)
    received = np.empty_like(face)
    with grid.comm.profile.part("halo", messages=1, sent=face.nbytes):
        line.Sendrecv(face, (line.rank + step) % line.size, 0, received, (line.rank - step) % line.size, 0)
    return received


def _swap(grid: Decomposition, line: Any, faces: NDArray) -> NDArray:
    """Send the first face down and the last one up; return what comes from below and from above."""
    if line is None:
        return faces[::-1].copy()
    faces = np.ascontiguousarray(faces)
    received = np.empty_like(faces)
    below, above = (line.rank - 1) % line.size, (line.rank + 1) % line.size
    with grid.comm.profile.part("halo", messages=2, sent=faces.nbytes):
        line.Sendrecv(faces[1], above, 0, received[0], below, 0)
        line.Sendrecv(faces[0], below, 1, received[1], above, 1)
    return received
