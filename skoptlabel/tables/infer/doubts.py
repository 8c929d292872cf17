"""Where the values speak against the layout that was taken. Nothing here changes a layout."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from skoptlabel._utils.arrays import arange64
from skoptlabel._utils.checks import SuspectPricesWarning, listed, name_of, warn
from skoptlabel.market.table import PriceTable
from skoptlabel.tables import times
from skoptlabel.tables.columns import KeyColumn, cost_columns, is_text, runs_one_way
from skoptlabel.tables.frames import SET_KEYS
from skoptlabel.tables.infer import moves
from skoptlabel.tables.infer.candidates import key_candidates, without
from skoptlabel.tables.infer.keys_by_behaviour import (
    earliest,
    may_be_periods,
    recurs,
    separates_prices,
)
from skoptlabel.tables.infer.moves import FEW_ROWS
from skoptlabel.tables.infer.symbol import is_grid
from skoptlabel.tables.layout import ReadOptions
from skoptlabel.tables.names import (
    CLOSES,
    is_adjustment_factor,
    is_identifier,
    may_adjust_the_close,
    meaning,
    speaks_of_adjustment,
    speaks_of_periods,
    words_of,
)
from skoptlabel.tables.pivot import ParsedKeys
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
    """Return the days of one series, where its time is a count that starts again with each."""
    if times.labels.dtype.kind not in "fiu" or runs_one_way(times.keys):
        return None
    clock = [column.position for column in candidates if str(column) == times.source]
    for column in candidates:
        if is_grid(times.keys, column) and may_be_periods(frame, column, [column.position, *clock]):
            return column
    return None


def _hidden_symbol(frame: pd.DataFrame, times: Times, columns: list[KeyColumn]) -> list[KeyColumn]:
    """Look for a symbol with several ticks at a time; or for its parts, as an expiry
    and a strike.
    """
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
    """Return a warning if the symbols may be the pieces of one series.

    ``pd.concat`` gives those the index that it gives several assets.
    """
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
    """Return whether a table has several rows per time, as a rule."""
    if times.surely_distinct:
        return False
    return _SEVERAL_PER_TIME * count_times(times.keys) <= len(times.keys)


def about_missed_keys(
    frame: pd.DataFrame, times: Times, candidates: list[KeyColumn], unlikely: list[KeyColumn]
) -> str | None:
    """Return any warning for a table whose times repeat, and in which no symbol was found."""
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
    """Return a warning if the prices of a table without times jump wherever a column changes."""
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
    """Return whether so many rows share their symbol and time that another column may tell them
    apart.
    """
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


# The numbers of the periods of a day, as of a power market's half hours, are no symbols or prices.

_FEWEST_PERIODS = 20  # steps from one to the next, in all
_MOST_SKIPPED = 0.05


def _counts_periods(times: Times, values: pd.Index | np.ndarray) -> bool:
    """Return whether numbers count the rows of each date, from 0 or 1."""
    if values.dtype.kind not in "fiu" or not _is_daily(times.labels):
        return False
    rows = earliest(times.keys)
    days, numbers = times.keys[rows], np.asarray(values[rows], float)
    order = np.lexsort((numbers, days))
    steps = np.diff(numbers[order])[np.diff(days[order]) == 0]
    is_counted = len(steps) >= _FEWEST_PERIODS and np.mean(steps != 1) < _MOST_SKIPPED
    return bool(is_counted and numbers.min() in (0, 1))


def _about_periods(times: Times, name: str, taken_as: str) -> str:
    return (
        f"Column {name!r} counts the rows of each date, as the number of an hour or a half hour "
        f"does, but would be taken as {taken_as}. If it is part of the time, pass "
        f"time_column={[times.columns[0].name, name]}."
    )


def about_periods_as_symbols(times: Times, symbol: KeyColumn) -> str | None:
    """Return a doubt if both the name and the numbers of a symbol are those of periods."""
    if speaks_of_periods(symbol.name) and _counts_periods(times, symbol.values):
        doubt = _about_periods(times, symbol.label, "the symbol")
        return f"{doubt} If not, name it in symbol_column."
    return None


def _refuse_periods_as_assets(table: PriceTable, times: Times) -> None:
    if not _is_daily(times.labels[:1]) or not times_repeat(times):
        return
    for asset in np.flatnonzero(table.prices[-1] % 1 == 0).tolist():
        if _counts_periods(times, table.rows.to_caller(table.prices[:, asset])):
            doubt = _about_periods(times, table.names[table.sources[asset]], "an asset")
            raise ValueError(f"{doubt} If not, name the assets in price_columns.")


# Warn of columns that were taken as assets, but are constants or dates.

# The quotes that it takes to call a column constant. A frame is often a short slice of a history,
# through which a price may well stand still.
_FEWEST_STILL_IN_FILE, _FEWEST_STILL_IN_FRAME = 4, 20

_SPOT_CHECKS = 16  # this many rows, spread over a column, nearly always show that it varies


def _constant_columns(prices: np.ndarray, fewest_quotes: int) -> list[int]:
    spots = prices[:: len(prices) // _SPOT_CHECKS + 1]
    constant = []
    for column in np.flatnonzero(~(np.fmin.reduce(spots) < np.fmax.reduce(spots))).tolist():
        quotes = moves.known(prices[:, column])
        if len(quotes) >= fewest_quotes and (quotes == quotes[0]).all():
            constant.append(column)
    return constant


def _warn_of_constant_assets(table: PriceTable, is_file: bool) -> None:
    fewest_quotes = _FEWEST_STILL_IN_FILE if is_file else _FEWEST_STILL_IN_FRAME
    constant = _constant_columns(table.prices, fewest_quotes)
    if 0 < len(constant) < len(table.assets):
        first, *others = (table.assets[column] for column in constant)
        value = moves.known(table.prices[:, constant[0]])[0]
        more = f" The same goes for {listed(others)}." if others else ""
        warn(
            f"Column {first!r} is {value:g} at every row, as a nominal or a lot size is, but it is "
            "taken as an asset, and so counts in the codes of the labels. Name the assets in "
            f"price_columns.{more}",
            SuspectPricesWarning,
        )


def _warn_of_dates_as_assets(table: PriceTable) -> None:
    first_row = table.prices[0]
    for column in np.flatnonzero((first_row >= times.LEAST) & (first_row % 1 == 0)).tolist():
        name = table.names[table.sources[column]]
        numbers = moves.known(table.prices[:, column])
        is_constant = len(numbers) > 1 and (numbers == numbers[0]).all()
        if meaning(name).field or (is_constant and table.timed):  # so it is not the missing time
            continue
        if times.may_be_dates_in_order(numbers):
            warn(
                f"Column {name!r} is taken as an asset, but its numbers, such as {numbers[0]:.0f}, "
                "may be dates without separators. If it is the time, name it in time_column. "
                "Otherwise name the assets in price_columns.",
                SuspectPricesWarning,
            )


def check_for_false_assets(table: PriceTable, keys: ParsedKeys, options: ReadOptions) -> None:
    """Look for counters, constants and dates among a wide table's assets, unless they are named."""
    if table.assets and not table.is_long and options.wanted is None and options.bid_ask is None:
        if keys.times is not None:
            _refuse_periods_as_assets(table, keys.times)
        _warn_of_constant_assets(table, is_file=options.file is not None)
        _warn_of_dates_as_assets(table)


# Warn where a close was taken beside a column that may adjust it for dividends and splits.
#
# Such a column is called a *rival*, and is found by its name. Its values can only hold the warning
# back, where they show that it does not matter. They never change which column is taken.

_LEAST_CHANGE = 1e-4  # of a logarithm; less is rounding
_MOST_OPPOSED = 0.1  # opposite moves for each one alike; dividends and splits are far fewer


def _symbol_of_each_row(table: PriceTable) -> np.ndarray:
    if table.is_long:
        return table.asset_of_each_row()
    return np.zeros(len(table.rows.index), np.int32)


def _changes_within_a_symbol(values: np.ndarray, symbols: np.ndarray) -> bool:
    """Return whether a value changes within a symbol.

    Rows without a value do not count, nor do those of a symbol that is no asset.
    """
    counts = ~np.isnan(values) & (symbols >= 0)
    values, symbols = values[counts], symbols[counts]
    one_of_each = np.empty(symbols.max(initial=0) + 1)
    one_of_each[symbols] = values
    return bool((np.abs(values - one_of_each[symbols]) > _LEAST_CHANGE).any())


def _go_the_same_way(logs: np.ndarray) -> bool:
    """Return whether two columns rise and fall together.

    An adjusted close does so with the raw one, except at a dividend or a split.
    """
    products = np.diff(logs).prod(axis=0)
    n_alike, n_opposed = np.count_nonzero(products > 0), np.count_nonzero(products < 0)
    return bool(n_opposed <= 1 + _MOST_OPPOSED * n_alike)


def _would_change_the_close(frame: pd.DataFrame, table: PriceTable, close: int, other: int) -> bool:
    """Return whether another column would adjust the close.

    A copy of the close would not, also in another unit, and nor would a factor that never changes.
    """
    log_closes, log_others = moves.sample_of(frame, slice(None), [close, other])
    symbols = _symbol_of_each_row(table)
    # A factor may be filled in only at the splits. Then it is no copy, and its gaps stand for 1.
    is_mostly_empty = np.isnan(log_others).sum() > np.isnan(log_closes).sum() + len(symbols) / 2
    if not (is_mostly_empty or _changes_within_a_symbol(log_others - log_closes, symbols)):
        return False
    log_factors = np.where(np.isnan(log_closes), np.nan, np.nan_to_num(log_others))
    return _changes_within_a_symbol(log_factors, symbols)


def _rivals_left_out(table: PriceTable) -> Iterator[tuple[int, int]]:
    """Yield pairs of a raw close and a rival that is no asset.

    Among several, it must name the ticker.
    """
    names = table.names
    others = {i: words_of(names[i]) for i in table.unused if may_adjust_the_close(names[i])}
    closes = table.sources[: 1 if table.is_long else len(table.assets)] if others else []
    for asset, close in zip(table.assets, closes, strict=False):
        if not speaks_of_adjustment(names[close]) and meaning(names[close]).field != "adjusted":
            ticker = words_of(asset) if len(closes) > 1 else set()
            yield from ((close, other) for other, words in others.items() if ticker <= words)


def _rivals_among_assets(table: PriceTable) -> Iterator[tuple[int, int]]:
    """Yield pairs of a close and a rival that were both taken as assets, as A_close and
    A_close_fixed.
    """
    names, taken = table.names, table.sources[: len(table.assets)]
    others = [column for column in taken if may_adjust_the_close(names[column])]
    by_words = {words_of(names[column]): column for column in taken} if others else {}
    for other in others:
        if is_adjustment_factor(names[other]):  # it is no asset, so any other serves as its close
            yield from ((close, other) for close in taken[:2] if close != other)
        # The rival's name is that of the close with one more word. CL_2_close is another contract.
        words = words_of(names[other])
        shorter = (words - {word} for word in words if len(word) > 1 and not word.isdigit())
        yield from ((by_words[one], other) for one in shorter if one in by_words)


def _is_price_guessed(table: PriceTable, options: ReadOptions) -> bool:
    """Return whether we chose the column of each asset's price. The user may have named tickers."""
    if not table.assets or options.bid_ask is not None:
        return False
    keys = {name_of(key) for key in options.wanted or []}
    return keys <= set(table.assets) and not keys & set(table.names)


def warn_of_raw_closes(frame: pd.DataFrame, table: PriceTable, options: ReadOptions) -> None:
    """Warn of the first rival that matters, unless the user has named the column of the prices."""
    if not _is_price_guessed(table, options):
        return
    names = table.names
    rivals = list(_rivals_left_out(table))
    if not table.is_long and frame.columns.nlevels == 1:
        rivals += _rivals_among_assets(table)
    if not rivals:
        return
    sample_rows = moves.rows_to_sample(_symbol_of_each_row(table), table.time_of_each_row())
    for close, other in rivals:
        is_second_close = not speaks_of_adjustment(names[other])
        if is_second_close and not _go_the_same_way(
            moves.sample_of(frame, sample_rows, [close, other])
        ):
            continue  # a feature that is named after the close, such as its moving average
        if _would_change_the_close(frame, table, close, other):
            warn(
                f"The prices are taken from {names[close]!r}, but {names[other]!r} may be the "
                "adjusted close, or a factor that adjusts it. In raw prices, dividends are lost "
                "and splits count as moves. Name the right column in price_columns; a factor has "
                "to be applied to the prices first.",
                SuspectPricesWarning,
            )
            return


# Warn where a close was taken that stands still, as the day before's does in a broker's ticks.

_LIVELIER = 10  # the other price takes on a new value this many times as often as the close

# A size or a volume is seldom at the level of the close in nearly all rows.
_SAME_LEVEL, _NEARLY_ALL = 0.7, 0.9  # in logarithms, which is a factor of 2; a share of the rows


def _is_stale_beside(closes: np.ndarray, others: np.ndarray) -> bool:
    """Return whether log prices stand still, while others at their level keep moving."""
    both = ~np.isnan(closes + others)
    closes, others = closes[both], others[both]
    n_stale, n_live = np.count_nonzero(np.diff(closes)), np.count_nonzero(np.diff(others))
    is_far_livelier = n_live >= _LIVELIER * (n_stale + 1)
    return bool(is_far_livelier and np.mean(np.abs(others - closes) < _SAME_LEVEL) > _NEARLY_ALL)


def _live_rivals(table: PriceTable) -> list[tuple[int, int]]:
    """Return pairs of a close that was taken and another price of its asset, bids and asks last."""
    words = {column: meaning(table.names[column]) for column in table.unused}
    others = [column for column, word in words.items() if word.field in ("last", "price")]
    others += [column for column, word in words.items() if word.field == "quote"]
    if not others:
        return []
    sources = table.sources[: 1 if table.is_long else len(table.assets)]
    closes = [column for column in sources if meaning(table.names[column]).field in CLOSES]
    if len(sources) == 1:  # with one price, all other columns are about its asset
        return [(close, other) for close in closes for other in others]
    by_owner = {meaning(table.names[close]).owner: close for close in closes}
    return [(by_owner[words[i].owner], i) for i in others if words[i].owner in by_owner]


def warn_of_stale_closes(frame: pd.DataFrame, table: PriceTable, options: ReadOptions) -> None:
    """Warn of the first such close, unless the user has named the column of the prices."""
    if not _is_price_guessed(table, options):
        return
    names, pairs = table.names, _live_rivals(table)
    if not pairs:
        return
    sample_rows = moves.rows_to_sample(_symbol_of_each_row(table), table.time_of_each_row())
    for close, other in pairs:
        if _is_stale_beside(*moves.sample_of(frame, sample_rows, [close, other])):
            warn(
                f"The prices are taken from {names[close]!r}, which seldom or never moves, while "
                f"{names[other]!r} does. It may be the close of the day before. Name the right "
                "column in price_columns, or a bid and an ask in bid_ask.",
                SuspectPricesWarning,
            )
            return
