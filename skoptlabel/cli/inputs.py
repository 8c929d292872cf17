"""From what the files held to the labeler and its table, and from its labels back to the files."""

from collections.abc import Collection
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from skoptlabel.files.joining import ASK, BID, MEMBER, PRICE, Loaded, source_line
from skoptlabel.files.read import Options, read_tables
from skoptlabel.labeler import OptimalTradeLabeler
from skoptlabel.market.building import only_these_cells, warn_of_absences
from skoptlabel.market.table import PriceTable
from skoptlabel.solution.target import scale_weights, target_columns
from skoptlabel.tables.columns import column_names, named_column
from skoptlabel.tables.frames import LINE, beside
from skoptlabel.tables.layout import ReadOptions, TimeKind
from skoptlabel.tables.load import load_table
from skoptlabel.tables.suspects import warn_of_suspect_prices


class Input:
    """The labeler of the given flags, and the prices of the files with a column for each asset.

    In a long file, a delay and a break count each asset's own rows. Such a table is labelled as a
    long one, and only its results are written with a row per time.
    """

    def __init__(self, given: dict[str, Any], loaded: Loaded, swept: Collection[str]) -> None:
        self._loaded, frame = loaded, loaded.frame
        self.sources, self.times = loaded.sources, frame.index
        rates = given.get("fx", {}).values()
        self.assets = [ticker for ticker in loaded.tickers if ticker not in rates]
        parameters = labeler_parameters(given, frame.index)
        parameters["price_columns"] = self.assets
        if "universe" in parameters:
            parameters["universe"] = MEMBER
        counts_rows = "delay" in swept or given.get("delay") or given.get("max_gap")
        has_own_rows = given.get("per_asset") and not (
            given.get("max_positions") or "max_positions" in swept
        )
        self._is_long = False
        if (cells := loaded.cells) and has_own_rows and counts_rows:
            self._is_long = True
            order = np.lexsort((cells.rows, cells.assets))  # by asset, and then oldest first
            order = order[cells.assets[order] >= 0]  # without the symbols that are not assets
            self._rows, self._tickers = cells.rows[order], cells.assets[order]
        if set(frame.columns.unique(1)) == {PRICE}:
            self._X, parameters["bid_ask"] = loaded.flat(), None
        else:
            quoted = [ticker for ticker, field in frame.columns if field == BID]
            self._X = frame
            parameters["bid_ask"] = {t: ((t, BID), (t, ASK)) for t in quoted} or None
        self.labeler = OptimalTradeLabeler(**parameters)

    def with_keys(self, labels: pd.DataFrame) -> pd.DataFrame:
        """Make the times of the result of `laid_out` its first column."""
        name = labels.index.name or ("row" if isinstance(labels.index, pd.RangeIndex) else "time")
        table = labels.rename_axis(f"_{name}" if name in labels.columns else name).reset_index()
        table.attrs = {}  # Parquet would store them
        return table

    def read(self, options: ReadOptions) -> PriceTable:
        """Return the table to label."""
        if not self._is_long:
            return load_table(self._X, options)
        # Suspect prices are looked for below, once each asset has only its own rows.
        wide = load_table(self._X, options._replace(screen=False))
        table = only_these_cells(wide, self._rows, self._tickers)
        if options.universe is not None:
            warn_of_absences(self._rows, self._tickers)
        warn_of_suspect_prices(table, list(options.fx.values()), options.max_gap)
        return table

    def laid_out(self, labels: pd.DataFrame, output: str | None = None) -> pd.DataFrame:
        """Return the labeler's result with a row per time and a column per asset.

        `output` says what the values are; by default, it is the labeler's.
        """
        if not self._is_long:
            return labels
        output, columns = output or self.labeler.output, {}
        if output == "target":
            return self._widened_target(labels)
        for name in labels:
            point, _, side = name.rpartition(" ")
            for position, asset in enumerate(self.assets):
                own = self._tickers == position
                title = f"label_{asset}" if output in ("holding", "name", "settled_at") else asset
                title = f"short {title}" if side == "short" else title
                values = labels[name][own].set_axis(self._rows[own])
                columns[f"{point} {title}".lstrip()] = self._at_every_row(values, output)
        return pd.DataFrame(columns).set_axis(self._loaded.frame.index)

    def _widened_target(self, target: pd.DataFrame) -> pd.DataFrame:
        """Pivot a long target, and scale each asset's weights on their own, as in a wide table."""
        sides, index = ["", "short "][: 1 + self.labeler.allow_short], self._loaded.frame.index
        titles = target_columns([side + asset for asset in self.assets for side in sides])
        columns, n_per_point = {}, 2 * len(sides)
        for first in range(0, target.shape[1], n_per_point):
            point = target.columns[first].rpartition(" ")[0]
            parts = [target.iloc[:, first + i].to_numpy() for i in range(n_per_point)]
            for title, (position, part) in zip(
                titles, product(range(len(self.assets)), parts), strict=True
            ):
                values, own = np.zeros(len(index), part.dtype), self._tickers == position
                values[self._rows[own]] = part[own]
                if title.startswith("weight"):
                    scale_weights(values)
                columns[f"{point} {title}".lstrip()] = values
        return pd.DataFrame(columns, index)

    def _at_every_row(self, values: pd.Series, output: str) -> pd.Series:
        """Fill in the rows between an asset's own, at which it holds what it held."""
        every_row = pd.RangeIndex(len(self._loaded.frame))
        if output in ("advantage", "settled_at"):
            return values.reindex(every_row)
        if output == "action":
            return values.reindex(every_row, fill_value=0)
        empty = self.labeler.base_currency if output == "name" else 0
        return values.reindex(every_row, method="ffill", fill_value=empty)


def labeler_parameters(given: dict[str, Any], index: pd.Index) -> dict[str, Any]:
    """Return the labeler's parameters that the flags give, for a table with these times."""
    parameters = {name: given[name] for name in OptimalTradeLabeler().get_params() if name in given}
    for name in ("time_column", "symbol_column"):  # the reading of the files has used these
        parameters.pop(name, None)
    for name in parameters.keys() & {"trade_at", "diversify_at"}:
        if name == "diversify_at" and parameters[name] in (["always"], ["start"]):
            parameters[name] = parameters[name][0]
        elif index.dtype.kind in "iu":
            parameters[name] = [int(row) if row.isdigit() else row for row in parameters[name]]
    return parameters


# With --long: a long file is labelled in its own rows, and no symbol gets a column.

_ORDER = "<order>"


def _read_long_table(files: list[Path], options: Options) -> tuple[Path, PriceTable, pd.DataFrame]:
    (path, (table, frame)), *others = read_tables(files, options).items()
    if others:
        raise ValueError(
            "--long takes one table: a file, or a folder of Parquet files that have the same "
            "columns. Put the rows in one, or label each file on its own."
        )
    if frame is None or not table.is_long:
        raise ValueError(
            f"--long needs a row for each time and symbol, but {path} seems to have no symbols. "
            "Name their column in --symbol-column, or leave out --long."
        )
    return path, table, frame


def _columns(frame: pd.DataFrame, labels: list[str]) -> dict[str, pd.Index]:
    names = column_names(frame)
    return {label: named_column(frame, names, "--long", label).values for label in labels}


def _is_ordered_by_more(table: PriceTable) -> bool:
    """Return whether the order of the rows rests on a further column, which their times
    leave out.
    """
    return table.rows.coarse or any(part.kind is TimeKind.DATE for part in table.layout.time[1:])


def _labeler(
    given: dict[str, Any], table: PriceTable, time_columns: list[str]
) -> OptimalTradeLabeler:
    """Return the labeler of the flags.

    It is told the keys and the prices that the reading found.
    """
    parameters = labeler_parameters(given, table.rows.times)
    parameters |= {"time_column": time_columns, "symbol_column": table.layout.symbol}
    quotes = [table.names[column] for column in table.sources]
    names_symbols = not set(given.get("price_columns", ())) <= set(table.names)
    symbols = table.assets if names_symbols else []
    if len(quotes) == 2:
        parameters |= {"bid_ask": tuple(quotes), "price_columns": symbols or None}
    else:
        parameters |= {"bid_ask": None, "price_columns": quotes + symbols}
    return OptimalTradeLabeler(**parameters)


class LongInput:
    """The labeler and its table under --long, where the results have the rows of the file."""

    def __init__(self, given: dict[str, Any], options: Options) -> None:
        path, table, frame = _read_long_table(given["files"], options)
        self.sources, self.times = [source_line(path, table)], table.rows.times
        self.assets, self._wide_rows = table.assets, table.time_of_each_row()

        # A text file's times are given as they were understood. Other files have typed columns,
        # which a join must find as they are.
        time_parts, is_text = [part.name for part in table.layout.time], frame.index.name == LINE
        self._time = self.times.name or time_parts[0]  # a year, a month and a day make a "date"
        time = {self._time: self.times[self._wide_rows]}
        symbol = _columns(frame, [table.layout.symbol])
        keys = (time if is_text else _columns(frame, time_parts)) | symbol
        self._keys = pd.DataFrame(keys, copy=False)

        names = [*(table.names[column] for column in table.sources), *options.costs]
        names += [] if options.universe is None else [options.universe]
        values = {name: frame.iloc[:, table.names.index(name)].array for name in names}
        if _is_ordered_by_more(table):
            time[_ORDER] = self._wide_rows
        self._X = pd.DataFrame(time | symbol | values, frame.index if is_text else None, copy=False)
        self.labeler = _labeler(given, table, list(time))

    def read(self, options: ReadOptions) -> PriceTable:
        """Return the table to label."""
        return load_table(self._X, options)

    def laid_out(self, labels: pd.DataFrame, output: str | None = None) -> pd.DataFrame:
        """Return the labeler's result with a row for each row of the file.

        A label for a whole time is repeated.
        """
        is_by_time = labels.index.name == self._time
        return (labels.take(self._wide_rows) if is_by_time else labels).reset_index(drop=True)

    def with_keys(self, labels: pd.DataFrame) -> pd.DataFrame:
        """Put the columns of the time and the symbol before the result of `laid_out`."""
        renamed = {name: f"_{name}" for name in self._keys if name in labels}
        return beside(self._keys.rename(columns=renamed), labels)
