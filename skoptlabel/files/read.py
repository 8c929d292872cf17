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
from skoptlabel.files.joining import Loaded, join
from skoptlabel.market.settings import check_bid_ask
from skoptlabel.market.table import PriceTable
from skoptlabel.tables.frames import LINE
from skoptlabel.tables.read import Request, read_table
from skoptlabel.tables.suspects import warn_of_suspect_prices
from skoptlabel.tables.time_axis import DateOrder

FilePath = str | os.PathLike[str]


class Options(NamedTuple):
    """The arguments of `read_prices`, then those that only the command has."""

    price_columns: Any = None
    dayfirst: bool | None = None
    decimal: str | None = None
    encoding: str | None = None
    sheet: str | None = None
    bid_ask: Any = None
    fx: Mapping[str, str] | None = None  # these columns are kept, whatever `price_columns` says
    costs: Sequence[str] = ()


def _to_table(frame: pd.DataFrame, options: Options) -> PriceTable:
    date_order = DateOrder(options.dayfirst, exact=True)
    request = Request(
        options.price_columns,
        options.fx or {},
        check_bid_ask(options.bid_ask),
        options.costs,
        date_order=date_order,
        screen=False,
        skip_remarks=True,
    )
    return read_table(frame, request)


def _read_cells(rows: list[cells.Row], separator: str, options: Options) -> PriceTable:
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
    table = _to_table(frame, options)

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
def _read_file(path: Path, options: Options) -> PriceTable:
    data = path.read_bytes()
    try:
        data = decoding.unpack(data)
        if data.startswith(b"PAR1"):
            return _to_table(_read_parquet(data), options)
        if decoding.is_workbook(data):
            return _read_cells(cells.workbook_rows(data, options.sheet), "", options)
        text = decoding.decode(data, options.encoding)
        return _read_cells(*cells.text_rows(text, options.decimal), options)
    except (ValueError, TypeError) as error:
        raise ValueError(f"{path}: " + re.sub(r"\bX\b(?!')", "the file", str(error))) from None


def load(paths: Sequence[Path], options: Options, screen: bool = True) -> Loaded:
    """Read and join files."""
    if not paths:
        raise ValueError("There is no file to read. Pass a path, or a list of paths.")
    if len(set(paths)) < len(paths):
        raise ValueError(f"A file is named twice in {listed(map(str, paths))}. Name each once.")
    options = options if len(paths) == 1 else options._replace(fx=None)
    tables = {path: _read_file(path, options) for path in paths}
    for table in tables.values() if screen else ():
        warn_of_suspect_prices(table, [])
    return join(tables, (options.fx or {}).values())


def read_prices(
    path: FilePath | Iterable[FilePath],
    *,
    price_columns: Any = None,
    dayfirst: bool | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    bid_ask: Any = None,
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
    bid_ask : (bid column, ask column), or mapping of asset to such a pair, optional
        Needed only where their names do not show them.

    Returns
    -------
    DataFrame
        A float column per asset, with NaN for missing quotes, indexed by time and oldest first.
        An asset with a bid and an ask has two: ``bid`` and ``ask``, or ``A_bid`` and ``A_ask``.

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
    return load(paths, Options(price_columns, dayfirst, decimal, encoding, sheet, bid_ask)).flat()
