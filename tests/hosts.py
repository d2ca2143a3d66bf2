"""A cluster of scripts/cluster, for the tests that need several hosts."""

import contextlib
import os
import tempfile
import time
from pathlib import Path

import pytest
from support import ROOT, execute, require

SCRIPT = ROOT / "scripts" / "cluster"
# Each host has a folder of its own under this name, its $TMPDIR.
LOCAL_DISK = Path("/run/tmp")


def require_root(*programs):
    """Skips without root or the programs, except in CI."""
    if os.geteuid() and not os.environ.get("CI"):
        pytest.skip("network namespaces and SLURM's daemons need root")
    for program in programs:
        require(program)


def succeeds(done):
    """The output of a command that must not have failed."""
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def wait_until(happened, seconds=200):
    """Whether it happened. The bound ends a hang, and is far above what a loaded machine takes."""
    deadline = time.monotonic() + seconds
    while not happened():
        if time.monotonic() > deadline:
            return False
        time.sleep(0.3)
    return True


class Cluster:
    def __init__(self, folder):
        self.folder = Path(folder)

    def control(self, verb, *words):
        succeeds(execute([SCRIPT, verb, self.folder, *words]))

    def run(self, *words, host="login", **options):
        return execute([SCRIPT, "on", self.folder, host, *words], **options)


@contextlib.contextmanager
def cluster_of(*options, owner=None):
    """It ends with the block, or with its owner, which is this process by default."""
    require_root("ip", "tc", "unshare", "nsenter", *(["slurmctld"] if "--slurm" in options else []))
    with tempfile.TemporaryDirectory(prefix="cluster-", ignore_cleanup_errors=True) as folder:
        cluster = Cluster(folder)
        try:
            cluster.control("start", *options, "--owner", owner or os.getpid())
            yield cluster
        finally:
            cluster.control("stop")
