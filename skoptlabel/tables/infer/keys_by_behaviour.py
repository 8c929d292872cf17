"""The last resort for the keys: how the values behave, where names and types do not tell."""

from collections.abc import Collection, Iterator
from itertools import chain, permutations
from numbers import Number
from typing import NamedTuple

import numpy as np
import pandas as pd

from skoptlabel.tables.columns import KeyColumn, is_text, of_column, runs_one_way
from skoptlabel.tables.infer import moves
from skoptlabel.tables.infer.candidates import holds_whole_floats, is_same, kind_of
from skoptlabel.tables.infer.symbol import MOST_TIMES, SAMPLE, is_grid, may_name_things
from skoptlabel.tables.layout import TimeKind
from skoptlabel.tables.names import CLOSES, COUNTERS, TIME_WORD, is_identifier, meaning
from skoptlabel.tables.times import Times, count_times, time_ranks

# The last resort for the symbol: a column of numbers or dates under a name that says nothing.
#
# It is the symbol if its values recur from time to time, once each, and prices move less within one
# value than between two.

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
    """Return all rows of the first times, enough to judge a table by."""
    last = min(len(keys), _EARLIEST_ROWS) - 1
    return np.flatnonzero(keys <= np.partition(keys, last)[last])


def recurs(keys: np.ndarray, column: KeyColumn, or_spreads: bool = True) -> bool:
    """Return whether values come back at the next time, or lie far apart at one.

    A price's do neither.
    """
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
    """Return a sample of the columns that are named as prices, or else of all that are numbers."""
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
    """Return whether prices move less from a value's row to its next than to the
    table's next row.
    """
    codes = pd.factorize(column.values)[0]
    every = len(codes) // _LEADING_ROWS + 1 if codes.max() >= _MANY_SYMBOLS else 1
    rows = np.flatnonzero(codes % every == 0)
    rows = rows[np.argsort(keys[rows], kind="stable")][:SAMPLE]
    sample = _likely_prices(frame, rows, skipped)
    return moves.are_separate(sample, codes[rows], keys[rows], dated, clearly)


def may_be_periods(frame: pd.DataFrame, column: KeyColumn, skipped: Collection[int | None]) -> bool:
    """Return whether the rows, as they lie, could be one series that `column` cuts into weeks or
    days.
    """
    rows = slice(_LEADING_ROWS)
    codes = pd.factorize(column.values[rows])[0]
    return moves.runs_on(_likely_prices(frame, rows, skipped), codes)


def is_plainly_one_series(frame: pd.DataFrame, times: Times, prices: list[int]) -> bool:
    """Return whether the first rows show one series, which spares ticks the search for a symbol."""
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
    """Yield other dates, as of expiry; and other floats that are whole, or as few as
    strikes are.
    """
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
    """Return whether a column may hold each day's ranks.

    Those separate the prices too, so such a column is tried after the others.
    """
    return column.values.dtype.kind in "fiu" and bool((column.values <= 1).any())


def find_symbol_by_behaviour(
    frame: pd.DataFrame,
    times: Times,
    candidates: list[KeyColumn],
    unlikely: Iterator[KeyColumn],
    not_prices: Collection[int],
) -> KeyColumn | None:
    """Return the first column that behaves as a symbol. The `unlikely` ones are tried last."""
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


# The last resort for the time: numbers under a name that says nothing.

# Among this many candidates there are too many pairs to try. Keys stand at either end of a table,
# or are named as IDs.
_MANY_CANDIDATES = 20
_N_FIRST, _N_NAMED, _N_LAST = 4, 4, 2

# The rows over times × symbols. Listings come and go, and a few rows may be there twice.
_LEAST_FILL, _MOST_FILL = 0.2, 1.2

# Two columns whose prices do not form series are still worth a word if they fill a grid this well
# in this many rows, which features do not by chance.
_FULL = 0.9
_FEWEST_ROWS = 12

_CLOCK_DIGITS = r"([01]?\d|2[0-3])?([0-5]\d){0,2}"


class Grid(NamedTuple):
    """Two columns that number the rows of an undated table, as a time and a symbol would."""

    time: KeyColumn
    symbol: KeyColumn
    is_panel: bool  # the prices bear it out; otherwise they may be the weeks and days of one series


def _worth_trying(candidates: list[KeyColumn]) -> list[KeyColumn]:
    plain = [one for one in candidates if one.values.dtype.kind in "fiu" or is_text(one.values)]
    if len(plain) < _MANY_CANDIDATES:
        return plain if len(plain) > 1 else []
    named = [one for one in plain[_N_FIRST:-_N_LAST] if is_identifier(one.name)]
    return plain[:_N_FIRST] + named[:_N_NAMED] + plain[-_N_LAST:]


def find_grids(
    frame: pd.DataFrame,
    candidates: list[KeyColumn],
    named_symbol: KeyColumn | None,
    known: Collection[str],
) -> list[Grid]:
    """Return every pair of columns that may be the time and the symbol."""
    sizes = [(one, n) for one in _worth_trying(candidates) if (n := one.values.nunique()) > 1]
    grids = []
    for (time, n_times), (symbol, n_symbols) in permutations(sizes, 2):
        fill = len(frame) / n_times / n_symbols
        if (
            n_times > len(frame) / 2
            or time.values.dtype.kind not in "fiu"
            or not _LEAST_FILL < fill < _MOST_FILL
            or not (is_same(symbol, named_symbol) if named_symbol else kind_of(symbol) is None)
            or time.values.hasnans
            or not is_grid(time.values.to_numpy(), symbol)
        ):
            continue
        both = time.position, symbol.position
        if separates_prices(frame, time.values.to_numpy(), symbol, both):
            is_named = named_symbol is not None or is_identifier(symbol.name)
            is_named = is_named or all(str(value) in known for value in symbol.values.unique())
            grids.append(Grid(time, symbol, is_named or not may_be_periods(frame, symbol, both)))
        elif (
            fill > _FULL
            and frame.shape[1] > len(both)
            and len(frame) >= _FEWEST_ROWS
            and kind_of(time) is None
        ):
            grids.append(Grid(time, symbol, is_panel=False))
    return grids


def best_grids(grids: list[Grid]) -> list[Grid]:
    """Keep the panels if there are any, and among them those with a name for their time."""
    panels = [grid for grid in grids if grid.is_panel]
    panels = [grid for grid in panels if meaning(grid.time.name).time] or panels
    orders = {time_ranks(grid.time.values.to_numpy()).tobytes() for grid in panels}
    return panels[:1] if len(orders) == 1 else panels or grids


def unnamed_clock(frame: pd.DataFrame, times: Times, others: list[KeyColumn]) -> KeyColumn | None:
    """Find a time of day in a file without a header, where 093000 after the date may be a symbol
    too.
    """
    for column in others[:2]:  # a symbol may stand before it
        digits = column.values[:SAMPLE].astype(str)
        if (
            column.name == f"x{column.position}"
            and digits.str.fullmatch(_CLOCK_DIGITS).all()
            and digits.str.len().max() > len("mm")
            and is_grid(times.keys, column)
            and not separates_prices(frame, times.keys, column, [column.position])
        ):
            return column
    return None


# An index of two levels is the time and the symbol, unless it shows that it is something else.


class IndexKeys(NamedTuple):
    """The two levels."""

    time: KeyColumn
    symbol: KeyColumn
    by_behaviour: bool  # only the prices showed which is which


def _rank_as_time(level: KeyColumn) -> tuple[bool, int, bool, bool]:
    """Return a key for sorting: the level that comes first by it is more likely the time."""
    kind, like_symbols = kind_of(level), is_text(level.values) or is_identifier(level.name)
    return kind is not TimeKind.DATE, -meaning(level.name).time, kind is None, like_symbols


def _looks_like_time(level: KeyColumn) -> bool:
    return kind_of(level) is not None or meaning(level.name).time > 0


def _is_unique(level: KeyColumn) -> bool:
    return level.values[:SAMPLE].is_unique and level.values.is_unique


def _refines_time(level: KeyColumn) -> bool:
    """Return whether a level is an hour, a step or the like, within the time of the other."""
    word, kind = meaning(level.name), kind_of(level)
    return (
        kind in (TimeKind.CLOCK, TimeKind.PART)
        or level.values.dtype.kind == "m"
        or word.key in COUNTERS
        or (kind is not None and word.time == TIME_WORD)
    )


def _groups_one_series(frame: pd.DataFrame, time: KeyColumn, level: KeyColumn) -> bool:
    """Return whether a level only marks pieces, as "train" and "test" do, or a groupby's months."""
    if is_identifier(level.name) or not _is_unique(time):
        return False
    keys = pd.factorize(time.values, sort=True)[0]
    codes = pd.factorize(level.values[keys.argsort()])[0]
    return runs_one_way(codes) or not separates_prices(frame, keys, level, (), dated=True)


def _are_swapped(frame: pd.DataFrame, time: KeyColumn, symbol: KeyColumn) -> bool:
    """Return whether the prices form series only if two integer levels are taken the other way
    round.
    """

    def form_series(time: KeyColumn, symbol: KeyColumn) -> bool:
        return separates_prices(frame, time.values.to_numpy(), symbol, (), dated=True)

    return form_series(symbol, time) and not form_series(time, symbol)


def index_keys(
    frame: pd.DataFrame,
    candidates: list[KeyColumn],
    known: Collection[str],
    named_time: KeyColumn | None,
) -> IndexKeys | None:
    """Return the time and the symbol, where the index holds these."""
    levels = [column for column in candidates if column.in_index]
    if len(levels) != 2:
        return None
    time, symbol = sorted(levels, key=_rank_as_time)
    are_swapped = False
    if named_time is not None:
        time, symbol = sorted(levels, key=lambda level: level.label != named_time.label)
    elif not _looks_like_time(time) and any(kind_of(one) is TimeKind.DATE for one in candidates):
        return None  # the time is a column
    elif _rank_as_time(time) == _rank_as_time(symbol):
        are_integers = time.values.dtype.kind == symbol.values.dtype.kind == "i"
        if are_swapped := are_integers and _are_swapped(frame, time, symbol):
            time, symbol = symbol, time

    counts_rows = _is_unique(symbol) and time.values.nunique() > 1
    if _refines_time(symbol) or counts_rows:
        return None
    if str(symbol.values[0]) not in known and _groups_one_series(frame, time, symbol):
        return None
    return IndexKeys(time, symbol, are_swapped)
