"""Run independent pieces of work through joblib."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypeVar
from uuid import UUID, uuid4

from joblib import Parallel, delayed, effective_n_jobs

from skoptlabel._utils.progress import listening, report

Result = TypeVar("Result")

# A thread cannot be killed. After Ctrl-C or an error, the searches of a run find it named here
# and stop at their next block of rows.
_abandoned: set[UUID] = set()


def _run_piece(run: UUID, function: Callable[..., Result], arguments: tuple[Any, ...]) -> Result:
    def stop_if_abandoned(done: int, total: int) -> None:
        if run in _abandoned:
            raise InterruptedError

    with listening(stop_if_abandoned):
        return function(*arguments)


def run_all(
    function: Callable[..., Result],
    pieces: Sequence[tuple[Any, ...]],
    n_jobs: int | None,
    prefer: str = "threads",
) -> Iterator[Result]:
    """Yield ``function(*piece)`` for each piece, in order.

    Threads are the default, as the kernels release the GIL; ``joblib.parallel_config`` overrides
    that.
    """
    # Left to resolve None beside a preference for threads, joblib drops the configured number.
    run, n_jobs = uuid4(), effective_n_jobs(n_jobs)
    try:
        parallel = Parallel(n_jobs, prefer=prefer, return_as="generator")
    except ValueError:  # a backend that returns everything at the end
        parallel = Parallel(n_jobs, prefer=prefer)
    try:
        results = parallel(delayed(_run_piece)(run, function, piece) for piece in pieces)
        for done, result in enumerate(results, 1):
            report(done, len(pieces))
            yield result
    except BaseException:
        _abandoned.add(run)
        raise
