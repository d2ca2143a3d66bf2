"""What ``rpm-hpc check`` finds."""

from dataclasses import dataclass

from rpm_hpc.summary.run import PhaseSummary


@dataclass(frozen=True, kw_only=True)
class Plan:
    """What a case would do on ``ranks`` ranks.

    Attributes
    ----------
    source : the image in words
    axes : the order in which the file stores them, slowest first; empty if it does not say
    grid, spacing : those that are solved, after the image is binned by ``bin``
    sample_share : the share of the box that is not outside
    preconditioner : "auto" where the first iterations will decide
    loads : each in words; none for an effective tensor
    """

    case: str
    source: str
    axes: str
    grid: list[int]
    spacing: list[float]
    bin: int = 1
    units: dict[str, str]
    boundary: list[str]
    sample_share: float
    physics: str
    phases: list[PhaseSummary]
    loads: list[str]
    method: str
    discretization: str
    preconditioner: str
    ranks: int
    process_grid: list[int]
    bytes_per_rank: int
    result_bytes: int
    notes: list[str]
