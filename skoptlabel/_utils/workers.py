"""What we know of the Dask worker that runs our code, if one does. Dask is never imported here."""

import sys
from contextlib import suppress
from contextvars import ContextVar
from typing import Any

#: Dask knows only its own threads, so a thread that we start on a worker is told the limit here.
inherited_limit: ContextVar[int | None] = ContextVar("inherited_limit", default=None)


def dask_worker() -> Any:
    """Return the worker of a Dask cluster that runs this task; None anywhere else."""
    if distributed := sys.modules.get("distributed"):
        with suppress(ValueError):  # this is no Dask worker
            return distributed.get_worker()
    return None


def worker_memory_limit() -> int | None:
    """Return the bytes at which Dask would stop this worker; None where there is no such limit."""
    worker = dask_worker()
    return inherited_limit.get() if worker is None else worker.memory_manager.memory_limit or None
