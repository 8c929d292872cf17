"""A progress display on standard error."""

import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager

from skoptlabel._utils.progress import listening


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
