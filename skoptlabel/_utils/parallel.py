"""Run independent pieces of work through joblib."""

import multiprocessing
import os
from collections.abc import Callable, Iterator, Sequence
from itertools import accumulate
from typing import Any, NamedTuple, TypeVar
from uuid import UUID, uuid4

import joblib
import sklearn.utils.parallel
from joblib.parallel import get_active_backend

from skoptlabel._utils.progress import listening, n_processes, report
from skoptlabel._utils.workers import dask_worker, inherited_limit, worker_memory_limit

Result = TypeVar("Result")

# A thread cannot be killed. After Ctrl-C or an error, the searches of a run find it named here
# and stop at their next block of rows.
_abandoned: set[UUID] = set()


class _Run(NamedTuple):
    name: UUID
    process: int
    n_jobs: int  # under Dask, the threads of the whole cluster
    n_pieces: int
    memory_limit: int | None = None  # of the Dask worker on which the run was started


def _threads_of_this_worker() -> int:
    """Return how many pieces this process runs at once. Only a Dask worker runs several."""
    worker = dask_worker()
    return 1 if worker is None else int(worker.state.nthreads)


def _n_local_processes(run: _Run) -> int:
    """Return how many of a run's worker processes share this machine's memory."""
    parent = multiprocessing.parent_process()
    are_all_here = parent is not None and parent.pid == run.process
    # A cluster gives each machine as many jobs as it has cores.
    n_local_jobs = run.n_jobs if are_all_here else min(run.n_jobs, joblib.cpu_count())
    return max(1, min(n_local_jobs // _threads_of_this_worker(), run.n_pieces))


def _run_piece(run: _Run, function: Callable[..., Result], arguments: tuple[Any, ...]) -> Result:
    def stop_if_abandoned(done: int, total: int) -> None:
        if run.name in _abandoned:
            raise InterruptedError

    is_caller = os.getpid() == run.process
    token = n_processes.set(n_processes.get() if is_caller else _n_local_processes(run))
    limit_token = inherited_limit.set(run.memory_limit if is_caller else None)
    try:
        with listening(stop_if_abandoned):
            return function(*arguments)
    finally:
        inherited_limit.reset(limit_token)
        n_processes.reset(token)


def _library(prefer: str) -> Any:
    """Return joblib, or scikit-learn's wrapper of it, which passes on the warning filters and its
    config.

    Our own threads need neither: they share the filters, which the wrapper would reset under them.
    """
    backend, _ = get_active_backend(prefer=prefer)
    are_own_threads = prefer == "threads" and getattr(backend, "uses_threads", False)
    return joblib if are_own_threads else sklearn.utils.parallel


def run_all(
    function: Callable[..., Result],
    pieces: Sequence[tuple[Any, ...]],
    n_jobs: int | None,
    prefer: str = "threads",
    sizes: Sequence[int] | None = None,
) -> Iterator[Result]:
    """Yield ``function(*piece)`` for each piece, in order.

    Threads are the default, as the kernels release the GIL; ``joblib.parallel_config`` overrides
    that. Progress is counted in the `sizes` of the pieces.
    """
    # Resolve n_jobs here: if it is None and threads are preferred, joblib ignores its config.
    n_jobs = joblib.effective_n_jobs(n_jobs)
    run = _Run(uuid4(), os.getpid(), n_jobs, len(pieces), worker_memory_limit())
    library = _library(prefer)
    try:
        parallel = library.Parallel(n_jobs, prefer=prefer, return_as="generator")
    except ValueError:  # a backend that returns everything at the end
        parallel = library.Parallel(n_jobs, prefer=prefer)
    try:
        results = parallel(library.delayed(_run_piece)(run, function, piece) for piece in pieces)
        marks = list(accumulate(sizes or [1] * len(pieces)))
        for done, result in zip(marks, results, strict=True):
            report(done, marks[-1])
            yield result
    except BaseException:
        _abandoned.add(run.name)
        raise
