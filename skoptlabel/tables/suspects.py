"""Warn of prices that look wrong, by their behaviour alone. Nothing here changes them."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from skoptlabel._utils.arrays import arange64
from skoptlabel._utils.checks import SuspectPricesWarning, listed, name_of, warn
from skoptlabel.engine import columns
from skoptlabel.engine.jit import frozen
from skoptlabel.market.rows import Rows
from skoptlabel.market.schedule import schedule_of
from skoptlabel.market.table import PriceTable
from skoptlabel.tables.frames import LINE
from skoptlabel.tables.names import CLOSES, meaning
from skoptlabel.tables.values import TO_PRICES

_NAME_THE_ASSETS = "name the assets in price_columns"

# The figures are those of `screening.describe`. Scatter is 2 for noise, with an error of
# 2 / sqrt(rows).
_NOISE = (1.2, 2.9)
_MEMORY_ERRORS = 7  # in units of 1 / sqrt(rows): three and a half errors below 2
_SHUFFLED = 0.7  # scatter that is enough where the index is out of order as well
_STILL = 0.2  # a column that keeps its value more often has a coarse tick
_COARSE_TICK = 0.3  # the largest mean move of such a price; lots of 1 to 5 move more
_NEAR_ONE, _RETURNS = 0.01, (0.002, 0.1)  # the mean and the spread of 1 + return
_LEAST_SPREAD = 0.001  # less is the bounce between a bid and an ask

# Rows × scatter. A random walk passes the last less than once in 10,000 times.
_OSCILLATING, _BOUNCING, _NO_WALK = 25, 60, 100
_REVERSAL = -0.15  # the autocorrelation of moves that are taken back
_WILD_MOVE = 0.6  # no market moves that much on average
_OSCILLATOR_MOVE, _OSCILLATOR_RANGE = 0.04, 15  # as an RSI moves, and lies around 50
_SMOOTH, _SMOOTH_ERRORS = 0.6, 5  # the autocorrelation of a moving average's moves

# The quotes that each finding needs, to be no chance.
_FEWEST_WILD, _FEWEST_SMOOTH, _FEWEST_RETURNS, _FEWEST_OSCILLATING = 10, 40, 50, 100
_FEWEST_FOR_ORDER = 8
_SCRAMBLED = (0.2, 0.8)  # the share of its steps at which a shuffled index rises

# A jump is looked at from this many mean moves on, within these bounds in logarithms.
_JUMP_MOVES, _JUMP_BOUNDS = 12, (0.02, 0.13)
_CALM = 0.2  # the most moves above 10 % in a series that one bad quote can explain


class _Series(NamedTuple):
    """Columns of quotes within one flat array."""

    values: np.ndarray
    firsts: np.ndarray
    sizes: np.ndarray
    step: int

    def one(self, series: int) -> np.ndarray:
        return self.values[self.firsts[series] :: self.step][: self.sizes[series]]


def _flatten(quotes: np.ndarray, starts: np.ndarray | None) -> _Series:
    n_rows, n_columns = quotes.shape
    if starts is None and n_columns > 1 and quotes.flags.c_contiguous:
        firsts, sizes = arange64(n_columns), np.full(n_columns, n_rows, np.int64)
        return _Series(frozen(quotes).ravel(), frozen(firsts), frozen(sizes), step=n_columns)
    starts = arange64(n_columns + 1) * n_rows if starts is None else starts
    return _Series(frozen(quotes.T).ravel(), frozen(starts[:-1]), frozen(np.diff(starts)), 1)


def _index_is_scrambled(table: PriceTable) -> bool:
    index = table.rows.index
    if table.timed or index.dtype.kind not in "iu" or len(index) < _FEWEST_FOR_ORDER:
        return False
    rises = np.mean(np.diff(index[: columns.SAMPLE].to_numpy(np.int64)) > 0)
    return bool(_SCRAMBLED[0] < rises < _SCRAMBLED[1])


def _odd_columns(
    figures: np.ndarray, scrambled: bool, named_prices: np.ndarray
) -> Iterator[tuple[np.ndarray, str]]:
    """Yield which columns behave in each odd way, and what to say. The first that fits counts."""
    n, mean_move, large_share, still_share, momentum, scatter, spread, mean, highest = figures
    roughness = n * scatter  # about 6 for a random walk, whatever its length
    moves_freely = still_share < _STILL
    no_memory = (scatter > _NOISE[0]) & (scatter < _NOISE[1]) & moves_freely
    around_one = (np.abs(mean - 1) < _NEAR_ONE) & (spread > _RETURNS[0]) & (spread < _RETURNS[1])
    # A stablecoin scatters around 1 as well. Its name shows it, or the little memory that it has.
    has_some_memory = (2 - scatter) * np.sqrt(n) > _MEMORY_ERRORS
    is_pegged = around_one & (named_prices | has_some_memory)
    yield (
        no_memory & around_one & ~is_pegged & (n >= _FEWEST_RETURNS),
        "scatters around 1, like 1 + return, and is labelled as a price. If these are returns, "
        f"{TO_PRICES}; if they are prices, their rows look shuffled.",
    )
    bounces = (roughness > _BOUNCING) & (momentum < _REVERSAL)
    is_coarse = ~moves_freely & (mean_move < _COARSE_TICK)
    wild = (large_share > 0.5) & ((bounces & ~is_coarse) | (mean_move > _WILD_MOVE))
    oscillator = (
        (mean_move > _OSCILLATOR_MOVE)
        & (highest <= 100)
        & (np.abs(mean - 50) < _OSCILLATOR_RANGE)
        & (roughness > _OSCILLATING)
    )
    yield (
        (no_memory & ~is_pegged & (roughness > _NO_WALK) & (spread > _LEAST_SPREAD))
        | (scrambled & (scatter > _SHUFFLED))
        | (wild & (n >= _FEWEST_WILD))
        | (oscillator & (n >= _FEWEST_OSCILLATING)),
        "does not move like a price: a row has little to do with the one before. If it is a size, "
        f"a volume or an indicator, {_NAME_THE_ASSETS}. If it is a price, the rows look shuffled: "
        "keep them in time order, and split them with TimeSplit or shuffle=False. If they are of "
        "several assets, name the symbol in symbol_column.",
    )
    yield (
        (n >= _FEWEST_SMOOTH) & (momentum > _SMOOTH) & (momentum * np.sqrt(n) > _SMOOTH_ERRORS),
        "is far too smooth to be a price, as a moving average is, and trading it gives profits "
        f"that nobody can have. Pass the quotes as they were, and {_NAME_THE_ASSETS}.",
    )


_ABOUT_JUMPS = {
    columns.SPIKE: " and comes straight back, far beyond its usual moves. If that quote is wrong, "
    "correct it or mark it as missing with NaN.",
    columns.STEP: ", as by a split, a change of unit (pence and pounds) or a reused ticker. If so, "
    "use adjusted prices in one unit throughout, and give each company a symbol of its own.",
}


def _in_words(ratio: float) -> str:
    verb, factor = ("multiplied", ratio) if ratio > 1 else ("divided", 1 / ratio)
    return f"is {verb} by {factor:,.0f}" if 100 <= factor < 1e9 else f"is {verb} by {factor:.3g}"


def _bridged(prices: np.ndarray, breaks: np.ndarray) -> np.ndarray:
    """Return the prices without the moves across these breaks, which nobody holds through."""
    if not len(breaks):
        return prices
    quoted = np.flatnonzero(prices > 0)
    moves = np.diff(np.log(prices[quoted]), prepend=0.0)
    after = np.searchsorted(quoted, breaks, side="right")
    moves[after[(after > 0) & (after < len(quoted))]] = 0.0
    bridged = prices.copy()
    bridged[quoted] = np.exp(moves.cumsum().clip(-600, 600))
    return bridged


def _check(
    series: _Series,
    names: list[str],
    scrambled: bool,
    name_row: Callable[[int, int], str],
    breaks: Callable[[int], np.ndarray],
    named_as_prices: bool = False,
) -> None:
    figures = np.empty((9, len(names)))
    columns.describe(*series, figures)
    unexplained = np.ones(len(names), bool)

    def say(found: np.ndarray, what: str, row: int | None = None) -> None:
        first, *others = (names[i] for i in found)
        start = "" if row is None else f", from row {name_row(found[0], row)},"
        more = f" The same goes for {listed(others, most=len(others))}." if others else ""
        warn(f"Column {first!r}{start} {what}{more}", SuspectPricesWarning)

    limits = frozen(np.exp(np.clip(_JUMP_MOVES * figures[columns.MEAN_MOVE], *_JUMP_BOUNDS)))

    def has_a_spike(i: int) -> bool:
        """Return whether a series has one bad quote, which makes a short, calm one look
        shuffled.
        """
        is_calm = figures[columns.LARGE_SHARE, i] < _CALM
        return is_calm and columns.find_jump(frozen(series.one(i)), limits[i])[0] == columns.SPIKE

    # pct_change keeps the name of a price, but it leaves the first row empty.
    named_prices = named_as_prices & (series.values.take(series.firsts, mode="clip") > 0)
    for odd, what in _odd_columns(figures, scrambled, named_prices):
        found = np.array([i for i in np.flatnonzero(odd & unexplained) if not has_a_spike(int(i))])
        if len(found):
            say(found, what, int(np.argmax(series.one(found[0]) > 0)))
            unexplained[found] = False

    marked = np.empty(len(names), np.int64)
    columns.may_jump(*series, limits, marked)
    jumps = {
        i: columns.find_jump(frozen(_bridged(series.one(i), breaks(i))), limits[i])
        for i in np.flatnonzero(marked & unexplained).tolist()
    }
    largest_first = sorted(jumps, key=lambda i: -abs(np.log(jumps[i][2])))
    for kind, about in _ABOUT_JUMPS.items():
        if len(found := np.array([i for i in largest_first if jumps[i][0] == kind])):
            _, row, ratio = jumps[found[0]]
            say(found, f"{_in_words(ratio)} at row {name_row(found[0], row)}{about}")


def time_name(time: Any) -> str:
    """Write a time for a message, and a midnight as its date alone."""
    return name_of(time).removesuffix(" 00:00:00")


def row_name(rows: Rows, row: int) -> str:
    """Name one of the time-ordered rows, for a message."""
    if rows.index.name == LINE and rows.times.name == LINE:
        return f"{row} (line {rows.times[row]})"
    return time_name(rows.stamps[row])


def warn_of_suspect_prices(table: PriceTable, rate_names: list[str], max_gap: Any = None) -> None:
    """Warn once for each way in which some columns look wrong."""
    rows, own, scrambled = table.rows, table.rows.own, _index_is_scrambled(table)

    def wide(series: int, row: int) -> str:
        return row_name(rows, row)

    def describe_own_row(series: int, row: int) -> str:
        return row_name(rows, row if own is None else own.clock[own.starts[series] + row])

    shared = schedule_of(replace(rows, own=None), max_gap).breaks
    every = shared if own is None or max_gap is None else schedule_of(rows, max_gap).breaks

    def breaks(series: int) -> np.ndarray:
        if own is None:
            return shared
        first, stop = np.searchsorted(every, own.starts[series : series + 2])
        return every[first:stop] - own.starts[series]

    warn_of_repeated_days(table)
    if table.assets:
        named = all(meaning(table.names[column]).field in CLOSES for column in table.sources[:2])
        starts = None if own is None else own.starts
        _check(
            _flatten(table.prices, starts), table.assets, scrambled, describe_own_row, breaks, named
        )
    if rate_names:
        _check(_flatten(table.rates, None), rate_names, scrambled, wide, lambda _: shared)


# Warn of a day that stands twice in daily data, as after a download was appended again.

_NO_TIME = np.timedelta64(0, "s")
_SHORTEST_DAY = np.timedelta64(20, "h")  # from one close to the next, around an early close
_HEAD_ROWS = 1000  # nearly all intraday data shows itself here, which spares it a whole pass


def _are_daily(steps: np.ndarray) -> bool:
    return not ((steps > _NO_TIME) & (steps < _SHORTEST_DAY)).any()


def _are_copies(table: PriceTable, repeats: np.ndarray) -> bool:
    """Return whether each repeated row has the very prices of the row before it."""
    own, prices = table.rows.own, table.prices
    rows = repeats if own is None else np.flatnonzero(np.isin(own.clock, repeats))
    rows = rows[rows > 0]
    return bool(((prices[rows] == prices[rows - 1]) | np.isnan(prices[rows])).all())


def warn_of_repeated_days(table: PriceTable) -> None:
    """Warn of days that stand twice.

    Where most days have several different rows, those are ticks that carry only their date.
    """
    rows = table.rows
    if not table.timed or rows.coarse or rows.times.dtype.kind not in "MO":
        return
    head = replace(rows, times=rows.times[:_HEAD_ROWS]).as_array()
    if head is None or head.dtype.kind != "M" or not _are_daily(np.diff(head)):
        return
    times = rows.as_array()
    assert times is not None
    steps = np.diff(times)
    repeats = np.flatnonzero(steps == _NO_TIME) + 1
    if not len(repeats) or not _are_daily(steps):
        return
    days, n_days = rows.times[repeats].unique(), len(times) - len(repeats)
    if len(days) > n_days / 2 and not _are_copies(table, repeats):
        return
    whose = ""
    if rows.cells is not None:
        assets = np.unique(rows.cells.assets[np.isin(rows.cells.rows, repeats)])
        if assets.max(initial=-1) < 0:
            return
        whose = f" for {listed((table.assets[i] for i in assets if i >= 0), 3)}"
    warn(
        f"X has daily rows, but repeats {listed((str(day)[:10] for day in days), 3)}{whose}. "
        "The copies are traded as ticks of that day, which changes the labels. Keep one "
        "row for each day and symbol, as drop_duplicates(..., keep='last') does.",
        SuspectPricesWarning,
    )
