"""The array that the ranks of a host hold in shared memory."""

import gc
import os
import resource

import numpy as np
import pytest
from support import apart, random_labels

import rpm_hpc as rh
from rpm_hpc.loading.loads import Load
from rpm_hpc.loading.tasks import UnitLoads
from rpm_hpc.parallel import host_memory
from rpm_hpc.problem.problem import Problem
from rpm_hpc.problem.settings import Settings

pytestmark = pytest.mark.mpi
REAL = np.dtype("float32")


def held():
    """How many of this process's files and mappings are shared arrays."""
    links = [os.path.realpath(f"/proc/self/fd/{name}") for name in os.listdir("/proc/self/fd")]
    with open("/proc/self/maps") as maps:
        return sum("memfd:rpm-hpc" in line for line in [*links, *maps])


def test_each_rank_sees_what_the_others_write_and_nothing_stays_behind(comm):
    gc.collect()
    before = held()
    array = host_memory.shared_array(comm, (comm.size, 3), REAL)
    array[comm.rank] += comm.rank + 1
    comm.Barrier()
    assert array.tolist() == [[rank + 1] * 3 for rank in range(comm.size)]
    assert held() > before
    del array
    assert held() <= before


@pytest.mark.parametrize("hindrance", ["variable", "address space", "another host"])
@pytest.mark.parametrize("rank", [0, -1])
def test_no_rank_gets_it_if_one_cannot(comm, monkeypatch, hindrance, rank):
    if comm.rank == rank % comm.size:
        if hindrance == "variable":
            monkeypatch.setenv("RPM_HPC_SHARED_MEMORY", "0")
        elif hindrance == "address space":
            monkeypatch.setattr(resource, "getrlimit", lambda _: (1 << 40, 1 << 40))
        else:  # where a process of the same number has some other file open
            monkeypatch.setattr(os, "readlink", lambda _: "/memfd:rpm-hpc-0 (deleted)")
    assert host_memory.shared_array(comm, (4,), REAL) is None


def test_a_cell_that_may_take_multigrid_spares_its_memory(comm, monkeypatch):
    monkeypatch.setattr("rpm_hpc.transforms.shared_slabs._LEAST_RUN_BYTES", 0)
    porous = rh.Cell(random_labels((26, 26, 26)), {0: rh.Void(), 1: rh.Isotropic(1.0, 0.3)}, comm=comm)
    gc.collect()
    before, problems = held(), []
    for preconditioner in ("auto", "green"):
        settings = Settings(preconditioner=preconditioner, decomposition="slab")
        problems.append(Problem(porous, settings, UnitLoads(Load.units(porous.physics, False))))
        assert (held() > before) == (preconditioner == "green" and comm.size > 1)


@pytest.mark.parametrize("boundary", ["periodic", "mirror"])
def test_a_solve_is_the_same_with_it_and_with_messages(comm, monkeypatch, boundary):
    monkeypatch.setattr("rpm_hpc.transforms.shared_slabs._LEAST_RUN_BYTES", 0)
    phases = {0: rh.Isotropic(1.0, 0.3), 1: rh.Isotropic(9.0, 0.2)}
    fields, messages = [], []
    for shared in "01":
        monkeypatch.setenv("RPM_HPC_SHARED_MEMORY", shared)
        cell = rh.Cell(random_labels((5, 9, 7)), phases, boundary=boundary, comm=comm, decomposition="slab")
        before = cell.comm.profile.messages["transpose"]
        fields.append(rh.solve(cell, {"xx": 1, "yz": 1}, tolerance=1e-10).field("stress", gather=True))
        messages.append(cell.comm.profile.messages["transpose"] - before)
    assert apart(*fields) < 1e-12
    assert [count > 0 for count in messages] == [comm.size > 1, False]
