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

# (limit, usage and the cache within it that can be dropped), for cgroups v2 and v1
_CGROUPS = (
    ("memory.max", "memory.current", "memory.stat", "inactive_file"),
    (
        "memory/memory.limit_in_bytes",
        "memory/memory.usage_in_bytes",
        "memory/memory.stat",
        "total_inactive_file",
    ),
)


def _read_number(path: str, key: str = "") -> int:
    found = re.search(rf"^{key}:?\s*(\d+)", Path(path).read_text(), re.MULTILINE)
    if found is None:
        raise ValueError(f"{path} sets no {key or 'limit'}")
    return int(found[1])


def free_bytes() -> int | None:
    """The least of free memory, a container's limit and ``ulimit -v``; None where unknown."""
    limits = []
    with suppress(OSError, ValueError):
        limits.append(1024 * _read_number("/proc/meminfo", "MemAvailable"))
    for limit, usage, stat, cache in _CGROUPS:
        with suppress(OSError, ValueError):
            used = _read_number(f"/sys/fs/cgroup/{usage}")
            used -= _read_number(f"/sys/fs/cgroup/{stat}", cache)
            limits.append(_read_number(f"/sys/fs/cgroup/{limit}") - used)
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
