"""Finds out whether a launcher started this process, and joins the others if so."""

import os
import sys
from typing import Any

from rpm_hpc.errors import InputError

# SLURM_NTASKS is absent on purpose: a batch script has it before any step is launched.
_SIZES = ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "MV2_COMM_WORLD_SIZE", "SLURM_STEP_NUM_TASKS")
_RANKS = ("OMPI_COMM_WORLD_RANK", "PMI_RANK", "PMIX_RANK", "MV2_COMM_WORLD_RANK", "PALS_RANKID", "ALPS_APP_PE")

INSTALL_MPI = 'install the MPI extra with `pip install ".[mpi]"` or `scripts/setup`'


def launched_size() -> tuple[int, str]:
    """The number of processes that the launcher says it started, and the variable that says so.

    An MPI launcher's own word comes first: under SLURM its daemons are a step of their own.
    """
    for name in _SIZES:
        if os.environ.get(name, "").isdigit():
            return int(os.environ[name]), name
    return 1, ""


def launched_rank() -> int:
    """This process's number according to the launcher, known even where MPI does not start."""
    names = (*_RANKS, "SLURM_PROCID") if launched_size()[0] > 1 else _RANKS
    return next((int(os.environ[name]) for name in names if os.environ.get(name, "").isdigit()), 0)


def world() -> Any:
    """``MPI.COMM_WORLD`` under a launcher or where the caller has imported MPI; otherwise None."""
    size, variable = launched_size()
    if size == 1 and "mpi4py.MPI" not in sys.modules and not any(name in os.environ for name in _RANKS):
        return None
    try:
        connectable = _start_mpi(variable)
        from mpi4py import MPI
    except (ImportError, RuntimeError) as error:
        if size == 1 and launched_rank() == 0:
            return None
        raise InputError(
            f"a launcher started several processes, but mpi4py cannot be loaded ({error}); "
            f"{INSTALL_MPI}, or run without the launcher"
        ) from None
    connected = MPI.COMM_WORLD.size if connectable else 1
    if size > connected:
        raise InputError(
            f"the launcher started {size} processes ({variable}), but MPI connects only "
            f"{connected}, so each would solve the whole case alone; use `srun --mpi=pmix` or "
            "the mpirun of the MPI that mpi4py loads (`rpm-hpc doctor` names it)"
        )
    return MPI.COMM_WORLD if connectable else None


def _start_mpi(variable: str) -> bool:
    """False where Open MPI would abort in starting: under an srun that offers it no way to connect."""
    unaided = variable == "SLURM_STEP_NUM_TASKS" and not any(name in os.environ for name in _RANKS)
    if not unaided or "mpi4py.MPI" in sys.modules:
        return True
    import mpi4py

    mpi4py.rc(initialize=False, finalize=True)
    from mpi4py import MPI

    if "Open MPI" in MPI.Get_library_version():
        return False
    MPI.Init_thread()
    return True
