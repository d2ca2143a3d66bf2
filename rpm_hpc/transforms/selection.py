"""What the values of ``solver.transform`` need. It loads no library, so that a case can be checked anywhere."""

import importlib.util
from collections.abc import Sequence

from rpm_hpc.errors import InputError
from rpm_hpc.parallel.launcher import INSTALL_MPI
from rpm_hpc.parallel.process_grid import cuts

MPI4PY_FFT = "mpi4py-fft"

# mpi4py-fft gives FFTW the distance between two z layers of a block as a C int.
_MOST_LAYER_POINTS = 2**31 - 1


def refuse_unfit(transform: str, periodic: bool, shape: Sequence[int], process_grid: tuple[int, int]) -> None:
    """Refuse a transform that cannot serve a cell of ``shape`` (x, y[, z]) on that process grid."""
    if transform != MPI4PY_FFT:
        return
    if not periodic:
        raise refusal("needs a cell that is periodic along every axis", "make every boundary periodic")
    rows = -(-shape[1] // cuts(shape, process_grid)[1])
    if rows * shape[0] > _MOST_LAYER_POINTS:
        raise refusal(
            f"cannot index the {shape[0]} x {rows} voxels in one layer of a rank's block", "cut y among more ranks"
        )
    if not all(importlib.util.find_spec(package) for package in ("mpi4py", "mpi4py_fft")):
        raise refusal("needs mpi4py and mpi4py-fft, which are not both installed", INSTALL_MPI)


def refusal(cause: str, remedy: str) -> InputError:
    """The error for anything that keeps mpi4py-fft from doing the transforms."""
    return InputError(f'solver.transform = "{MPI4PY_FFT}" {cause}; {remedy}, or use transform "auto"')
