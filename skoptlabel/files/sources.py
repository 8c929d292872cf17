"""Where a file's bytes come from."""

import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any, NamedTuple

from skoptlabel.files.room import check_file_size


class Source(NamedTuple):
    """A path, or an open file with a path to call it by."""

    path: Path
    file: Any = None

    def read(self) -> bytes | str:
        """All of its content."""
        if self.file is not None:
            return self.file.read()
        check_file_size(self.path.stat().st_size)
        return self.path.read_bytes()

    def starts_with(self, mark: bytes) -> bool:
        """Whether the content begins so. False for an open file or a pipe, to keep them unread."""
        if self.file is not None or not self.path.is_file():
            return False
        with self.path.open("rb") as file:
            return file.read(len(mark)) == mark


def sources_of(given: Any) -> list[Source]:
    """The argument of `read_prices` as a list."""
    several = isinstance(given, Iterable) and not (isinstance(given, str) or hasattr(given, "read"))
    sources = []
    for number, one in enumerate(given if several else [given], 1):
        if hasattr(one, "read"):
            name = getattr(one, "name", None)
            sources.append(
                Source(Path(name if name and isinstance(name, str) else f"file {number}"), one)
            )
        elif isinstance(one, str | os.PathLike):
            sources.append(Source(Path(one).expanduser()))
        else:
            raise TypeError(
                f"path must be a path, an open file, or a list of them, got {type(given).__name__}."
            )
    return sources
