"""The summary of a run, in words for people."""

from collections.abc import Sequence

from rpm_hpc.materials.physics import Physics
from rpm_hpc.parallel.memory import readable
from rpm_hpc.report.layout import Rows, aligned, boundary_words, number, paragraphs, times
from rpm_hpc.report.path_text import path_blocks, path_verdict
from rpm_hpc.report.tensor_text import physics_of, tensor_blocks
from rpm_hpc.summary.load import LoadSummary
from rpm_hpc.summary.run import PhaseSummary, Summary

ELEMENT_NAMES = {
    "fourier": "Fourier derivatives",
    "hex8r": "one-point element",
    "hex8": "fully integrated element",
    "hex8s": "hourglass-stabilised element",
    "hex8b": "eight-point element with the centre's volume change",
    "finite-volume": "flux through voxel faces",
}

MOST_PHASES = 12


def describe(summary: Summary) -> str:
    """The answer first, then the cell and the run."""
    blocks = [verdict(summary)]
    if summary.effective:
        blocks += tensor_blocks(summary, summary.effective)
    elif summary.increments is not None:
        blocks += path_blocks(summary)
    else:
        for index, load in enumerate(summary.loads):
            blocks.append(f"Load {index}: {load_title(load)}\n{aligned(mean_rows(physics_of(summary), load))}")
    blocks.append(aligned(phase_rows(summary.phases)))
    blocks.append(aligned(run_rows(summary), right=False))
    blocks += [f"Note: {note}" for note in summary.notes]
    return paragraphs(blocks)


def verdict(summary: Summary) -> str:
    if summary.converged:
        return f"{summary.case}: converged."
    if summary.increments is not None:
        return path_verdict(summary)
    failed = next(load for load in summary.loads if not load.converged)
    return f"{summary.case}: NOT CONVERGED ({failed.status}). The figures below are not a result."


def load_title(load: LoadSummary) -> str:
    state = "" if load.converged else "; NOT CONVERGED"
    return f"{load.load} ({load.iterations} iterations, residual {number(load.residual, 2)}{state})"


def mean_rows(physics: Physics, load: LoadSummary) -> Rows:
    return [
        ["", *load.strain],
        [f"mean {physics.words['strain']}", *map(number, load.strain.values())],
        [f"mean {physics.words['stress']}", *map(number, load.stress.values())],
    ]


def phase_rows(phases: Sequence[PhaseSummary]) -> Rows:
    rows = [["Phase", "values", "fraction"]]
    for phase in phases[:MOST_PHASES]:
        rows.append([phase.name, phase.values, "outside" if phase.outside else f"{phase.fraction:.2%}"])
    if len(phases) > MOST_PHASES:
        rows.append([f"{len(phases) - MOST_PHASES} more", "", ""])
    return rows


def sample_rows(boundary: Sequence[str], sample_share: float) -> Rows:
    rows = [["Boundary", boundary_words(boundary)]]
    if sample_share < 1:
        rows.append(["Sample", f"{sample_share:.2%} of the box; fractions, means and moduli are per its volume"])
    return rows


def method_words(method: str, discretization: str) -> str:
    if discretization not in ELEMENT_NAMES:  # a later release wrote the result
        return f"{method} on {discretization}"
    return f"{method} on {discretization} ({ELEMENT_NAMES[discretization]})"


def run_rows(summary: Summary) -> Rows:
    solves = summary.increments or summary.loads
    iterations = sum(solve.iterations for solve in solves)
    evaluations = sum(solve.evaluations for solve in solves)
    plane = f", plane {summary.plane}" if summary.plane else ""
    by_multigrid = " by multigrid" if summary.preconditioner == "multigrid" else ""
    rows = [
        ["Grid", f"{times(summary.grid)}, voxel {times(summary.spacing)}{plane}"],
        *sample_rows(summary.boundary, summary.sample_share),
        ["Method", f"{method_words(summary.method, summary.discretization)}, tolerance {summary.tolerance:g}"],
        ["Work", f"{iterations} iterations{by_multigrid}, {evaluations} evaluations, in {summary.precision} precision"],
        ["Ranks", f"{summary.ranks}, as {times(summary.process_grid)}"],
    ]
    seconds, ending = summary.seconds, summary.ending
    if seconds and ending:
        driver = " (parallel HDF5)" if summary.parallel_hdf5 else ""
        rows.append(["Cost", f"{seconds.total:.1f} s ({seconds.solve:.1f} s solving), {readable(ending.peak_bytes)}"])
        rows.append(["Result", f"{ending.result or 'not written'}{driver}"])
    return rows
