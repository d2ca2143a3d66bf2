"""What checkpoints, the serial writer and the checks before a run cost each rank. Threads stand in for ranks."""

import copy
import errno
import pickle
import queue
import threading
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from types import SimpleNamespace

import h5py
import numpy as np
import pytest
from support import SOFT, STIFF, random_labels

import rpm_hpc as rh
from rpm_hpc.drivers.driver import Status
from rpm_hpc.drivers.snapshot import Snapshot
from rpm_hpc.loading.loads import Load
from rpm_hpc.loading.tasks import UnitLoads
from rpm_hpc.parallel import memory
from rpm_hpc.parallel.communicator import Communicator
from rpm_hpc.parallel.decomposition import Decomposition
from rpm_hpc.problem.problem import Problem
from rpm_hpc.problem.settings import Settings
from rpm_hpc.running.checkpoint import Checkpoint
from rpm_hpc.running.outputs import Outputs
from rpm_hpc.running.progress import Progress
from rpm_hpc.running.stop import StopRequest
from rpm_hpc.running.supervisor import Supervisor
from rpm_hpc.storage import hdf5, visibility

SHAPE = (30, 16, 16)
FIELD = np.random.default_rng(0).random((3, *SHAPE[::-1]))
WAIT_SECONDS = 60
this_thread = threading.local()


class ThreadRank(Communicator):
    """Counts the calls that it takes part in, and the bytes that it gives to them and gets from them."""

    def __init__(self, rank, barrier, slots, mail):
        super().__init__()
        self.rank, self.size, self.cost = rank, barrier.parties, Counter()
        self._barrier, self._slots, self._mail = barrier, slots, mail
        node = SimpleNamespace(Get_size=lambda: 4, Free=lambda: None)
        self.mpi = SimpleNamespace(Split_type=lambda kind: self.cost.update(calls=1) or node)

    def _collective(self, item, result_of):
        self._slots[self.rank] = item
        self._barrier.wait()
        result = result_of(self._slots)
        self._barrier.wait()
        self.cost.update(calls=1, bytes=len(pickle.dumps(result)))
        return result

    def _reduce(self, values, operation):
        return self._collective(np.array(values, float), lambda all: getattr(np, operation.lower())(all, axis=0))

    def broadcast(self, item, root=0):
        return self._collective(item, lambda all: all[root])

    def gather(self, item):
        return self._collective(item, list)

    def to_root(self, item, source):
        if source == 0 or self.rank not in (0, source):
            return item if self.rank == 0 else None
        if self.rank == source:
            self._mail[source].put(message := pickle.dumps(item))
        else:
            message = self._mail[source].get(timeout=WAIT_SECONDS)
        self.cost.update(messages=1, message_bytes=len(message))
        return pickle.loads(message) if self.rank == 0 else None


@pytest.fixture
def on_ranks(monkeypatch):
    """``on_ranks(count, work)`` gives each rank's result of ``work(grid)``, and its costs."""
    monkeypatch.setenv("RPM_HPC_SERIAL_HDF5", "1")
    monkeypatch.setattr("rpm_hpc.parallel.decomposition._lines", lambda *_: (None, None))

    def counted(opening):
        def count_and_open(*arguments, **options):
            getattr(this_thread, "cost", Counter()).update(opens=1)
            return opening(*arguments, **options)

        return count_and_open

    monkeypatch.setattr(h5py.File, "__init__", counted(h5py.File.__init__))
    monkeypatch.setattr(Path, "open", counted(Path.open))

    def launch(count, work):
        shared = threading.Barrier(count, timeout=WAIT_SECONDS), [None] * count, [queue.Queue() for _ in range(count)]
        ranks = [ThreadRank(rank, *shared) for rank in range(count)]

        def start(comm):
            this_thread.cost = comm.cost
            return work(Decomposition(comm, SHAPE, "pencil"))

        with ThreadPoolExecutor(count) as threads:
            return list(threads.map(start, ranks)), [comm.cost for comm in ranks]

    return launch


@pytest.fixture(scope="module")
def whole():
    cell = rh.Cell(random_labels(SHAPE), {0: SOFT, 1: STIFF}, comm=Communicator())
    return Problem(cell, Settings(), UnitLoads(Load.units(cell.physics, False)))


def share_of(whole, grid):
    problem, cell, operators = map(copy.copy, (whole, whole.cell, whole.operators))
    problem.cell, problem.operators = cell, operators
    cell.comm, cell.rows = grid.comm, cell.rows[grid.block]
    cell.grid = operators.grid = grid
    return problem


def test_no_rank_but_the_serial_writer_pays_for_more_ranks(on_ranks, whole, tmp_path):
    (tmp_path / "scan").write_text("voxels")

    def run(grid):
        comm, problem, mine = grid.comm, share_of(whole, grid), FIELD[:, *grid.block].ravel()
        visibility.require_same_inputs(comm, [tmp_path / "scan"] * 2000)
        visibility.require_shared_output(comm, tmp_path / "a.h5")
        memory.spare_per_rank(comm), memory.available_per_rank(comm)
        checkpoint = Checkpoint(tmp_path / f"{comm.size:02}.checkpoint.h5", problem)
        driver = SimpleNamespace(snapshot=lambda: [Snapshot({}, [mine, 2 * mine], 0, 3)])
        supervisor = Supervisor(driver, checkpoint, Outputs(), Progress(), StopRequest(), deadline=np.inf, period=0)
        supervisor.progress(Status(stage="load", number=0, iterations=1, error=1.0))
        supervisor.before_output(1000)
        checkpoint.read()[0].read(1, found := np.empty_like(mine))
        # Asked at the checkpoint's return, when a rank may exit: the file is whole, and the same on any ranks.
        assert np.array_equal(found, 2 * mine)
        return checkpoint.identity.entries()["image"]

    digest, costs = Checkpoint(tmp_path, whole).identity.entries()["image"], {}
    for count in (4, 16, 64):
        digests, costs[count] = on_ranks(count, run)
        assert set(digests) == {digest}
    for count, (root, *others) in costs.items():
        for cost, on_four in [(root, costs[4][0]), *((other, costs[4][1]) for other in others)]:
            assert (cost["calls"], cost["opens"]) == (on_four["calls"], on_four["opens"])
            assert cost["bytes"] == pytest.approx(on_four["bytes"], abs=16)  # names hold numbers of threads
        # Its share of two vectors in one message, with under 1 kB of names and boxes.
        assert all(
            other["messages"] == 1 and other["message_bytes"] < 2 * FIELD.nbytes / count + 1000 for other in others
        )
        assert root["messages"] == count - 1


def write_field(grid, path):
    with hdf5.writing(grid, path, lambda file: hdf5.declare(file, "a", grid.extent, float)) as writer:
        for piece in grid.pieces():
            writer.write("a", piece, FIELD[0][grid.block][piece])


def test_the_serial_writers_messages_are_bounded(on_ranks, tmp_path, monkeypatch):
    monkeypatch.setattr("rpm_hpc.parallel.decomposition.PIECE_VOXELS", 240)
    monkeypatch.setattr(hdf5, "_BATCH_VOXELS", 720)
    _, costs = on_ranks(4, lambda grid: write_field(grid, tmp_path / "a.h5"))
    assert costs[1]["messages"] == 3  # 8 layers of 240 voxels, in batches of 3
    with h5py.File(tmp_path / "a.h5") as file:
        np.testing.assert_array_equal(file["a"], FIELD[0])


def test_a_failure_of_the_serial_writer_reaches_every_rank(on_ranks, tmp_path, monkeypatch):
    def fail(*arguments):
        raise OSError(errno.EIO, "")

    def write(grid):
        with pytest.raises(rh.Error, match="Input/output error"):
            write_field(grid, tmp_path / "a.h5")

    monkeypatch.setattr(hdf5.Writer, "_put", fail)
    _, costs = on_ranks(4, write)
    assert costs[0]["messages"] == 3 and not list(tmp_path.iterdir())
