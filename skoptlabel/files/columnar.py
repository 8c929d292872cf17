"""Parquet and Feather files. Of Parquet, only the columns that are needed are loaded."""

import errno
import io
import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import IO, Any
from urllib.parse import unquote

import pandas as pd

from skoptlabel._utils.checks import require
from skoptlabel.files.sources import check_cells
from skoptlabel.tables.infer.needed import HEAD_ROWS, Result, read_fewest_columns, selections
from skoptlabel.tables.layout import ReadOptions
from skoptlabel.tables.names import is_identifier

PARQUET_MARK, FEATHER_MARKS = b"PAR1", (b"ARROW1", b"FEA1")
PARQUET_SUFFIXES = (".parquet", ".pq")

_HIVE_MISSING = "__HIVE_DEFAULT_PARTITION__"  # names the folder of the rows that lack the value

_HEAD_BUFFER = 2**16  # without a buffer, the first rows cost a whole row group


@contextmanager
def _refusing_damage(kind: str) -> Iterator[None]:
    pyarrow = require("pyarrow", f"Reading {kind} files", "parquet")
    try:
        yield
    except MemoryError:
        raise
    except (OSError, pyarrow.ArrowException) as error:
        raise ValueError(f"Cannot read the {kind} file ({error}). Write it again.") from None


def read_feather(data: bytes) -> pd.DataFrame:
    """Return the frame in such a file."""
    with _refusing_damage("Feather"):
        return pd.read_feather(io.BytesIO(data))


def _values_in(path: Path) -> dict[str, Any]:
    """Return what directories such as symbol=A say of the rows below them."""
    values: dict[str, Any] = {}
    for part in path.parent.parts:
        name, has_value, value = map(unquote, part.partition("="))
        if has_value:
            is_count = value.isdigit() and not is_identifier(name)
            known = int(value) if is_count else value
            values.setdefault(name, None if value == _HIVE_MISSING else known)
    return values


class ParquetPart:
    """One file, or its content. Only its description is read at first."""

    def __init__(self, source: Path | bytes, within_folder: Path | None = None) -> None:
        self._source = source
        self._parquet = require("pyarrow.parquet", "Reading Parquet files", "parquet")
        with self._open() as file:
            described = self._parquet.ParquetFile(file)
            self.n_rows: int = described.metadata.num_rows
            self._blank = described.schema_arrow.empty_table().to_pandas()
        values = {} if within_folder is None else _values_in(within_folder)
        own = [*self._blank.columns, *self._blank.index.names]
        self._values = {name: value for name, value in values.items() if name not in own}

    @contextmanager
    def _open(self) -> Iterator[IO[bytes]]:
        source = self._source
        with (
            source.open("rb") if isinstance(source, Path) else io.BytesIO(source) as file,
            _refusing_damage("Parquet"),
        ):
            yield file

    @property
    def columns(self) -> list[Any]:
        """The columns of its frame, with one for each symbol=A or the like in its path."""
        return [*self._blank.columns, *self._values]

    def _with_values(self, frame: pd.DataFrame, names: list[str] | None) -> pd.DataFrame:
        for name, value in self._values.items():
            if names is None or name in names:
                frame[name] = value
        return frame

    def head(self) -> pd.DataFrame:
        """Read the first rows of this part."""
        if not self.n_rows:
            return self._blank
        with self._open() as file:
            streamed = self._parquet.ParquetFile(file, buffer_size=_HEAD_BUFFER, pre_buffer=False)
            return self._with_values(next(streamed.iter_batches(HEAD_ROWS)).to_pandas(), None)

    def read(self, names: list[str] | None) -> pd.DataFrame:
        """Read the index and these columns; None stands for all."""
        stored = None if names is None else [name for name in names if name not in self._values]
        with self._open() as file:
            return self._with_values(pd.read_parquet(file, engine="pyarrow", columns=stored), names)


def parquet_files(folder: Path) -> list[Path]:
    """Return the Parquet files in a folder and below it, except hidden ones and metadata."""
    found = sorted(
        path
        for path in folder.rglob("*")
        if path.suffix.lower() in PARQUET_SUFFIXES
        and path.is_file()
        and not any(part.startswith((".", "_")) for part in path.relative_to(folder).parts)
    )
    if not found:
        reason = "Is a directory without Parquet files. Name the files in it"
        raise IsADirectoryError(errno.EISDIR, reason, str(folder))
    return found


def order_of_parts(path: Path) -> list[tuple[list[str | int], str]]:
    """Return a key that sorts the parts of a table as they were written: part.2 before part.10."""

    def pieces(name: str) -> list[str | int]:
        texts_and_numbers = enumerate(re.split(r"(\d+)", name))
        return [int(piece) if i % 2 else piece for i, piece in texts_and_numbers]

    return [(pieces(name), name) for name in path.parts]


def _read_all(
    parts: Sequence[ParquetPart], names: list[str] | None, keeps_rows: bool
) -> pd.DataFrame:
    check_cells(sum(part.n_rows for part in parts), len(names or parts[0].columns), keeps_rows)
    frames = [part.read(names) for part in parts]
    if len(frames) == 1:
        return frames[0]
    are_counted = all(isinstance(frame.index, pd.RangeIndex) for frame in frames)
    return pd.concat(frames, ignore_index=are_counted)


def read_needed(
    parts: Sequence[ParquetPart],
    options: ReadOptions,
    read: Callable[[pd.DataFrame], Result],
    keeps_rows: bool,
) -> Result:
    """Load the parts of one table, which have the same columns, and `read` their frame."""
    load = partial(_read_all, parts, keeps_rows=keeps_rows)
    return read_fewest_columns(selections(parts[0].head(), options), load, read)
