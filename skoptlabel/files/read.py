"""`read_prices`: one file or several become a frame of prices."""

import gc
import os
import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from functools import partial, reduce
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np
import pandas as pd

from skoptlabel._utils.arrays import arange64
from skoptlabel._utils.checks import check_choice, check_flag, holding_warnings, listed, warn
from skoptlabel._utils.public import public
from skoptlabel.files import cells, columnar, numerals, quick, sources
from skoptlabel.files.cells import Columns, as_frame, columns_of
from skoptlabel.files.joining import Loaded, join
from skoptlabel.files.quick import OddFile
from skoptlabel.files.sources import out_of_memory
from skoptlabel.market.settings import check_bid_ask, check_key_column
from skoptlabel.market.table import PriceTable
from skoptlabel.tables.columns import column_names, look_up
from skoptlabel.tables.frames import ONLY_FOR_FRAMES
from skoptlabel.tables.layout import FileOptions, ReadOptions, Shape
from skoptlabel.tables.load import checked_frame, load_table
from skoptlabel.tables.suspects import warn_of_suspect_prices

File = str | os.PathLike[str] | IO[Any]


class Options(NamedTuple):
    """The arguments of `read_prices`, then those that only the command has."""

    price_columns: Any = None
    dayfirst: bool | None = None
    decimal: str | None = None
    encoding: str | None = None
    sheet: str | None = None
    bid_ask: Any = None
    time_column: str | list[str] | None = None  # the command lists parts with commas
    symbol_column: str | None = None
    fx: Mapping[str, str] | None = None  # these columns are kept, whatever `price_columns` says
    costs: Sequence[str] = ()
    universe: str | None = None
    long: bool = False  # keep the rows of a long table, instead of pivoting it


class Reading(NamedTuple):
    """What one file held."""

    table: PriceTable
    frame: pd.DataFrame | None  # that it was read from; kept only under `Options.long`


def _read_options(options: Options, has_header: bool = True) -> ReadOptions:
    return ReadOptions(
        price_columns=options.price_columns,
        fx=options.fx or {},
        bid_ask=check_bid_ask(options.bid_ask),
        costs=options.costs,
        universe=options.universe,
        time_column=check_key_column("time_column", options.time_column),
        symbol_column=check_key_column("symbol_column", options.symbol_column),
        shape=Shape.PER_ASSET if options.long else Shape.PORTFOLIO,
        file=FileOptions(options.dayfirst, has_header),
        screen=False,
    )


def _to_table(frame: pd.DataFrame, options: Options, has_header: bool = True) -> Reading:
    time = options.time_column
    if isinstance(time, str) and "," in time and look_up(frame, column_names(frame), time) is None:
        options = options._replace(time_column=[part.strip() for part in time.split(",")])
    how = _read_options(options, has_header)
    return Reading(load_table(frame, how), checked_frame(frame, how) if options.long else None)


def _checked_table(
    frame: pd.DataFrame, texts: Columns, separator: str, options: Options
) -> Reading:
    """Return the prices, once it is sure that no decimal mark was taken for one of thousands."""
    reading = _to_table(frame, options, texts.named)
    table, kept = reading.table, texts.kept
    for source in [] if options.decimal else table.sources:
        cells, values = texts.texts[kept[source]], frame.iloc[:, source].to_numpy()
        if len(cells) < len(values):  # the parser has read them
            if (separator != "," or texts.decimal == ",") and len(numerals.thousandfold(values)):
                raise OddFile
        elif (row := numerals.first_doubtful(cells, values, texts.decimal, separator)) is not None:
            raise ValueError(
                f"In {cells[row]!r} (column {table.names[source]!r}, line {texts.lines[row]}), the "
                "mark can be for decimals or for thousands. Set decimal='.' or decimal=','."
            )
    return reading


@contextmanager
def _without_collection() -> Iterator[None]:
    """Pause the garbage collector, whose passes over millions of cells double the reading time."""
    enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if enabled:
            gc.enable()


@_without_collection()
def _read_cells(rows: Callable[[], tuple[list[cells.Row], str]], options: Options) -> Reading:
    found, separator = rows()
    laid_out, extras = cells.lay_out(found)
    cells.warn_of_extras(extras)
    texts = columns_of(laid_out, options.decimal)
    return _checked_table(as_frame(texts, {}), texts, separator, options)


def _read_parquet(parts: Sequence[columnar.ParquetPart], options: Options) -> Reading:
    read = partial(_to_table, options=options)
    return columnar.read_needed(parts, _read_options(options), read, keeps_rows=options.long)


def _read_content(content: bytes | str, options: Options) -> Reading:
    if isinstance(content, str):
        data = content.lstrip("\ufeff").encode()
    else:
        data = sources.unpack(content)
        if data.startswith(columnar.PARQUET_MARK):
            return _read_parquet([columnar.ParquetPart(data)], options)
        if data.startswith(columnar.FEATHER_MARKS):
            return _to_table(columnar.read_feather(data), options)
        if sources.is_workbook(data):
            return _read_cells(lambda: (cells.workbook_rows(data, options.sheet), ""), options)
        data = sources.to_utf8(data, options.encoding)
    del content
    with suppress(OddFile):
        return _checked_table(*quick.read(data, options.decimal), options)
    return _read_cells(lambda: cells.text_rows(data.decode(), options.decimal), options)


@contextmanager
def _naming(path: Path) -> Iterator[None]:
    try:
        yield
    except (ValueError, TypeError) as error:
        message = reduce(lambda text, remedy: text.replace(remedy, ""), ONLY_FOR_FRAMES, str(error))
        message = re.sub(r"\bX\b(?!')", "the file", message)
        if cells.UNCOMPUTED in message:
            message += " To compute its formulas, open the workbook in a spreadsheet and save it."
        raise ValueError(f"{path}: {message}") from None
    except MemoryError as error:
        raise MemoryError(f"{path}: {out_of_memory(error)}") from None


def _read_folder(folder: Path, options: Options) -> dict[Path, Reading]:
    """Read a folder, whose Parquet files are parts of one table or each have assets of
    their own.
    """
    parts = {}
    for path in columnar.parquet_files(folder):
        with _naming(path):
            parts[path] = columnar.ParquetPart(path, path.relative_to(folder))
    in_order = [parts[path] for path in sorted(parts, key=columnar.order_of_parts)]
    filled = [part for part in in_order if part.n_rows] or in_order
    if all(set(part.columns) == set(filled[0].columns) for part in filled):
        # These warnings are true only if the files prove to be parts of one table.
        with _naming(folder), holding_warnings() as held:
            reading = _read_parquet(filled, options)
        if reading.table.is_long or not _interleave(filled, reading.table):
            for message, category in held:
                warn(message, category)
            return {folder: reading}
    readings = {}
    for path, part in parts.items():
        with _naming(path):
            readings[path] = _read_parquet([part], options._replace(fx=None))
    return readings


def _interleave(parts: Sequence[columnar.ParquetPart], table: PriceTable) -> bool:
    """Return whether the parts take turns in time.

    Ticks of one time may straddle two without that.
    """
    files = np.repeat(arange64(len(parts)), [part.n_rows for part in parts])
    return bool(np.count_nonzero(np.diff(table.rows.to_solved(files))) >= 2 * len(parts) - 1)


def read_tables(paths: Any, options: Options) -> dict[Path, Reading]:
    """Read each file, or each table of a folder."""
    given = sources.sources_of(paths)
    if not given:
        raise ValueError("There is no file to read. Pass a path, or a list of paths.")
    if len({source.path for source in given}) < len(given):
        names = listed(str(source.path) for source in given)
        raise ValueError(f"A file is named twice in {names}. Name each once.")
    options = options if len(given) == 1 else options._replace(fx=None)
    readings: dict[Path, Reading] = {}
    for source in given:
        if source.file is None and source.path.is_dir():
            readings |= _read_folder(source.path, options)
            continue
        with _naming(source.path):
            if source.starts_with(columnar.PARQUET_MARK):
                readings[source.path] = _read_parquet([columnar.ParquetPart(source.path)], options)
            else:
                readings[source.path] = _read_content(source.read(), options)
    return readings


def load(paths: Any, options: Options, screen: bool = True) -> Loaded:
    """Read and join files."""
    tables = {path: reading.table for path, reading in read_tables(paths, options).items()}
    for table in tables.values() if screen else ():
        warn_of_suspect_prices(table, [])
    return join(tables, (options.fx or {}).values() if len(tables) == 1 else ())


@public
def read_prices(
    path: File | Iterable[File],
    *,
    price_columns: Any = None,
    dayfirst: bool | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    bid_ask: Any = None,
    time_column: str | list[str] | None = None,
    symbol_column: str | None = None,
) -> pd.DataFrame:
    """Read prices from CSV, TSV (both also compressed), Parquet, Feather or .xlsx files.

    ``pd.read_csv`` leaves the order of the rows, the Volume column and "$1,234.50" to you, and
    says nothing when it guesses a date wrongly. This finds the header, the times and the price
    columns as the labeler does, and stops with the line and the remedy where a cell cannot be
    read or the file can be read in two ways.

    Parameters
    ----------
    path : path, open file, or list of them
        A folder stands for its Parquet files. Several files are joined on time, each asset named
        after its file. Files with the same symbols in successive periods are put end to end.
    price_columns : list, optional
        The columns to take, of each file. By default every numeric one; of open, high, low and
        close, the adjusted close or else the close. "Adj Open" is made where it is absent.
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
    time_column, symbol_column : str, optional
        The columns that say when a row is, and of which asset. Needed only where the table's
        structure does not show them. A time in parts is a list, such as ["Date", "Period"].

    Returns
    -------
    DataFrame
        A float column per asset, with NaN for missing quotes, indexed by time and oldest first.
        An asset with a bid and an ask has two: ``bid`` and ``ask``, or ``A_bid`` and ``A_ask``.

    See Also
    --------
    OptimalTradeLabeler : Label each row with what a trader with hindsight would hold.
    SuspectPricesWarning : Says where the prices look wrong.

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
    keys = time_column, symbol_column
    return load(
        path, Options(price_columns, dayfirst, decimal, encoding, sheet, bid_ask, *keys)
    ).flat()
