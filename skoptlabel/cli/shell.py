"""Make the command work alike in every shell: expand paths, and notice pipes and signals."""

import errno
import glob
import io
import os
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TextIO

_LOCK_FILE = "~$"  # Excel keeps a hidden ~$book.xlsx beside each workbook that is open

# These ask a program to end: `kill` or a job scheduler, a closed terminal, Ctrl-Break on Windows.
_REQUESTS_TO_END = ("SIGTERM", "SIGHUP", "SIGBREAK")


def path_of(text: str) -> Path:
    """Return a path with a leading ~ expanded, which the shells of Windows leave to the program."""
    return Path(os.path.expanduser(text))


def expand_wildcards(paths: list[Path]) -> list[Path]:
    """Replace each pattern such as ``*.csv`` by the files that match it, sorted by name.

    Only ``*`` and ``?`` are wildcards. Windows forbids those two in a name, but allows brackets.
    """
    expanded = []
    for path in paths:
        if not {"*", "?"} & set(str(path)) or path.exists():
            expanded.append(path)
            continue
        pattern = str(path).replace("[", glob.escape("["))
        names = sorted(glob.glob(pattern))
        matches = [match for match in map(Path, names) if not match.name.startswith(_LOCK_FILE)]
        if not matches:
            raise ValueError(f"No file matches {path}. Check the folder and the ending.")
        expanded += matches
    return expanded


@contextmanager
def standard_output() -> Iterator[TextIO]:
    """Give standard output in UTF-8. If its reader stops early, this raises `BrokenPipeError`."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8")
    try:
        yield sys.stdout
        sys.stdout.flush()
    except OSError as error:
        if error.errno not in (errno.EPIPE, errno.EINVAL):  # Windows reports the second
            raise
        # Python flushes the stream again as it exits, and would then print the same error.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        raise BrokenPipeError from None


@contextmanager
def tidying_up_before_the_end() -> Iterator[None]:
    """Let a signal that asks the process to end first leave the block by an exception, and then
    end.

    Python ends at once on these signals, and runs no ``finally``. A signal that is ignored, as
    under ``nohup``, or that the calling program handles, is left alone.
    """
    received: list[int] = []

    def leave(number: int, _: Any) -> None:
        received.append(number)
        if len(received) == 1:  # a second one must not interrupt the tidying
            raise SystemExit(128 + number)

    may_handle = threading.current_thread() is threading.main_thread()
    known = [getattr(signal, name) for name in _REQUESTS_TO_END if hasattr(signal, name)]
    ours = [one for one in known if may_handle and signal.getsignal(one) == signal.SIG_DFL]
    try:
        for number in ours:
            signal.signal(number, leave)
        yield
    finally:
        for number in ours:
            signal.signal(number, signal.SIG_DFL)
        if received:
            signal.raise_signal(received[0])
