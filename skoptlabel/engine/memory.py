"""Refuse a search that would not fit in memory, before it starts."""

import math
import re
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil

from skoptlabel._utils.progress import n_processes, report
from skoptlabel._utils.workers import worker_memory_limit

#: The searches that run at once may take this share of what was free before the first.
SHARE = 0.8

ALWAYS_ALLOWED = 2**25  # not worth asking the system

_CGROUP_ROOT = Path("/sys/fs/cgroup")
_OWN_CGROUPS = Path("/proc/self/cgroup")

# By controller: the limit, the usage, and the cache within it that can be dropped.
_CGROUP_FILES = {
    "": ("memory.max", "memory.current", "inactive_file"),  # version 2
    "memory": ("memory.limit_in_bytes", "memory.usage_in_bytes", "total_inactive_file"),
}


def _read_number(path: Path, key: str = "") -> int:
    found = re.search(rf"^{key}\s*(\d+)", path.read_text("utf-8"), re.MULTILINE)
    if found is None:
        raise ValueError(f"{path} sets no {key or 'limit'}")
    return int(found[1])


def _cgroup_room() -> Iterator[int]:
    """Yield what is left under the limit of this process's cgroup, and of each one above it.

    psutil knows no cgroups: inside a container, it gives the memory of the whole machine.
    """
    own: dict[str, Path] = {}
    with suppress(OSError, ValueError):
        for line in _OWN_CGROUPS.read_text("utf-8").splitlines():
            _, controllers, path = line.split(":", 2)
            own |= dict.fromkeys(controllers.split(","), Path(path.lstrip("/")))
    for controller, (limit, usage, cache) in _CGROUP_FILES.items():
        group = own.get(controller, Path())
        for part in (group, *group.parents):
            folder = _CGROUP_ROOT / controller / part
            with suppress(OSError, ValueError):
                used = _read_number(folder / usage) - _read_number(folder / "memory.stat", cache)
                yield _read_number(folder / limit) - used


def _machine_room() -> list[int]:
    """Return the free memory, and what is left under the limits of cgroups and ``ulimit -v``."""
    limits = list(_cgroup_room())
    with suppress(OSError, psutil.Error):  # a sandbox may hide these figures
        system = psutil.virtual_memory()
        # macOS compresses other programs' memory on demand, so it can give more than is available.
        limits.append(system.total if sys.platform == "darwin" else system.available)
        if sys.platform == "linux":
            process = psutil.Process()
            cap = process.rlimit(psutil.RLIMIT_AS)[0]
            if cap != psutil.RLIM_INFINITY:
                limits.append(cap - process.memory_info().vms)
    return limits


def _worker_room() -> list[int]:
    """Return what is left under the ``memory_limit`` of this Dask worker, if there is one."""
    limit = worker_memory_limit()
    return [] if limit is None else [max(limit - psutil.Process().memory_info().rss, 0)]


def free_bytes() -> int | None:
    """Return the least that is left under any limit on this process; None where none is known."""
    return min(_machine_room() + _worker_room(), default=None)


def _own_bytes() -> float:
    """Return this process's part of what is free, where the processes of a run share a machine."""
    if worker_room := _worker_room():  # which is this process's part already
        return min(*worker_room, min(_machine_room(), default=math.inf) / n_processes.get())
    free = free_bytes()
    return math.inf if free is None else free / n_processes.get()


def free_if_short(n_bytes: int) -> int | None:
    """Return the free memory, if `n_bytes` is over its allowed share; None if it fits."""
    free = free_bytes() if n_bytes > ALWAYS_ALLOWED else None
    return free if free is not None and n_bytes > SHARE * free else None


class _Budget:
    """The memory of the searches that run at once in this process.

    Pages count as free until they are written to, so each search asking the system would let them
    all promise the same bytes.
    """

    def __init__(self) -> None:
        self._changed, self._taken, self._limit = threading.Condition(), 0, math.inf

    def take(self, n_bytes: int) -> float | None:
        """Wait until this much is left. Returns the limit where it is too much even alone."""
        with self._changed:
            while self._taken and self._taken + n_bytes > self._limit:
                self._changed.wait(0.1)
                report(0, 1)  # which stops a run that was abandoned
            if not self._taken:
                self._limit = SHARE * _own_bytes()
            if n_bytes > self._limit:
                return self._limit
            self._taken += n_bytes
            return None

    def give_back(self, n_bytes: int) -> None:
        with self._changed:
            self._taken -= n_bytes
            self._changed.notify_all()


_budget = _Budget()


def _refusal(n_bytes: int, n_rows: int, max_trades: int | None, reason: str) -> MemoryError:
    cap = "" if max_trades is None else f" with K={max_trades:,}"
    remedy = (
        "Label fewer rows at a time."
        if max_trades is None
        else "Reduce K or the number of rows. K=None with a higher epsilon or D also gives fewer "
        "trades, and needs almost no memory."
    )
    need = f"Labelling {n_rows:,} rows{cap} needs about {n_bytes / 1e9:,.2f} GB of memory"
    return MemoryError(f"{need}{reason}. {remedy}")


@contextmanager
def reserving(n_bytes: int, n_rows: int, max_trades: int | None) -> Iterator[None]:
    """Keep about `n_bytes` for the search inside, or raise an error that says what to reduce."""
    counted = n_bytes > ALWAYS_ALLOWED
    if counted and (limit := _budget.take(n_bytes)) is not None:
        shared = f", shared by {n_processes.get()} processes" if n_processes.get() > 1 else ""
        reason = f"; the limit is {limit / 1e9:,.2f} GB ({SHARE:.0%} of what is free{shared})"
        if (worker_limit := worker_memory_limit()) is not None:
            reason += f", on a Dask worker whose memory_limit is {worker_limit / 1e9:,.2f} GB"
        raise _refusal(n_bytes, n_rows, max_trades, reason)
    try:
        yield
    except MemoryError:
        raise _refusal(n_bytes, n_rows, max_trades, ", which the system refused") from None
    finally:
        if counted:
            _budget.give_back(n_bytes)
