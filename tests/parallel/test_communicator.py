import operator
import pickle

import numpy as np
import pytest

from rpm_hpc.parallel import communicator
from rpm_hpc.parallel.communicator import Communicator


@pytest.mark.mpi
def test_objects_are_combined_in_the_ranks_order(comm):
    assert Communicator(comm).combine([comm.rank], operator.add) == list(range(comm.size))


@pytest.mark.mpi
def test_all_ranks_learn_that_the_last_one_disagrees(comm):
    assert Communicator(comm).agree((4, 5))
    assert Communicator(comm).agree(comm.rank == comm.size - 1) == (comm.size == 1)


@pytest.mark.mpi
def test_an_overlay_keeps_every_bit_across_its_messages(comm, monkeypatch):
    monkeypatch.setattr(communicator, "_MESSAGE_BYTES", 20)  # cuts through numbers
    whole = np.array([[-0.0, np.nan, np.inf], [5e-324, np.pi, -1.0]])
    mine = np.arange(whole.size).reshape(whole.shape) % comm.size == comm.rank
    part = np.where(mine, whole, 0.0)
    Communicator(comm).overlay(part)
    assert part.tobytes() == whole.tobytes()


@pytest.mark.mpi
def test_rank_0_alone_receives_each_ranks_object(comm):
    received = [Communicator(comm).to_root(f"from {comm.rank}", source) for source in range(comm.size)]
    assert received == [f"from {source}" if comm.rank == 0 else None for source in range(comm.size)]


def test_a_communicator_of_one_process_can_be_pickled():
    from mpi4py import MPI

    own = MPI.COMM_SELF.Dup()  # mpi4py can pickle only its predefined communicators

    copy = pickle.loads(pickle.dumps(Communicator(own)))
    own.Free()
    assert (copy.mpi, copy.rank, copy.size, copy.sum([2.0]).tolist()) == (None, 0, 1, [2.0])
