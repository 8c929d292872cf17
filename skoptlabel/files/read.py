"""`read_prices`: one file or several become a frame of prices."""

import gc
import io
import os
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from skoptlabel._utils.checks import check_choice, check_flag, listed
from skoptlabel._utils.extras import require
from skoptlabel._utils.naming import name_of
from skoptlabel._utils.progress import report
from skoptlabel.files import cells, decoding, layout, numerals
from skoptlabel.market.table import PriceTable
from skoptlabel.tables.frames import LINE
from skoptlabel.tables.read import read_table
from skoptlabel.tables.time_axis import DateOrder

_SUFFIXES = re.compile(r"(\.(csv|tsv|tab|txt|dat|parquet|pq|xlsx|gz|bz2|xz|zip))+$", re.IGNORECASE)

FilePath = str | os.PathLike[str]


class Options(NamedTuple):
    """The arguments of `read_prices`."""

    price_columns: Any = None
    dayfirst: bool | None = None
    decimal: str | None = None
    encoding: str | None = None
    sheet: str | None = None


class Loaded(NamedTuple):
    """Prices, and where they came from."""

    prices: pd.DataFrame
    sources: list[str]  # a line per file that names its price columns


def _to_table(frame: pd.DataFrame, options: Options, fx: Mapping[str, str]) -> PriceTable:
    date_order = DateOrder(options.dayfirst, exact=True)
    return read_table(frame, options.price_columns, fx, date_order=date_order, skip_remarks=True)


def _read_cells(
    rows: list[cells.Row], separator: str, options: Options, fx: Mapping[str, str]
) -> PriceTable:
    names, lines, texts = layout.lay_out(rows)
    kinds = [layout.column_kind(column) for column in texts]
    kept = [i for i, name in enumerate(names) if name_of(name) or kinds[i] != layout.EMPTY]
    numeric = {i: texts[i] for i in kept if kinds[i] in (layout.NUMBER, layout.EMPTY)}
    found = options.decimal or numerals.find_decimal(list(numeric.values()))

    # A cell that is no number stays text, and is an error only if its column proves to be prices.
    columns = {}
    for i in kept:
        if i in numeric:
            columns[i] = numerals.read_numbers(texts[i], found or ".")
        else:
            columns[i] = np.array([str(cell) or None for cell in texts[i]], dtype=object)
        report(len(columns), len(kept))
    frame = pd.DataFrame(columns, index=pd.Index(lines, name=LINE), copy=False)
    frame.columns = (
        names[kept] if names.nlevels > 1 else [names[i] or f"Unnamed: {i}" for i in kept]
    )
    table = _to_table(frame, options, fx)

    for i in [] if options.decimal else [kept[source] for source in table.sources]:
        row = numerals.first_doubtful(texts[i], columns[i], found, separator)
        if row is not None:
            raise ValueError(
                f"In {texts[i][row]!r} (column {name_of(names[i])!r}, line {lines[row]}), the mark "
                "can be for decimals or for thousands. Set decimal='.' or decimal=','."
            )
    return table


def _read_parquet(data: bytes) -> pd.DataFrame:
    pyarrow = require("pyarrow", "Reading Parquet files", "parquet")
    try:
        return pd.read_parquet(io.BytesIO(data), engine="pyarrow")
    except (OSError, pyarrow.ArrowException) as error:
        raise ValueError(f"Cannot read the Parquet file ({error}). Write it again.") from None


@contextmanager
def _without_collection() -> Iterator[None]:
    """Millions of cells hold no cycles, but searching them for some doubles the reading time."""
    enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if enabled:
            gc.enable()


@_without_collection()
def _read_file(path: Path, options: Options, fx: Mapping[str, str]) -> PriceTable:
    data = path.read_bytes()
    try:
        data = decoding.unpack(data)
        if data.startswith(b"PAR1"):
            return _to_table(_read_parquet(data), options, fx)
        if decoding.is_workbook(data):
            return _read_cells(cells.workbook_rows(data, options.sheet), "", options, fx)
        text = decoding.decode(data, options.encoding)
        return _read_cells(*cells.text_rows(text, options.decimal), options, fx)
    except (ValueError, TypeError) as error:
        raise ValueError(f"{path}: " + re.sub(r"\bX\b(?!')", "the file", str(error))) from None


def _to_frame(table: PriceTable, rate_names: Iterable[str]) -> pd.DataFrame:
    index = table.rows.times if table.timed else pd.RangeIndex(len(table.prices))
    if str(index.name).startswith("Unnamed: "):
        index = index.rename(None)
    frame = pd.DataFrame(
        np.hstack([table.prices, table.rates]), index, [*table.assets, *rate_names]
    )
    return frame.loc[:, ~frame.columns.duplicated()]  # two currencies may share a rate


def _check_joinable(frames: dict[Path, pd.DataFrame]) -> None:
    def kind(index: pd.Index) -> str:
        if isinstance(index, pd.DatetimeIndex):
            return "times without a zone" if index.tz is None else "times with a zone"
        return "numbers for times" if index.dtype.kind in "fiu" else f"times of type {index.dtype}"

    (first, first_kind), *rest = ((path, kind(frame.index)) for path, frame in frames.items())
    for path, other_kind in rest:
        if other_kind != first_kind:
            raise ValueError(
                f"{first} has {first_kind} and {path} has {other_kind}, so they cannot be joined. "
                "Write the times of both in the same way."
            )


def _join(frames: dict[Path, pd.DataFrame]) -> pd.DataFrame:
    """Join on time; the n-th tick of one time meets the n-th tick of the other files."""
    _check_joinable(frames)
    zones = {str(getattr(frame.index, "tz", None)) for frame in frames.values()}
    all_columns = pd.Index([name for frame in frames.values() for name in frame.columns])
    shared = set(all_columns[all_columns.duplicated()])
    parts = []
    for path, frame in frames.items():
        stem = _SUFFIXES.sub("", path.name) or path.name
        prefix = f"{stem}_" if shared.intersection(frame.columns) else ""
        names = [stem] if frame.shape[1] == 1 else [prefix + name for name in frame.columns]
        times = frame.index.tz_convert("UTC") if len(zones) > 1 else frame.index
        ticks = frame.groupby(level=0).cumcount().to_numpy()
        parts.append(frame.set_axis(names, axis=1).set_axis([times.rename(None), ticks]))
    joined = pd.concat(parts, axis=1, sort=True).sort_index().droplevel(1)
    if joined.columns.has_duplicates:
        twice = listed(joined.columns[joined.columns.duplicated()])
        raise ValueError(f"Two files would each give an asset named {twice}. Rename one of them.")
    return joined.rename_axis(next(iter(frames.values())).index.name)


def load(paths: Sequence[Path], options: Options, fx: Mapping[str, str]) -> Loaded:
    """Read and join files. The columns named in `fx` are kept, whatever `price_columns` says."""
    if not paths:
        raise ValueError("There is no file to read. Pass a path, or a list of paths.")
    if len(set(paths)) < len(paths):
        raise ValueError(f"A file is named twice in {listed(map(str, paths))}. Name each once.")
    fx = fx if len(paths) == 1 else {}
    tables = {path: _read_file(path, options, fx) for path in paths}
    sources = [
        f"{path}: prices from {listed(table.names[column] for column in table.sources)}"
        for path, table in tables.items()
    ]
    frames = {path: _to_frame(table, fx.values()) for path, table in tables.items()}
    if len(paths) == 1:
        return Loaded(frames[paths[0]], sources)
    if untimed := [str(path) for path, table in tables.items() if not table.timed]:
        raise ValueError(f"{listed(untimed)} has no times to be joined on. Add a time column.")
    return Loaded(_join(frames), sources)


def read_prices(
    path: FilePath | Iterable[FilePath],
    *,
    price_columns: Any = None,
    dayfirst: bool | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
) -> pd.DataFrame:
    """Read prices from CSV, TSV (both also compressed), Parquet or .xlsx files.

    ``pd.read_csv`` leaves the order of the rows, the Volume column and "$1,234.50" to you, and
    says nothing when it guesses a date wrongly. This finds the header, the times and the price
    columns as the labeler does, and stops with the line and the remedy where a cell cannot be
    read or the file can be read in two ways.

    Parameters
    ----------
    path : path, or list of paths
        Several files are joined on time, each asset named after its file.
    price_columns : list, optional
        The columns to take, of each file. By default every numeric one; of open, high, low and
        close, the adjusted close or else the close.
    dayfirst : bool, optional
        Whether 01/02/2024 is in February. Needed only where no row settles it.
    decimal : {".", ","}, optional
        The decimal mark. Needed only where no cell settles it.
    encoding : str, optional
        Needed only to get the names of a file in an old code page right.
    sheet : str, optional
        The sheet to read, where a workbook has several tables.

    Returns
    -------
    DataFrame
        A float column per asset, with NaN for missing quotes, indexed by time and oldest first.

    Examples
    --------
    >>> from pathlib import Path
    >>> from tempfile import TemporaryDirectory
    >>> from skoptlabel import read_prices
    >>> with TemporaryDirectory() as folder:
    ...     path = Path(folder, "quotes.csv")
    ...     _ = path.write_text("Date;Close;Volume\\n15.01.2024;1.010,5;70\\n12.01.2024;998,0;90")
    ...     read_prices(path)["Close"].tolist()
    [998.0, 1010.5]
    """
    check_choice("decimal", decimal, (None, ".", ","))
    dayfirst = None if dayfirst is None else check_flag("dayfirst", dayfirst)
    given: Any = [path] if isinstance(path, str | os.PathLike) or hasattr(path, "read") else path
    try:
        paths = [Path(one).expanduser() for one in given]
    except TypeError:
        raise TypeError(
            f"path must be a path or a list of paths, got {type(path).__name__}."
        ) from None
    return load(paths, Options(price_columns, dayfirst, decimal, encoding, sheet), {}).prices
