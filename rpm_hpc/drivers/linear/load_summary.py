"""One load's entry in a summary."""

from rpm_hpc.fields.solution_fields import Fields
from rpm_hpc.fields.statistics import moments_by_phase
from rpm_hpc.loading.loads import Load
from rpm_hpc.solvers.fixed_point import DIVERGED
from rpm_hpc.solvers.record import NOT_A_NUMBER, Record
from rpm_hpc.summary.load import LoadSummary

UNCARRIED = (
    "the cell cannot carry this load: pores cut it apart, so it has no stiffness or conductance in that "
    "direction; prescribe the strain or gradient there instead"
)


def summarize_load(
    load: Load,
    record: Record,
    residual: float,
    strain: dict[str, float],
    stress: dict[str, float],
    fields: Fields,
    phases: int,
) -> LoadSummary:
    """Its means are None if the run blew up. Collective."""
    blew_up = record.status in (DIVERGED, NOT_A_NUMBER, UNCARRIED)
    return LoadSummary(
        converged=record.converged,
        iterations=record.iterations,
        evaluations=record.evaluations,
        basis_size=record.basis_size,
        residual=residual,
        status=record.status,
        load=load.described(fields.voxels.table.physics),
        temperature_change=load.temperature_change,
        strain=dict.fromkeys(strain) if blew_up else dict(strain),
        stress=dict.fromkeys(stress) if blew_up else dict(stress),
        phases=[] if blew_up else moments_by_phase(fields, phases),
    )
