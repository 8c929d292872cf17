"""Long searches return to Python between blocks of rows, where they can be watched or stopped."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

Listener = Callable[[int, int], None]

_listener: ContextVar[Listener | None] = ContextVar("listener", default=None)

#: The number of worker processes among which this one runs, and shares the memory.
n_processes: ContextVar[int] = ContextVar("n_processes", default=1)


@contextmanager
def listening(listener: Listener | None) -> Iterator[None]:
    """Send the progress of this thread to ``listener(done, total)``, which may raise to stop it."""
    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)


def report(done: int, total: int) -> None:
    """Tell the listener, if there is one, how far the current pass has come."""
    listener = _listener.get()
    if listener is not None:
        listener(done, total)


def spans(n_rows: int, size: int) -> Iterator[tuple[int, int]]:
    """Split rows into blocks of this size, and report after each."""
    for start in range(0, n_rows, size):
        stop = min(start + size, n_rows)
        yield start, stop
        report(stop, n_rows)


def blocks(n_rows: int, row_width: int, row_work: int) -> Iterator[tuple[int, int]]:
    """Split rows into blocks that fit the processor's cache and take well under a second."""
    return spans(n_rows, max(1, min(max(64, 2**15 // max(row_width, 1)), 2**23 // row_work)))
