"""Runs across three hosts that share this machine, started by mpirun; and the script that makes those hosts."""

import json
import os
import subprocess
import sys
from pathlib import Path

import h5py
import psutil
import pytest
from hosts import LOCAL_DISK, SCRIPT, cluster_of, require_root, succeeds, wait_until
from support import ROOT, RPM_HPC, apart, execute, random_labels, write_case

import rpm_hpc as rh

pytestmark = pytest.mark.long


@pytest.fixture(scope="module")
def cluster():
    with cluster_of("--hosts", 3, "--cpus", 2) as started:
        yield started


def on_four_ranks(cluster, *words, **options):
    """Two ranks share the first host, so that messages go through both shared memory and the link."""
    return cluster.run("mpirun", "-n", 4, "--host", "host1:2,host2,host3", *words, **options)


def processes_in(cluster, hosts):
    """As this machine knows them."""
    namespaces = {succeeds(cluster.run("readlink", "/proc/self/ns/pid", host=host)).strip() for host in hosts}
    found = []
    for process in psutil.process_iter():
        try:
            if os.readlink(f"/proc/{process.pid}/ns/pid") in namespaces:
                found.append(process)
        except OSError:  # it has ended
            continue
    return found


def have_ended(processes):
    try:
        return all(process.status() == psutil.STATUS_ZOMBIE for process in processes if process.is_running())
    except psutil.NoSuchProcess:
        return False  # one ended just now; ask again


def test_each_host_has_its_own_name_shared_memory_and_disk_and_no_route_out(cluster):
    succeeds(cluster.run("touch", "/dev/shm/mark", LOCAL_DISK / "mark", host="host2"))
    look = "hostname; ls /dev/shm/mark $TMPDIR/mark 2>/dev/null | wc -l; ip route | cut -d' ' -f1"
    seen = [succeeds(cluster.run("sh", "-c", look, host=host)).split() for host in ("host1", "host2")]
    assert seen == [["host1", "0", "192.0.2.0/24"], ["host2", "2", "192.0.2.0/24"]]
    assert "4 connected ranks on 3 hosts" in succeeds(on_four_ranks(cluster, *RPM_HPC, "doctor"))


def test_a_second_cluster_changes_nothing_outside_and_ends_when_its_owner_is_killed(cluster):
    def outside():
        files = ("/etc/hosts", "/etc/nsswitch.conf", "/proc/sys/kernel/hostname", "/proc/net/route")
        return sorted(psutil.net_if_stats()), [Path(file).read_text() for file in files]

    before = outside()
    with subprocess.Popen(["cat"], stdin=subprocess.PIPE) as owner, cluster_of(owner=owner.pid) as second:
        succeeds(second.run("setsid", "--fork", "sh", "-c", "exec sleep 600 >/dev/null 2>&1", host="host2"))
        inside = processes_in(second, ["login", "host1", "host2"])
        assert len(inside) >= 4 and outside() == before  # a first process each, and the stray one
        owner.kill()
        assert wait_until(lambda: have_ended(inside))
    assert succeeds(cluster.run("hostname", host="host2")) == "host2\n"


def test_one_command_gets_a_limited_link_and_leaves_its_status_and_nothing_else(tmp_path):
    require_root("ip", "tc")
    words = ["mpirun", "-n", 2, "sh", "-c", "echo $(hostname) $(tc qdisc show dev eth0 | grep -o 'rate [^ ]*')"]
    shown = succeeds(execute([SCRIPT, "run", "--rate", "100mbit", *words], TMPDIR=tmp_path))
    assert sorted(shown.splitlines()) == ["host1 rate 100Mbit", "host2 rate 100Mbit"]
    assert execute([SCRIPT, "run", "--hosts", 1, "sh", "-c", "exit 7"], TMPDIR=tmp_path).returncode == 7
    refused = execute([SCRIPT, "run", "--rate", "fast", "true"], TMPDIR=tmp_path)
    assert refused.returncode == 2 and "'fast' is no rate" in refused.stderr
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(("layout", "process_grid"), [("slab", [4, 1]), ("pencil", [2, 2])])
def test_three_hosts_give_and_write_the_answer_of_one_process(cluster, tmp_path, layout, process_grid):
    path = write_case(tmp_path, random_labels((10, 9, 11)), "[solver]\ntolerance = 1e-12")
    alone = rh.run(path, tmp_path / "alone.h5")
    succeeds(on_four_ranks(cluster, *RPM_HPC, "run", path, "--set", f"solver.decomposition={layout}", cwd=tmp_path))
    shared = rh.open_result(tmp_path / "case.result.h5")
    assert shared.summary["process_grid"] == process_grid
    assert shared.summary["parallel_hdf5"] == h5py.get_config().mpi
    assert apart(shared.stiffness, alone.stiffness) < 1e-11
    for load in range(6):
        # The tolerance is on the energy, so the fields are sure to about its square root.
        assert apart(shared.field("stress", load), alone.field("stress", load)) < 1e-5


def test_hosts_start_on_a_cold_cache_on_their_own_disks(cluster, tmp_path):
    phases = "[[phase]]\nlabel = 0\nconductivity = 1\n[[phase]]\nlabel = 1\nconductivity = 5\n"
    path = write_case(tmp_path, random_labels((12, 10)), "[solver]\ntolerance = 1e-10", phases)
    alone = rh.run(path, tmp_path / "alone.h5", overrides={"physics": "conduction"})
    cache = LOCAL_DISK / "cache"
    launcher = ["mpirun", "-n", 2, "--host", "host1,host2", "env", f"RPM_HPC_CACHE={cache}"]
    done = cluster.run(*launcher, *RPM_HPC, "run", path, "--set", "physics=conduction", "--json", cwd=tmp_path)
    assert apart(json.loads(succeeds(done))["effective"]["conductivity"], alone.effective["conductivity"]) < 1e-9
    filled = [bool(cluster.run("ls", cache, host=host).stdout) for host in ("host1", "host2", "host3")]
    assert filled == [True, True, False]


def test_a_fault_on_two_hosts_of_three_ends_all_with_one_message(cluster):
    program = (
        "from rpm_hpc.parallel.communicator import Communicator\n"
        "comm = Communicator.of(None)\n"
        "comm.sum(1)\n"
        "if comm.rank >= 2: raise KeyError('x' * 5)\n"
        "comm.sum(1)"
    )
    done = on_four_ranks(cluster, sys.executable, "-c", program)
    assert (done.returncode, done.stderr.count("KeyError: 'xxxxx'")) == (1, 1), done.stderr


def test_the_benchmark_of_the_model_prints_its_table():
    require_root("ip", "tc")
    small = ["--size", 16, "--iterations", 2, "--rates", 1]
    done = execute([sys.executable, ROOT / "scripts" / "benchmarks" / "hosts.py", *small])
    rows = [line.split(" | ") for line in done.stdout.splitlines() if line.startswith("| 1 Mbit/s")]
    assert [row[1] for row in rows] == ["slab", "pencil"], done.stderr
    # There and back, a rank sends half of its 3 x 8 x 16 x 16 numbers of 8 bytes: 49,152 bytes, 393 ms at this rate.
    assert all(float(row[3].removesuffix(" ms")) > 393 for row in rows)


@pytest.mark.parametrize("folder", ["only-here", "."], ids=["on one host", "another on each host"])
def test_an_output_folder_that_only_one_host_sees_is_refused_before_solving(cluster, tmp_path, folder):
    succeeds(cluster.run("mkdir", "-p", LOCAL_DISK / folder, host="host1"))
    output = LOCAL_DISK / folder / "case.result.h5"
    launcher = ["mpirun", "-n", 2, "--host", "host1,host2"]
    done = cluster.run(*launcher, *RPM_HPC, "run", write_case(tmp_path), "-o", output, cwd=tmp_path)
    assert done.returncode == 2 and done.stderr.count("seen by only some ranks") == 1, done.stderr
    assert "host2" in done.stderr and "iteration" not in done.stderr
    assert "case" not in succeeds(cluster.run("ls", "-A", output.parent, host="host1"))
