"""The hidden file beside a path in which one run writes it, until it is whole and can take the path's place."""

import contextlib
import hashlib
import os
import re
import socket
import threading
import time
from collections.abc import Iterator
from pathlib import Path

import psutil

from rpm_hpc.errors import InputError

#: Another host's partial file counts as abandoned when it has not changed for this long.
STALE_SECONDS = 3600.0

# File systems allow names of 255 bytes, and the owner's mark takes up to 50.
_LONGEST_NAME = 200
_OWNER = re.compile(r"(?P<machine>[0-9a-f]{8})-(?P<process>\d{1,9})-[0-9a-f]+\.partial")
# On Windows a virus scanner or an indexer may hold a new file open for a moment.
_PAUSES_SECONDS = (0.05, 0.2, 1.0)


def partial_path(path: Path) -> Path:
    """Where this thread of this process writes ``path``. No other has the same."""
    return path.with_name(f"{_prefix(path)}{_machine()}-{os.getpid()}-{threading.get_native_id():x}.partial")


def clear_stale(path: Path) -> None:
    """Remove the partial files of ``path`` that killed runs have left, and none that a run is writing."""
    prefix = _prefix(path)
    with contextlib.suppress(OSError):
        for name in os.listdir(path.parent):
            with contextlib.suppress(OSError):
                if name.startswith(prefix) and _is_stale(path.with_name(name), name.removeprefix(prefix)):
                    path.with_name(name).unlink()


@contextlib.contextmanager
def checking_output(path: Path) -> Iterator[None]:
    """Refuse an output whose folder takes no new file, or that the block's own checks fail to look at."""
    try:
        yield
        clear_stale(path)
        partial_path(path).touch()
        partial_path(path).unlink()
    except OSError as error:
        raise InputError(
            f"the output {path} cannot be written ({error.strerror}); make its folder, or choose another with -o"
        ) from None


def put_in_place(partial: Path, path: Path) -> None:
    """Rename the closed ``partial`` to ``path``, in one step that outlasts a crash of this host."""
    for pause in _PAUSES_SECONDS:
        with contextlib.suppress(PermissionError):
            partial.replace(path)
            break
        time.sleep(pause)
    else:
        partial.replace(path)
    with contextlib.suppress(OSError):  # Windows cannot open a folder, and some file systems cannot flush one
        folder = os.open(path.parent, os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)


def write_whole(path: Path, content: bytes) -> None:
    """Replace ``path`` by a small file, or leave it as it was."""
    clear_stale(path)
    partial = partial_path(path)
    try:
        partial.write_bytes(content)
        put_in_place(partial, path)
    finally:
        partial.unlink(missing_ok=True)


def _prefix(path: Path) -> str:
    name = os.fsencode(path.name)
    return f".{path.name if len(name) <= _LONGEST_NAME else hashlib.sha256(name).hexdigest()}."


def _machine() -> str:
    """Names the set of processes that this one can see. Containers may share a host's name but not its processes."""
    name = socket.gethostname()
    with contextlib.suppress(OSError):
        name += os.readlink("/proc/self/ns/pid")
    return hashlib.sha256(os.fsencode(name)).hexdigest()[:8]


def _is_stale(file: Path, mark: str) -> bool:
    if mark == "partial":  # release 1.0 names no owner
        return True
    owner = _OWNER.fullmatch(mark)
    if owner is None:
        return False
    if owner["machine"] != _machine():
        return time.time() - file.stat().st_mtime > STALE_SECONDS
    try:
        return psutil.Process(int(owner["process"])).status() == psutil.STATUS_ZOMBIE
    except psutil.Error as error:
        return isinstance(error, psutil.NoSuchProcess)
