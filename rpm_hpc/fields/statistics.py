"""The mean, spread and extremes of each field in each phase."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from rpm_hpc.compiled.kernel import kernel
from rpm_hpc.fields.catalogue import catalogue
from rpm_hpc.fields.solution_fields import Fields

_COUNT, _MEAN, _SQUARES, _MIN, _MAX = range(5)


def phase_statistics(fields: Fields, phases: int) -> list[dict[str, Any]]:
    """For each phase, ``{field: {"mean" | "std" | "min" | "max": value or components}}``. Collective.

    A phase that has no voxels gets an empty entry.
    """
    voxels, physics = fields.voxels, fields.voxels.table.physics
    words, comm = physics.words, voxels.grid.comm
    components = {n: c for n, c in catalogue(physics).items() if n in (words["strain"], words["stress"], "von_mises")}
    moments = {name: np.zeros((max(len(parts), 1), phases, 5)) for name, parts in components.items()}
    for table in moments.values():
        table[..., _MIN], table[..., _MAX] = np.inf, -np.inf
    for box, values in fields.pieces(list(components)):
        rows = voxels.rows[box].ravel()
        starts = np.flatnonzero(np.append(rows.size > 0, rows[1:] != rows[:-1]))
        runs = np.append(starts, rows.size), voxels.row_phase[rows[starts]]
        for name, table in moments.items():
            _accumulate(values[name].reshape(len(table), rows.size), *runs, table)
    statistics: list[dict[str, Any]] = [{} for _ in range(phases)]
    for name, table in moments.items():
        count, local_mean = table[..., _COUNT], table[..., _MEAN]
        total = np.maximum(comm.sum(count), 1)
        with np.errstate(all="ignore"):
            mean = comm.sum(count * local_mean) / total
            spread = np.sqrt(comm.sum(table[..., _SQUARES] + count * (local_mean - mean) ** 2) / total)
        results = {"mean": mean, "std": spread, "min": comm.min(table[..., _MIN]), "max": comm.max(table[..., _MAX])}
        for phase in np.unique(voxels.row_phase):
            columns = {kind: result[:, phase].tolist() for kind, result in results.items()}
            statistics[phase][name] = {
                kind: dict(zip(components[name], column)) or column[0] for kind, column in columns.items()
            }
    return statistics


@kernel
def _accumulate(values: NDArray, starts: NDArray, phases: NDArray, moments: NDArray) -> None:
    """Merges each run of one phase into its moments, by Chan's update, which does not cancel."""
    for c in range(len(values)):
        for k in range(len(phases)):
            run, entry = values[c, starts[k] : starts[k + 1]], moments[c, phases[k]]
            first, total, squares, low, high = run[0], 0.0, 0.0, entry[_MIN], entry[_MAX]
            for i in range(len(run)):
                total += run[i] - first
                squares += (run[i] - first) ** 2
                low = run[i] if run[i] < low else low
                high = run[i] if run[i] > high else high
            offset, weight = total / len(run), len(run) / (entry[_COUNT] + len(run))
            shift = first + offset - entry[_MEAN]
            entry[_SQUARES] += max(squares - total * offset, 0.0) + shift**2 * entry[_COUNT] * weight
            entry[_MEAN] += shift * weight
            entry[_COUNT] += len(run)
            entry[_MIN], entry[_MAX] = low, high
