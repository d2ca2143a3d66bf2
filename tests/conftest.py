"""Tests marked ``mpi`` run on 1, 2, 3 and 4 ranks; the others on one process."""

from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("quick", max_examples=25, derandomize=True, database=None, deadline=None)
settings.load_profile("quick")


@pytest.fixture
def comm():
    from mpi4py import MPI

    return MPI.COMM_WORLD


@pytest.fixture(params=["slab", "pencil"])
def layout(request):
    return request.param


@pytest.fixture
def folder(comm, tmp_path, monkeypatch):
    """A working directory that all ranks share."""
    path = comm.bcast(tmp_path)
    monkeypatch.chdir(path)
    yield path
    comm.Barrier()


@pytest.fixture
def shared():
    path = Path(__file__).parents[2] / "shared"
    if not (path / "cases").is_dir():
        pytest.skip("the public microstructures are not in ../shared")
    return path
