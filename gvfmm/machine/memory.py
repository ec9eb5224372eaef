"""Refuse a job that would not fit in memory before allocating for it.

A batch system or container limits memory by control group, and kills the process that passes the
limit however much the machine has free.
"""

import math
import time
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import psutil

_NEVER_REFUSED = 2**26  # bytes; asking the system would cost more than the job
_RECENT, _AMPLE = 2.0, 16  # seconds; times
_last = [-math.inf, 0.0]  # when the system was asked, and its answer
_PROCESS = Path("/proc/self")

# By type of file system: the limit, the usage, and the page cache that the usage includes.
_GROUP_FILES = {
    "cgroup": (
        "memory.limit_in_bytes",
        "memory.usage_in_bytes",
        ("total_active_file", "total_inactive_file"),
    ),
    "cgroup2": ("memory.max", "memory.current", ("active_file", "inactive_file")),
}


def free_memory(wanted: float = math.inf) -> int:
    """Bytes that this process can still allocate, under the tightest of its limits.

    Asking takes a millisecond, so a recent answer serves if it was far above what is `wanted`.
    """
    asked, free = _last
    if time.monotonic() < asked + _RECENT and free > _AMPLE * wanted:
        return int(free)
    return _tightest()[0]


def require_memory(size: float, purpose: str) -> None:
    """Raise `MemoryError`, naming `purpose` and the limit, unless `size` bytes are free."""
    if size > _NEVER_REFUSED and size > free_memory(size):
        free, limit = _tightest()
        if size > free:
            room = f"{free / 1e9:.1f} GB are free{limit}"
            raise MemoryError(f"{purpose} needs about {size / 1e9:.1f} GB, and {room}")


def _tightest() -> tuple[int, str]:
    rooms = [(psutil.virtual_memory().available, "")]
    with suppress(OSError, ValueError):  # no control groups here
        for room in _group_rooms():
            rooms.append((room, " under the job's cgroup limit"))
    if hasattr(psutil, "RLIMIT_AS"):
        process = psutil.Process()
        if (limit := process.rlimit(psutil.RLIMIT_AS)[0]) != psutil.RLIM_INFINITY:
            rooms.append((limit - process.memory_info().vms, " under the limit of ulimit -v"))
    free, name = min(rooms)
    _last[:] = time.monotonic(), free
    return max(free, 0), name


def _group_rooms() -> Iterator[int]:
    """What each group leaves, from the process's own up. Page cache is given back on demand."""
    for kind, folder in _groups():
        limit_file, usage_file, caches = _GROUP_FILES[kind]
        counts: dict[str, str] = {}
        with suppress(OSError, ValueError):
            words = (folder / "memory.stat").read_text().split()
            counts = dict(zip(words[::2], words[1::2], strict=True))
        with suppress(OSError, ValueError):  # no such controller, or the limit is "max"
            limit = int((folder / limit_file).read_text())
            limit = min(limit, int(counts.get("hierarchical_memory_limit", limit)))
            used = int((folder / usage_file).read_text())
            yield limit - max(used - sum(int(counts.get(name, 0)) for name in caches), 0)


def _groups() -> Iterator[tuple[str, Path]]:
    own = {}
    for line in (_PROCESS / "cgroup").read_text().splitlines():
        _, controllers, path = line.split(":", 2)
        if not controllers or "memory" in controllers.split(","):
            own["cgroup" if controllers else "cgroup2"] = Path(path)
    for line in (_PROCESS / "mountinfo").read_text(errors="replace").splitlines():
        mount, _, system = line.partition(" - ")
        kind, *_, options = system.split()
        if kind in own and (kind == "cgroup2" or "memory" in options.split(",")):
            root, point = (Path(word.replace(r"\040", " ")) for word in mount.split()[3:5])
            # A container mounts only its own part of the hierarchy.
            inside = own[kind].relative_to(root) if own[kind].is_relative_to(root) else Path()
            for group in (inside, *inside.parents):
                yield kind, point / group
