"""Where the prices speak against the keys that were taken. Nothing here changes a layout."""

import numpy as np
import pandas as pd

from skoptlabel._utils.arrays import arange64
from skoptlabel._utils.checks import listed
from skoptlabel.market.table import PriceTable
from skoptlabel.tables.columns import cost_columns
from skoptlabel.tables.frames import SET_KEYS
from skoptlabel.tables.infer.candidates import key_candidates, without
from skoptlabel.tables.infer.moves import FEW_ROWS
from skoptlabel.tables.infer.symbol import is_grid
from skoptlabel.tables.infer.symbol_by_behaviour import (
    earliest,
    may_be_periods,
    recurs,
    separates_prices,
)
from skoptlabel.tables.key_columns import KeyColumn, is_text, runs_one_way
from skoptlabel.tables.names import is_identifier, meaning
from skoptlabel.tables.options import ReadOptions
from skoptlabel.tables.row_keys import ParsedKeys
from skoptlabel.tables.times import Times, count_times

IF_A_PANEL = f"If they are a panel:{SET_KEYS}"

_SEVERAL_PER_TIME = 1.2  # on average; fewer rows or values at a time are the odd duplicate
_FEWEST_ROWS_PER_ASSET = 10  # shorter runs of one value are a feature, not a stacked asset

# Real ticks of two venues seldom share a time, so more repeats than this share are no ticks.
_MOST_SIMULTANEOUS = 1 / 3
_FEWEST_ROWS_PER_CODE = 4  # a number with more different values is a measurement


def _period_column(
    frame: pd.DataFrame, times: Times, candidates: list[KeyColumn]
) -> KeyColumn | None:
    """The days of one series, where its time is a count that starts again with each."""
    if times.labels.dtype.kind not in "fiu" or runs_one_way(times.keys):
        return None
    clock = [column.position for column in candidates if str(column) == times.source]
    for column in candidates:
        if is_grid(times.keys, column) and may_be_periods(frame, column, [column.position, *clock]):
            return column
    return None


def _hidden_symbol(frame: pd.DataFrame, times: Times, columns: list[KeyColumn]) -> list[KeyColumn]:
    """A symbol with several ticks at a time; or its parts, as an expiry and a strike are."""
    rows = earliest(times.keys)
    frame, keys = frame.iloc[rows], times.keys[rows]
    when, distinct = pd.factorize(keys)
    parts, joint_codes = [], np.zeros(len(rows), np.int64)
    for column in columns:
        codes, values = pd.factorize(column.values[rows], use_na_sentinel=False)
        per_time = len(pd.unique(when * len(values) + codes)) / len(distinct)
        if per_time > _SEVERAL_PER_TIME and len(values) <= 2 * len(rows) / len(distinct):
            parts.append(column._replace(values=pd.Index(codes)))
            joint_codes = pd.factorize(joint_codes * len(values) + codes)[0]
    joint = KeyColumn("", pd.Index(joint_codes), None, "")
    skipped = [column.position for column in parts]
    is_key = len(parts) > 1 and is_grid(keys, joint) and recurs(keys, joint, or_spreads=False)
    if is_key and separates_prices(frame, keys, joint, skipped, dated=True):
        return parts
    for column in parts:
        if separates_prices(frame, keys, column, skipped, dated=True, clearly=True):
            return [column]
    return []


def about_pieces(frame: pd.DataFrame, time: KeyColumn, symbol: KeyColumn) -> str | None:
    """``pd.concat`` gives the pieces of one series the index that it gives several assets."""
    is_plain = not time.name and time.values.dtype.kind == "i" and not is_identifier(symbol.name)
    if is_plain and len(frame) >= FEW_ROWS and may_be_periods(frame, symbol, ()):
        return (
            "The index of X is taken as its times and symbols, but each symbol's prices begin "
            "where those of the last have ended. If they are one series, pass "
            f"X.reset_index(drop=True). If not, pass time_column={time.label!r}, "
            f"symbol_column={symbol.label!r}."
        )
    return None


def times_repeat(times: Times) -> bool:
    """Whether a table has several rows per time, as a rule."""
    if times.surely_distinct:
        return False
    return _SEVERAL_PER_TIME * count_times(times.keys) <= len(times.keys)


def about_missed_keys(
    frame: pd.DataFrame, times: Times, candidates: list[KeyColumn], unlikely: list[KeyColumn]
) -> str | None:
    """For a table whose times repeat, and in which no symbol was found."""
    if period := _period_column(frame, times, candidates):
        return (
            f"The time in {times.source} starts again with each value of {period}, while the "
            "prices run on. The rows are sorted by that time alone. If they are one series, "
            f"replace it with a time that goes on rising. {IF_A_PANEL}"
        )
    columns = {str(one): one for one in (*candidates, *unlikely) if str(one) != times.source}
    if columns and (parts := _hidden_symbol(frame, times, list(columns.values()))):
        joining = " Join those columns to make the symbol." if len(parts) > 1 else ""
        return (
            "The rows are taken as the ticks of one series, but their prices differ by "
            f"{listed(column.name for column in parts)} as by a symbol. {IF_A_PANEL}{joining}"
        )
    return None


def about_stacked_assets(frame: pd.DataFrame, candidates: list[KeyColumn]) -> str | None:
    """For a table without times, whose prices jump wherever a column takes its next value."""
    for column in candidates:
        if meaning(column.name).field is not None or column.values.hasnans:
            continue
        n_runs = 1 + np.count_nonzero(column.values[1:] != column.values[:-1])
        if not 1 < n_runs <= len(frame) / _FEWEST_ROWS_PER_ASSET:
            continue
        rows, skipped = arange64(len(frame)), [column.position]
        if column.values.nunique() == n_runs and separates_prices(
            frame, rows, column, skipped, dated=True, clearly=True
        ):
            return (
                f"X has no times, so its rows are taken as one series, but its prices jump with "
                f"each new value of {column}, as by a symbol. If they are one series, leave that "
                f"column out. {IF_A_PANEL}"
            )
    return None


def _is_daily(times: pd.Index) -> bool:
    return isinstance(times, pd.DatetimeIndex) and times.is_normalized


def are_doubtful_ticks(times: pd.Index, n_repeated: int, n_rows: int) -> bool:
    """Whether so many rows share their symbol and time that another column may tell them apart."""
    return n_repeated > 0 and (_is_daily(times) or n_repeated > _MOST_SIMULTANEOUS * n_rows)


def check_ticks(
    frame: pd.DataFrame, table: PriceTable, keys: ParsedKeys, options: ReadOptions
) -> None:
    """Refuse rows of one symbol and time that are of different things, and so are no ticks."""
    pivot = keys.pivot
    if pivot is None or pivot.tick_times is None or table.rows.cells is None:
        return
    cells = pd.DataFrame({"time": pivot.tick_times, "symbol": pivot.columns})
    cells = cells[table.rows.cells.assets >= 0]
    repeated = cells[cells.duplicated(keep=False)]
    if not are_doubtful_ticks(pivot.times, len(repeated), len(cells)):
        return
    is_daily, quotes = _is_daily(pivot.times), set(table.sources)
    for name in options.term_columns:
        quotes.update(cost_columns(frame, table.names, name).values())
    for column in without(key_candidates(frame, table.names, quotes), keys.symbols):
        n_values, is_field = column.values.nunique(), meaning(column.name).field is not None
        is_code = is_daily and not is_field and n_values <= len(frame) / _FEWEST_ROWS_PER_CODE
        if not (1 < n_values < len(frame) and (is_text(column.values) or is_code)):
            continue
        values = column.values[repeated.index]
        if not repeated.assign(value=values).duplicated().any():
            first = repeated["symbol"].iloc[0]
            raise ValueError(
                f"{pivot.symbols[first]!r} has several rows at one time, which {column} tells "
                f"apart ({listed(values[repeated['symbol'] == first].unique(), 3)}), so they "
                "are not ticks. Keep one value of that column, add it to the symbol, or name "
                "only other symbols in price_columns. If the keys are other columns:" + SET_KEYS
            )
