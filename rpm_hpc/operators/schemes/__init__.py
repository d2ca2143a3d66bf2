"""The FFT schemes, each a fixed-point map."""

from rpm_hpc.operators.schemes.classical import Classical
from rpm_hpc.operators.schemes.gradient_flow import GradientFlow
from rpm_hpc.operators.schemes.polarization import Polarization
from rpm_hpc.operators.schemes.scheme import Scheme

SCHEMES: dict[str, type[Scheme]] = {
    "classical": Classical,
    "accelerated": Polarization,
    "polarization": Polarization,
    "gradient-flow": GradientFlow,
}
