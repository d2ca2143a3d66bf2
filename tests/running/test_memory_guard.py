"""Control groups are imitated by folders with the kernel's file names."""

from types import SimpleNamespace

import psutil
import pytest

import rpm_hpc as rh
from rpm_hpc.cell import footprint
from rpm_hpc.parallel import control_groups, memory
from rpm_hpc.parallel.communicator import Communicator

MIB = 1 << 20


@pytest.fixture(params=[1, 2], ids=["version 1", "version 2"])
def job(request, tmp_path, monkeypatch):
    """``job(limit)`` puts a process of 170 MiB in a step of a job with that limit. 70 MiB of it are libraries."""
    monkeypatch.setattr(control_groups, "_MEMBERSHIP", tmp_path / "cgroup")
    monkeypatch.setattr(control_groups, "_MOUNT", tmp_path)
    monkeypatch.setattr(psutil.Process, "memory_info", lambda _: SimpleNamespace(rss=170 * MIB, vms=0))
    monkeypatch.setattr(psutil, "virtual_memory", lambda: SimpleNamespace(available=1 << 40))

    def limited(limit):
        if request.param == 1:
            line, top, unlimited = "4:memory:/job/step\n1:cpu:/", tmp_path / "memory", 2**63 - 4096
            files = ("memory.limit_in_bytes", "memory.usage_in_bytes")
            entries = ("total_active_file", "total_inactive_file", "total_mapped_file")
        else:
            line, top, unlimited = "0::/job/step", tmp_path, "max"
            files, entries = ("memory.max", "memory.current"), ("active_file", "inactive_file", "file_mapped")
        (tmp_path / "cgroup").write_text(line)
        for group, most in [("job", limit * MIB), ("job/step", unlimited)]:
            (top / group).mkdir(parents=True, exist_ok=True)
            (top / group / files[0]).write_text(f"{most}\n")
            (top / group / files[1]).write_text(f"{300 * MIB}\n")  # with 130 MiB of a scan that was read
            sizes = (80 * MIB, 120 * MIB, 70 * MIB)
            (top / group / "memory.stat").write_text("".join(f"{n} {size}\n" for n, size in zip(entries, sizes)))

    return limited


def test_a_groups_room_is_its_limit_less_its_use_and_the_cache_gives_way(job):
    job(320)
    assert memory.node_available() == (320 - 170) * MIB


def test_the_process_keeps_its_own_250_mib(job):
    job(320)
    assert memory.spare_per_rank(Communicator()) == (320 - 250) * MIB


@pytest.mark.mpi
def test_the_ranks_of_a_node_share_its_room(comm, job):
    job(170 + 1200)
    assert memory.available_per_rank(Communicator(comm)) == 1200 * MIB // comm.size


def test_a_grid_that_fits_the_limit_only_without_the_process_is_refused(job):
    job(320)
    with pytest.raises(rh.InputError, match=r"needs 128 MiB .* each has 70 MiB beside the 250 MiB .* at least 2 ranks"):
        footprint.require(Communicator(), (128, 128, 128), (1, 1), per_voxel=64)
    footprint.require(Communicator(), (128, 128, 128), (1, 1), per_voxel=32)
