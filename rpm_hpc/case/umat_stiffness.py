"""The elastic constants of a phase that gives a UMAT and nothing else."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from rpm_hpc.cell.cell import Cell
from rpm_hpc.drivers.path.load_path import LoadPath
from rpm_hpc.errors import InputError, NotConverged
from rpm_hpc.materials.phases import Anisotropic, Isotropic
from rpm_hpc.parallel.communicator import Communicator


def elastic_stiffness(umat: Any) -> NDArray:
    """The Voigt stiffness that a UMAT has under a slight strain, for a phase that gives no constants beside it."""
    cell = Cell(np.zeros((1, 1, 1), int), {0: Isotropic(1.0, 0.0, umat=umat)}, comm=Communicator())
    try:
        stiffness = LoadPath(cell).tangent()
        return np.array(Anisotropic((stiffness + stiffness.T) / 2).stiffness)
    except (NotConverged, InputError) as error:
        raise InputError(
            f"the UMAT has no elastic stiffness at rest ({error}); check umat.constants, or give young and poisson"
        ) from None
