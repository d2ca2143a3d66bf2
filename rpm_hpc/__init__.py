"""Fields and effective properties of voxel microstructures, by FFT and recursive projection."""

import importlib
from typing import TYPE_CHECKING, Any

from rpm_hpc.errors import Error, InputError, Interrupted, NotConverged
from rpm_hpc.version import VERSION

if TYPE_CHECKING:
    from rpm_hpc.cell.cell import Cell
    from rpm_hpc.drivers.linear.loads import solve
    from rpm_hpc.drivers.linear.tensor import effective
    from rpm_hpc.drivers.path.load_path import LoadPath, follow
    from rpm_hpc.materials.phases import (
        Anisotropic,
        Conductor,
        Cubic,
        Hexagonal,
        Isotropic,
        Orthotropic,
        Outside,
        TransverselyIsotropic,
        Void,
    )
    from rpm_hpc.materials.rotations import Orientations
    from rpm_hpc.microstructure.readers import read_image
    from rpm_hpc.report.result import open_result
    from rpm_hpc.running.job import run
    from rpm_hpc.solvers.rpm import rpm
    from rpm_hpc.studies.audit.run import audit

__version__ = VERSION

__all__ = [
    "Anisotropic",
    "Cell",
    "Conductor",
    "Cubic",
    "Error",
    "Hexagonal",
    "InputError",
    "Interrupted",
    "Isotropic",
    "LoadPath",
    "NotConverged",
    "Orientations",
    "Orthotropic",
    "Outside",
    "TransverselyIsotropic",
    "Void",
    "audit",
    "effective",
    "follow",
    "open_result",
    "read_image",
    "rpm",
    "run",
    "solve",
]

_MODULES = {
    "Cell": "cell.cell",
    "LoadPath": "drivers.path.load_path",
    "Orientations": "materials.rotations",
    "audit": "studies.audit.run",
    "effective": "drivers.linear.tensor",
    "follow": "drivers.path.load_path",
    "open_result": "report.result",
    "read_image": "microstructure.readers",
    "rpm": "solvers.rpm",
    "run": "running.job",
    "solve": "drivers.linear.loads",
}


def __getattr__(name: str) -> Any:
    """Import on first use: the command line sets thread counts before numpy loads."""
    if name not in __all__:
        raise AttributeError(f"module 'rpm_hpc' has no attribute {name!r}")
    return getattr(importlib.import_module(f"rpm_hpc.{_MODULES.get(name, 'materials.phases')}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
