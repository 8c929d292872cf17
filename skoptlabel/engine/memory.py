"""Refuse a search that would not fit in memory, before it starts."""

import os
import re
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

#: A search may take this share of the memory that is free when it starts.
SHARE = 0.8

_ALWAYS_ALLOWED = 2**25  # not worth asking the system

_CGROUP_ROOT = Path("/sys/fs/cgroup")
_OWN_CGROUPS = Path("/proc/self/cgroup")

# By controller: the limit, the usage, and the cache within it that can be dropped.
_CGROUP_FILES = {
    "": ("memory.max", "memory.current", "inactive_file"),  # version 2
    "memory": ("memory.limit_in_bytes", "memory.usage_in_bytes", "total_inactive_file"),
}


def _read_number(path: str | Path, key: str = "") -> int:
    found = re.search(rf"^{key}:?\s*(\d+)", Path(path).read_text(), re.MULTILINE)
    if found is None:
        raise ValueError(f"{path} sets no {key or 'limit'}")
    return int(found[1])


def _cgroup_room() -> Iterator[int]:
    """What is left under the limit of this process's cgroup, and of each one above it."""
    own: dict[str, Path] = {}
    with suppress(OSError, ValueError):
        for line in _OWN_CGROUPS.read_text().splitlines():
            _, controllers, path = line.split(":", 2)
            own |= dict.fromkeys(controllers.split(","), Path(path.lstrip("/")))
    for controller, (limit, usage, cache) in _CGROUP_FILES.items():
        group = own.get(controller, Path())
        for part in (group, *group.parents):
            folder = _CGROUP_ROOT / controller / part
            with suppress(OSError, ValueError):
                used = _read_number(folder / usage) - _read_number(folder / "memory.stat", cache)
                yield _read_number(folder / limit) - used


def free_bytes() -> int | None:
    """The least of free memory, the limits of cgroups and ``ulimit -v``; None where unknown."""
    limits = list(_cgroup_room())
    with suppress(OSError, ValueError):
        limits.append(1024 * _read_number("/proc/meminfo", "MemAvailable"))
    if sys.platform != "win32":
        import resource

        with suppress(OSError, ValueError):
            limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
        cap = resource.getrlimit(resource.RLIMIT_AS)[0]
        if cap != resource.RLIM_INFINITY:
            with suppress(OSError, ValueError):
                cap -= 1024 * _read_number("/proc/self/status", "VmSize")
            limits.append(cap)
    return min(limits, default=None)


@contextmanager
def reserving(n_bytes: int, n_rows: int, max_trades: int | None) -> Iterator[None]:
    """Guard the allocation of about `n_bytes` with an error that says what to reduce."""
    cap = "" if max_trades is None else f" with K={max_trades:,}"
    need = f"Labelling {n_rows:,} rows{cap} needs about {n_bytes / 1e9:,.2f} GB of memory"
    remedy = (
        "Label fewer rows at a time."
        if max_trades is None
        else "Reduce K or the number of rows. K=None with a higher epsilon or D also gives fewer "
        "trades, and needs almost no memory."
    )
    free = free_bytes() if n_bytes > _ALWAYS_ALLOWED else None
    if free is not None and n_bytes > SHARE * free:
        raise MemoryError(
            f"{need}; the limit is {SHARE * free / 1e9:,.2f} GB ({SHARE:.0%} of what is free). "
            + remedy
        )
    try:
        yield
    except MemoryError:
        raise MemoryError(f"{need}, which the system refused. {remedy}") from None
