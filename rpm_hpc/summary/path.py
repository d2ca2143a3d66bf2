"""What a load path gave."""

from dataclasses import dataclass, field

from rpm_hpc.summary.load import Named
from rpm_hpc.summary.plain import OPTIONAL


@dataclass(frozen=True, kw_only=True)
class PhaseMeans:
    """The means over one phase's voxels; None if it has none."""

    strain: Named
    stress: Named


@dataclass(frozen=True, kw_only=True)
class Increment:
    """An entry of a summary's ``increments``.

    Attributes
    ----------
    step : counted from 1
    time, temperature_change, strain, stress : at its end; if it did not converge, at the last equilibrium before that
    iterations, evaluations : applications of the Green operator and sweeps of the laws, failed tries included
    cuts : how often it was cut short and tried again
    status : "converged", or the reason for stopping short
    """

    step: int
    time: float
    temperature_change: float = field(default=0.0, metadata=OPTIONAL)
    strain: Named
    stress: Named
    iterations: int
    evaluations: int
    cuts: int
    residual: float | None
    converged: bool
    status: str
    phases: list[PhaseMeans]


@dataclass(frozen=True, kw_only=True)
class OffsetYield:
    """Where the first loading has left the elastic line by a strain of ``offset``.

    ``component`` is that of the stress and strain, or "equivalent" for von Mises's.
    """

    component: str
    offset: float
    modulus: float
    strain: float
    stress: float
