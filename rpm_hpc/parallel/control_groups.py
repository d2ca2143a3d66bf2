"""The memory that Linux's control groups leave to this process: a batch job's or a container's limit, less its use."""

import contextlib
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

_MEMBERSHIP = Path("/proc/self/cgroup")
_MOUNT = Path("/sys/fs/cgroup")


@dataclass(frozen=True)
class _Names:
    """What one version of control groups calls its files, and the entries of ``memory.stat``."""

    limit: str
    usage: str
    cached: tuple[str, str]
    mapped: str


_VERSION_1 = _Names(
    "memory.limit_in_bytes", "memory.usage_in_bytes", ("total_active_file", "total_inactive_file"), "total_mapped_file"
)
_VERSION_2 = _Names("memory.max", "memory.current", ("active_file", "inactive_file"), "file_mapped")


def room() -> list[int]:
    """The bytes left in each group that holds this process and has a limit; none on other systems."""
    found = []
    for folder, names in _groups():
        with contextlib.suppress(OSError, ValueError):  # no such file, or the limit "max"
            found.append(max(int((folder / names.limit).read_text()) - _held(folder, names), 0))
    return found


def _groups() -> Iterator[tuple[Path, _Names]]:
    """This process's own group and all above it: SLURM limits the job, and puts the task in a group below."""
    try:
        lines = _MEMBERSHIP.read_text().splitlines()
    except OSError:
        return
    for line in lines:
        _, controllers, group = line.split(":", 2)
        if not controllers or "memory" in controllers.split(","):
            own = Path(group.lstrip("/"))
            for level in (own, *own.parents):
                yield _MOUNT / controllers / level, _VERSION_1 if controllers else _VERSION_2


def _held(folder: Path, names: _Names) -> int:
    """The group's use, without the cache of files, which gives way. Mapped files, such as libraries, are in use."""
    try:
        used = int((folder / names.usage).read_text())
        entries = dict(line.split() for line in (folder / "memory.stat").read_text().splitlines())
    except OSError:
        return 0
    cached = sum(int(entries.get(name, 0)) for name in names.cached)
    return used - max(cached - int(entries.get(names.mapped, 0)), 0)
