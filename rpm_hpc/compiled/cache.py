"""A store of build products that any number of ranks may read and fill at once.

Each entry is one file with a checksum, put in place by a rename. A damaged entry is a miss, and
a folder that cannot be written only costs the time to build again.
"""

import contextlib
import functools
import hashlib
import os
import tempfile
from pathlib import Path


@functools.cache
def folder() -> Path | None:
    """The first usable of ``$RPM_HPC_CACHE``, the user's cache folder and a private temporary one."""
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    chosen = os.environ.get("RPM_HPC_CACHE")
    # Windows has no user numbers: it gives every file the owner 0, and every user a temporary folder.
    user = os.getuid() if hasattr(os, "getuid") else None
    for name in (chosen or f"{home}/rpm-hpc", f"{tempfile.gettempdir()}/rpm-hpc-{user or 0}"):
        with contextlib.suppress(OSError):
            os.makedirs(name, mode=0o700, exist_ok=True)
            # Entries are machine code: trust another user's folder only where it was asked for.
            if os.access(name, os.W_OK) and (name == chosen or user in (None, os.stat(name).st_uid)):
                return Path(name)
    return None


def load(key: str) -> bytes | None:
    """The entry stored under ``key``, if it is there and whole."""
    if (place := folder()) is None:
        return None
    try:
        content = (place / _name(key)).read_bytes()
    except OSError:
        return None
    return content[32:] if content[:32] == hashlib.sha256(content[32:]).digest() else None


def store(key: str, content: bytes) -> None:
    """Keep ``content`` under ``key`` if the disk allows."""
    if (place := folder()) is None:
        return
    partial = place / f"{os.urandom(8).hex()}.partial"
    with contextlib.suppress(OSError):
        try:
            partial.write_bytes(hashlib.sha256(content).digest() + content)
            partial.replace(place / _name(key))
        finally:
            partial.unlink(missing_ok=True)


def _name(key: str) -> str:
    return hashlib.sha256(key.encode()).hexdigest()[:32]
