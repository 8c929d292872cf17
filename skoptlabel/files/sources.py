"""Where a file's bytes come from, and the formats that hold a frame already."""

import errno
import io
import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any, NamedTuple
from urllib.parse import unquote

import pandas as pd

from skoptlabel._utils.extras import require
from skoptlabel.files.decoding import check_size
from skoptlabel.tables.names import is_identifier

_PARQUET = (".parquet", ".pq")


class Source(NamedTuple):
    """A path, or an open file with a path to call it by."""

    path: Path
    file: Any = None

    def read(self) -> bytes | str:
        """All of its content."""
        return self.path.read_bytes() if self.file is None else self.file.read()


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


def is_columnar(data: bytes) -> bool:
    """Whether this is a Parquet or a Feather file."""
    return data.startswith((b"PAR1", b"ARROW1", b"FEA1"))


def read_columnar(data: bytes) -> pd.DataFrame:
    """The frame in such a file."""
    kind = "Parquet" if data.startswith(b"PAR1") else "Feather"
    pyarrow = require("pyarrow", f"Reading {kind} files", "parquet")
    try:
        if kind == "Feather":
            return pd.read_feather(io.BytesIO(data))
        shape = require("pyarrow.parquet", "Reading Parquet files", "parquet").read_metadata(
            io.BytesIO(data)
        )
        check_size(8 * shape.num_rows * shape.num_columns)
        return pd.read_parquet(io.BytesIO(data), engine="pyarrow")
    except (OSError, pyarrow.ArrowException) as error:
        raise ValueError(f"Cannot read the {kind} file ({error}). Write it again.") from None


def parquet_files(folder: Path) -> list[Path]:
    """The Parquet files in a folder and below it, except hidden ones and metadata."""
    found = sorted(
        path
        for path in folder.rglob("*")
        if path.suffix.lower() in _PARQUET
        and path.is_file()
        and not any(part.startswith((".", "_")) for part in path.relative_to(folder).parts)
    )
    if not found:
        raise IsADirectoryError(errno.EISDIR, "Is a directory without Parquet files", str(folder))
    return found


def read_part(folder: Path, path: Path) -> pd.DataFrame:
    """One file of a folder, with a column for each symbol=A or the like in its path."""
    frame = read_columnar(path.read_bytes())
    for part in path.relative_to(folder).parent.parts:
        name, has_value, value = map(unquote, part.partition("="))
        if has_value and name not in frame and name not in frame.index.names:
            is_count = value.isdigit() and not is_identifier(name)
            frame[name] = int(value) if is_count else value
    return frame
