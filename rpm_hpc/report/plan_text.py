"""What ``rpm-hpc check`` found, in words."""

from rpm_hpc.parallel.memory import readable
from rpm_hpc.report.layout import aligned, times
from rpm_hpc.report.phase_text import phase_table
from rpm_hpc.report.text import method_words, sample_rows, voxel_words
from rpm_hpc.summary.plan import Plan


def describe_plan(plan: Plan) -> str:
    order = f", axis order {plan.axes} (slowest first)" if plan.axes else ""
    axes = ", ".join("xyz"[: len(plan.grid)])
    ranks = "1 rank" if plan.ranks == 1 else f"{plan.ranks} ranks"
    all_bytes = plan.bytes_per_rank * plan.ranks
    rows = [
        ["Source", plan.source + order],
        ["Grid", f"{times(plan.grid)} along {axes}; {voxel_words(plan.spacing, plan.units)}"],
        *sample_rows(plan.boundary, plan.sample_share),
        ["Task", f"{plan.physics}: {'; '.join(plan.loads) or 'the effective tensor'}"],
        ["Method", method_words(plan.method, plan.discretization)],
        ["Process grid", f"{times(plan.process_grid)} on {ranks}"],
        ["Memory", f"about {readable(plan.bytes_per_rank)} per rank, {readable(all_bytes)} in all"],
        ["Result file", f"about {readable(plan.result_bytes)}"],
    ]
    blocks = [f"{plan.case}: the case is valid.", aligned(rows, right=False), str(phase_table(plan.phases, plan.units))]
    blocks += [f"Note: {note}" for note in plan.notes]
    return "\n\n".join(blocks)
