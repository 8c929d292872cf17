"""Long searches return to Python between blocks of rows, where they can be watched or stopped."""

import sys
import time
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


# A progress display on standard error.


@contextmanager
def _counter(title: str, delay: float) -> Iterator[None]:
    due, shown = time.monotonic() + delay, False

    def show(done: int, total: int) -> None:
        nonlocal due, shown
        if time.monotonic() >= due or (shown and done == total):
            print(
                f"\r{title}: {done / total:4.0%} {done}/{total}",
                end="",
                file=sys.stderr,
                flush=True,
            )
            due, shown = time.monotonic() + 0.1, True

    try:
        with listening(show):
            yield
    finally:
        if shown:
            print(file=sys.stderr)


@contextmanager
def progress_bar(title: str, delay: float = 0.0) -> Iterator[None]:
    """Show the progress of the work inside, once it has taken `delay` seconds.

    This is tqdm's bar where that is installed, and a plain counter where it is not.
    """
    try:
        from tqdm import tqdm
    except ImportError:
        with _counter(title, delay):
            yield
        return
    with tqdm(desc=title, delay=delay, miniters=1, unit="") as bar:

        def show(done: int, total: int) -> None:
            bar.total, bar.n = total, min(bar.n, done)  # a new pass starts from the left
            bar.last_print_n = min(bar.last_print_n, bar.n)
            bar.update(done - bar.n)

        with listening(show):
            yield
