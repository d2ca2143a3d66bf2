"""Tests marked ``mpi`` run on 1 and 3 ranks, and with --long on 2 and 4. Those marked ``long`` need --long."""

import gc
import io
from pathlib import Path
from unittest import mock

import pytest
from hypothesis import settings

settings.register_profile("quick", max_examples=25, derandomize=True, database=None, deadline=None)
settings.load_profile("quick")


def pytest_addoption(parser):
    parser.addoption("--long", action="store_true", help="also run the tests marked long")


@pytest.hookimpl(trylast=True)
def pytest_configure(config):
    config.addinivalue_line("markers", "long: a larger or slower instance of a test, run only with --long")
    if config.getoption("--only-mpi"):
        from mpi4py import MPI

        if rank := MPI.COMM_WORLD.rank:
            config.pluginmanager.unregister(name="terminalreporter")
            config.pluginmanager.register(FailuresOnly(config, rank), "terminalreporter")


class FailuresOnly(pytest.TerminalReporter):
    """Keeps the other ranks' reports out of rank 0's."""

    def __init__(self, config, rank):
        super().__init__(config, io.StringIO())
        self.rank = rank

    def pytest_runtest_logreport(self, report):
        if report.failed:
            print(f"\nFAILED on rank {self.rank}: {report.nodeid}\n{report.longreprtext}", flush=True)


def pytest_collection_modifyitems(config, items):
    if not config.getoption("--long"):
        config.hook.pytest_deselected(items=[item for item in items if item.get_closest_marker("long")])
        items[:] = [item for item in items if not item.get_closest_marker("long")]


def pytest_collection_finish():
    gc.freeze()  # compiling sets off many collections, and each would search all that the tests import


@pytest.fixture(autouse=True, scope="session")
def untimed_plans():
    """FFTW's search takes longer than most tests. Child processes still make it."""
    with mock.patch("rpm_hpc.transforms.sweep._EFFORTS", [(0, "FFTW_ESTIMATE")]):
        yield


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
