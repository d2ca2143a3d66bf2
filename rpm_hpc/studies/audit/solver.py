"""The solver's error: how far the iteration stopped from the grid's exact answer."""

from rpm_hpc.studies.audit.bench import Bench
from rpm_hpc.studies.audit.ranges import spanning
from rpm_hpc.summary.audit import Ends, ErrorSource


def measure(bench: Bench, allowance: float) -> ErrorSource:
    """Read the range off the case's own solve, at no further work."""
    own = bench.own
    return spanning(
        bench.value,
        [own.moduli.low, own.moduli.high],
        Ends(low=own.definite, high=True),
        note=f"The error that is left at a tolerance of {bench.subject.settings.tolerance:g}.",
        advice="Lower solver.tolerance.",
    )
