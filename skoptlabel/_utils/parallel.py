"""Run independent pieces of work through joblib."""

import os
from collections.abc import Callable, Iterator, Sequence
from itertools import accumulate
from typing import Any, NamedTuple, TypeVar
from uuid import UUID, uuid4

from joblib import Parallel, delayed, effective_n_jobs

from skoptlabel._utils.progress import listening, n_processes, report

Result = TypeVar("Result")

# A thread cannot be killed. After Ctrl-C or an error, the searches of a run find it named here
# and stop at their next block of rows.
_abandoned: set[UUID] = set()


class _Run(NamedTuple):
    name: UUID
    process: int
    n_jobs: int


def _run_piece(run: _Run, function: Callable[..., Result], arguments: tuple[Any, ...]) -> Result:
    def stop_if_abandoned(done: int, total: int) -> None:
        if run.name in _abandoned:
            raise InterruptedError

    token = n_processes.set(n_processes.get() if os.getpid() == run.process else run.n_jobs)
    try:
        with listening(stop_if_abandoned):
            return function(*arguments)
    finally:
        n_processes.reset(token)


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
    n_jobs = effective_n_jobs(n_jobs)
    run = _Run(uuid4(), os.getpid(), min(n_jobs, len(pieces)))
    try:
        parallel = Parallel(n_jobs, prefer=prefer, return_as="generator")
    except ValueError:  # a backend that returns everything at the end
        parallel = Parallel(n_jobs, prefer=prefer)
    try:
        results = parallel(delayed(_run_piece)(run, function, piece) for piece in pieces)
        marks = list(accumulate(sizes or [1] * len(pieces)))
        for done, result in zip(marks, results, strict=True):
            report(done, marks[-1])
            yield result
    except BaseException:
        _abandoned.add(run.name)
        raise
