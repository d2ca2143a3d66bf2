"""One load's entry in a summary."""

from typing import Any

from rpm_hpc.fields.solution_fields import Fields
from rpm_hpc.fields.statistics import phase_statistics
from rpm_hpc.homogenization.loads import Load
from rpm_hpc.solvers.fixed_point import DIVERGED
from rpm_hpc.solvers.record import NOT_A_NUMBER, Record

UNCARRIED = (
    "the cell cannot carry this load: pores cut it apart, so it has no stiffness or conductance in that "
    "direction; prescribe the strain or gradient there instead"
)


def load_summary(
    load: Load,
    record: Record,
    residual: float,
    strain: dict[str, float],
    stress: dict[str, float],
    fields: Fields,
    phases: int,
) -> dict[str, Any]:
    """Its means are None if the run blew up. Collective."""
    physics = fields.voxels.table.physics
    words = physics.words
    entry = {key: getattr(record, key) for key in ("converged", "iterations", "evaluations", "basis_size")}
    entry |= {"residual": residual, "status": record.status, "load": load.described(physics)}
    entry |= {"temperature_change": load.temperature_change} if load.temperature_change else {}
    if record.status in (DIVERGED, NOT_A_NUMBER, UNCARRIED):
        blank = dict.fromkeys(strain)
        return entry | {words["strain"]: blank, words["stress"]: blank, "phases": []}
    return entry | {words["strain"]: strain, words["stress"]: stress, "phases": phase_statistics(fields, phases)}
