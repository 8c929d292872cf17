"""Make the command work alike in every shell: expand paths, and notice a closed pipe."""

import errno
import glob
import io
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TextIO

_LOCK_FILE = "~$"  # Excel keeps a hidden ~$book.xlsx beside each workbook that is open


def path_of(text: str) -> Path:
    """A path with a leading ~ expanded, which the shells of Windows leave to the program."""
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
    """Standard output in UTF-8. If its reader stops early, this raises `BrokenPipeError`."""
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
