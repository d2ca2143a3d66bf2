"""The ranks are threads on a simulated clock, so that 64 cost nothing and no outcome depends on the machine's load."""

import heapq
import itertools
import math
import threading

import pytest

from rpm_hpc.parallel import failure


class Simulation:
    """Runs one failed rank at a time, always the one that is due first. The other ranks never answer."""

    def __init__(self, size, failed):
        self.size, self.now, self.reports, self.aborted = size, 0.0, [], False
        self.inboxes = [[] for _ in range(size)]
        self.ranks = [Rank(self, rank) for rank in failed]
        self._order, self._paused = itertools.count(), threading.Semaphore(0)
        self._due = [(0.0, next(self._order), rank) for rank in self.ranks]

    def monotonic(self):
        return self.now

    def sleep(self, seconds):
        rank = threading.current_thread()
        heapq.heappush(self._due, (self.now + max(seconds, 0.1), next(self._order), rank))
        self._paused.release()
        rank.woken.acquire()

    def run(self):
        for rank in self.ranks:
            rank.start()
        while self._due:
            self.now, _, rank = heapq.heappop(self._due)
            rank.woken.release()
            assert self._paused.acquire(timeout=100)

    def leave(self):
        self._paused.release()


class Rank(threading.Thread):
    """Also its own view of MPI's world. Abort ends no other rank, so only the messages can keep them silent."""

    def __init__(self, simulation, rank):
        super().__init__(daemon=True)
        self.simulation, self.rank, self.size = simulation, rank, simulation.size
        self.inbox, self.sent, self.woken = simulation.inboxes[rank], 0, threading.Semaphore(0)

    def run(self):
        self.woken.acquire()
        try:
            failure.fail_among(self, lambda: self.simulation.reports.append(self.rank), status=1)
        finally:
            self.simulation.leave()

    def isend(self, item, target, tag):
        self.sent += 1
        self.simulation.inboxes[target].append((self.rank, tag))

    def iprobe(self, source=None, tag=None):
        return any(sent_tag == tag and source in (None, sender) for sender, sent_tag in self.inbox)

    def recv(self, source, tag):
        self.inbox.remove((source, tag))

    def Barrier(self):
        pass

    def Abort(self, status):
        self.simulation.aborted = True


FAILED = {
    "all": lambda size: range(size),
    "the last": lambda size: [size - 1],
    "all but rank 0": lambda size: range(1, size),
    "the second of two hosts": lambda size: range(size // 2, size),
    "every third": lambda size: range(0, size, 3),
}


@pytest.mark.parametrize("size", [4, 16, 64])
@pytest.mark.parametrize("which", FAILED)
def test_one_rank_reports_and_none_writes_to_all_the_others(monkeypatch, size, which):
    simulation = Simulation(size, FAILED[which](size))
    monkeypatch.setattr(failure, "time", simulation)
    monkeypatch.setattr(failure, "_ABORT_SECONDS", 0.5)
    monkeypatch.setattr(failure.atexit, "register", lambda handler: None)
    simulation.run()
    assert len(simulation.reports) == 1 and simulation.aborted == (which != "all")
    # One message per doubling to learn who has failed; then 8 to either side, and two per doubling beyond 8.
    doublings = math.log2(size)
    assert max(rank.sent for rank in simulation.ranks) <= doublings + 16 + 2 * max(doublings - 4, 0)
