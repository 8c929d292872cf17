"""With --long: a long file is labelled in its own rows, and no symbol gets a column."""

from pathlib import Path
from typing import Any

import pandas as pd

from skoptlabel.cli.inputs import labeler_parameters
from skoptlabel.files.joining import source_line
from skoptlabel.files.read import Options, read_tables
from skoptlabel.labeler import OptimalTradeLabeler
from skoptlabel.market.table import PriceTable
from skoptlabel.tables.beside import beside
from skoptlabel.tables.columns import column_names
from skoptlabel.tables.frames import LINE
from skoptlabel.tables.key_columns import named_column
from skoptlabel.tables.layout import TimeKind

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
    """Whether the order of the rows rests on a further column, which their times leave out."""
    return table.rows.coarse or any(part.kind is TimeKind.DATE for part in table.layout.time[1:])


def _labeler(
    given: dict[str, Any], table: PriceTable, time_columns: list[str]
) -> OptimalTradeLabeler:
    """The labeler of the flags. It is told the keys and the prices that the reading found."""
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
    """Like `Input`, but `X` has the rows of the file, and so do the results."""

    def __init__(self, given: dict[str, Any], options: Options) -> None:
        path, table, frame = _read_long_table(given["files"], options)
        self.sources, self.times = [source_line(path, table)], table.rows.times
        self.assets, self._wide_rows = table.assets, table.time_of_each_row()

        # A text file's times are given as they were understood. Other files have typed columns,
        # which a join must find as they are.
        time_parts, is_text = [part.name for part in table.layout.time], frame.index.name == LINE
        time = {time_parts[0]: self.times[self._wide_rows]}
        symbol = _columns(frame, [table.layout.symbol])
        keys = (time if is_text else _columns(frame, time_parts)) | symbol
        self._keys = pd.DataFrame(keys, copy=False)

        names = [*(table.names[column] for column in table.sources), *options.costs]
        names += [] if options.universe is None else [options.universe]
        values = {name: frame.iloc[:, table.names.index(name)].array for name in names}
        if _is_ordered_by_more(table):
            time[_ORDER] = self._wide_rows
        self.X = pd.DataFrame(time | symbol | values, frame.index if is_text else None, copy=False)
        self.labeler, self._time = _labeler(given, table, list(time)), time_parts[0]

    def laid_out(self, labels: pd.DataFrame, output: str | None = None) -> pd.DataFrame:
        """With a row for each row of the file. A label for a whole time is repeated."""
        is_by_time = labels.index.name == self._time
        return (labels.take(self._wide_rows) if is_by_time else labels).reset_index(drop=True)

    def with_keys(self, labels: pd.DataFrame) -> pd.DataFrame:
        """Put the columns of the time and the symbol before the result of `laid_out`."""
        renamed = {name: f"_{name}" for name in self._keys if name in labels}
        return beside(self._keys.rename(columns=renamed), labels)
