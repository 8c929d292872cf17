"""The last resort for the symbol: a column of numbers or dates under a name that says nothing.

It is the symbol if its values recur from time to time, once each, and prices move less within
one value than between two.
"""

from collections.abc import Collection, Iterator
from itertools import chain
from numbers import Number

import numpy as np
import pandas as pd

from skoptlabel.tables.infer import moves
from skoptlabel.tables.infer.candidates import holds_whole_floats
from skoptlabel.tables.infer.symbol import MOST_TIMES, SAMPLE, is_grid, may_name_things
from skoptlabel.tables.infer.time_kinds import kind_of
from skoptlabel.tables.key_columns import KeyColumn, is_text, of_column, runs_one_way
from skoptlabel.tables.layout import TimeKind
from skoptlabel.tables.names import CLOSES, is_identifier, meaning
from skoptlabel.tables.times import Times, count_times, time_ranks

# A panel may have thousands of symbols, so these samples are larger, to span several times.
_EARLIEST_ROWS = 10 * SAMPLE
_LEADING_ROWS = 20 * SAMPLE
_MANY_SYMBOLS = 100  # from here on, a sample takes some of the symbols, to follow each for longer

# Symbols that seldom trade need not be back at the next time. They then show by being spread, at
# one time, over this share of all values, where the ticks of a price lie close together.
_LEAST_SPREAD = 0.2
_FEWEST_ROWS_PER_VALUE = 5  # to judge that spread by

# A price is one series if its moves are this small against its range (see `moves.roughness`).
# Interleaved assets give at least 12 / (rows per time), even when sorted by price.
_SMOOTH = 0.05
_MOST_ROWS_PER_TIME = 20


def earliest(keys: np.ndarray) -> np.ndarray:
    """All rows of the first times, enough to judge a table by."""
    last = min(len(keys), _EARLIEST_ROWS) - 1
    return np.flatnonzero(keys <= np.partition(keys, last)[last])


def recurs(keys: np.ndarray, column: KeyColumn, or_spreads: bool = True) -> bool:
    """Whether values come back at the next time, or lie far apart at one. A price's do neither."""
    rows = earliest(keys)
    when, values = time_ranks(keys[rows]), pd.factorize(column.values[rows], sort=True)[0]
    stride = values.max() + 2
    cells = when * stride + values
    was_there_before = np.isin(cells - stride, cells)[when > 0]
    if was_there_before.sum() > len(was_there_before) / 2:
        return True
    if not or_spreads or len(rows) < _FEWEST_ROWS_PER_VALUE * values.max():
        return False
    spans = pd.Series(values).groupby(when).agg(["min", "max"]).diff(axis=1)["max"]
    return bool(spans[spans > 0].mean() > _LEAST_SPREAD * values.max())


def _likely_prices(
    frame: pd.DataFrame, rows: np.ndarray | slice, skipped: Collection[int | None]
) -> np.ndarray:
    """A sample of the columns that are named as prices, or else of all that are numbers."""
    numeric = [
        i
        for i, dtype in enumerate(frame.dtypes)
        if i not in skipped and (dtype.kind in "fiu" or isinstance(frame.iat[0, i], Number))
    ]
    named = [i for i in numeric if meaning(str(frame.columns[i])).field in (*CLOSES, "quote")]
    return moves.sample_of(frame, rows, (named or numeric)[: moves.MOST_COLUMNS])


def separates_prices(
    frame: pd.DataFrame,
    keys: np.ndarray,
    column: KeyColumn,
    skipped: Collection[int | None],
    dated: bool = False,
    clearly: bool = False,
) -> bool:
    """Whether prices move less from a value's row to its next than to the table's next row."""
    codes = pd.factorize(column.values)[0]
    every = len(codes) // _LEADING_ROWS + 1 if codes.max() >= _MANY_SYMBOLS else 1
    rows = np.flatnonzero(codes % every == 0)
    rows = rows[np.argsort(keys[rows], kind="stable")][:SAMPLE]
    sample = _likely_prices(frame, rows, skipped)
    return moves.are_separate(sample, codes[rows], keys[rows], dated, clearly)


def may_be_periods(frame: pd.DataFrame, column: KeyColumn, skipped: Collection[int | None]) -> bool:
    """Whether the rows, as they lie, could be one series that `column` cuts into weeks or days."""
    rows = slice(_LEADING_ROWS)
    codes = pd.factorize(column.values[rows])[0]
    return moves.runs_on(_likely_prices(frame, rows, skipped), codes)


def is_plainly_one_series(frame: pd.DataFrame, times: Times, prices: list[int]) -> bool:
    """A quick look at the first rows, which spares ticks the search for a symbol."""
    keys = times.keys[:SAMPLE]
    if len(keys) < SAMPLE or not runs_one_way(keys, SAMPLE // _MOST_ROWS_PER_TIME):
        return False
    return moves.roughness(moves.sample_of(frame, slice(SAMPLE), prices[:1])[0]) < _SMOOTH


def unlikely_symbols(
    frame: pd.DataFrame,
    names: list[str],
    times: Times,
    candidates: list[KeyColumn],
    quotes: Collection[int | None],
) -> Iterator[KeyColumn]:
    """Other dates, as of expiry; and other floats that are whole, or as few as strikes are."""
    if len(names) < 2 or (n_times := count_times(times.keys)) > MOST_TIMES * len(frame):
        return
    for column in candidates:
        if str(column) != times.source and kind_of(column) is TimeKind.DATE:
            yield column
    seen = {column.position for column in candidates}.union(quotes)
    most_values = 2 * len(frame) // n_times  # twice the rows of a time
    for position, (name, dtype) in enumerate(zip(names, frame.dtypes, strict=True)):
        if position not in seen and dtype.kind == "f":
            column = of_column(frame, name, position)
            if holds_whole_floats(frame, position) or _has_few_values(column, most_values):
                yield column


def _has_few_values(column: KeyColumn, most: int) -> bool:
    head = column.values[: max(2 * most, SAMPLE)]  # rules out most floats without a whole pass
    return head.nunique() <= most and column.values.nunique() <= most


def _may_be_ranks(column: KeyColumn) -> bool:
    """Each day's ranks separate the prices too, so such a column is tried after the others."""
    return column.values.dtype.kind in "fiu" and bool((column.values <= 1).any())


def find_symbol_by_behaviour(
    frame: pd.DataFrame,
    times: Times,
    candidates: list[KeyColumn],
    unlikely: Iterator[KeyColumn],
    not_prices: Collection[int],
) -> KeyColumn | None:
    """The first column that behaves as a symbol. The `unlikely` ones are tried last."""
    tried: Iterator[KeyColumn] = chain(sorted(candidates, key=_may_be_ranks), unlikely)
    if times.surely_distinct or runs_one_way(times.keys, len(frame)):
        tried = filter(may_name_things, candidates)
    for column in tried:
        is_id = is_identifier(column.name)
        most_times = 1.0 if is_id else MOST_TIMES  # several assets' ticks need not share times
        if (
            meaning(column.name).field is None
            and not is_text(column.values)
            and is_grid(times.keys, column, most_times)
            and (is_id or recurs(times.keys, column))
        ):
            skipped = {column.position, *not_prices}
            dated = times.labels.dtype.kind == "M"
            is_thin = len(frame) < moves.FEW_ROWS and not is_grid(times.keys, column)
            if separates_prices(frame, times.keys, column, skipped, dated, clearly=is_thin):
                return column
    return None
