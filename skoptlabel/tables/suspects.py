"""Warn of prices that look wrong, by their behaviour alone. Nothing here changes them."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from skoptlabel._utils.categories import SuspectPricesWarning
from skoptlabel._utils.checks import listed, warn
from skoptlabel._utils.naming import name_of
from skoptlabel.engine.jit import frozen
from skoptlabel.engine.series import screening
from skoptlabel.market.rows import Rows
from skoptlabel.market.schedule import schedule_of
from skoptlabel.market.table import PriceTable
from skoptlabel.tables.frames import LINE
from skoptlabel.tables.values import TO_PRICES

_NAME_THE_ASSETS = "name the assets in price_columns"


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
        values, firsts, sizes, step = quotes, np.arange(n_columns), [n_rows] * n_columns, n_columns
        return _Series(frozen(values).ravel(), frozen(firsts), frozen(np.array(sizes)), step)
    starts = np.arange(n_columns + 1) * n_rows if starts is None else starts
    return _Series(frozen(quotes.T).ravel(), frozen(starts[:-1]), frozen(np.diff(starts)), 1)


def _index_is_scrambled(table: PriceTable) -> bool:
    index = table.rows.index
    if table.timed or index.dtype.kind not in "iu" or len(index) < 8:
        return False
    return bool(0.2 < np.mean(np.diff(index[: screening.SAMPLE].to_numpy(np.int64)) > 0) < 0.8)


def _odd_columns(figures: np.ndarray, scrambled: bool) -> Iterator[tuple[np.ndarray, str]]:
    """Which columns behave in each odd way, and what to say. The first that fits counts."""
    n, mean_move, large_share, still_share, momentum, scatter, spread, mean, highest = figures
    # rows × scatter is about 6 for a random walk, and above 100 less than once in 10,000.
    no_memory = (scatter > 1.2) & (scatter < 2.9) & (still_share < 0.2)
    around_one = (np.abs(mean - 1) < 0.01) & (spread > 0.002) & (spread < 0.1)
    yield (
        no_memory & around_one & (n >= 50),
        "scatters around 1, like 1 + return, and is labelled as a price. If these are returns, "
        f"{TO_PRICES}; if they are prices, their rows look shuffled.",
    )
    wild = (large_share > 0.5) & (((n * scatter > 60) & (momentum < -0.15)) | (mean_move > 0.6))
    oscillator = (
        (mean_move > 0.04) & (highest <= 100) & (np.abs(mean - 50) < 15) & (n * scatter > 25)
    )
    yield (
        (no_memory & (n * scatter > 100) & (spread > 0.001))
        | (scrambled & (scatter > 0.7))
        | (wild & (n >= 10))
        | (oscillator & (n >= 100)),
        "does not move like a price: a row has little to do with the one before. If it is a size, "
        f"a volume or an indicator, {_NAME_THE_ASSETS}. If it is a price, the rows look shuffled: "
        "keep them in time order, and split them with TimeSplit or shuffle=False. If they are of "
        "several assets, index X by (time, symbol), or give read_prices the symbol_column.",
    )
    yield (
        (n >= 40) & (momentum > 0.6) & (momentum * np.sqrt(n) > 5),
        "is far too smooth to be a price, as a moving average is, and trading it gives profits "
        f"that nobody can have. Pass the quotes as they were, and {_NAME_THE_ASSETS}.",
    )


def _jump(kind: int, ratio: float, row: str) -> str:
    size = f"is multiplied by {ratio:.3g}" if ratio > 1 else f"is divided by {1 / ratio:.3g}"
    if kind == screening.SPIKE:
        return (
            f"{size} at row {row} and comes straight back, far beyond its usual moves. If that "
            "quote is wrong, correct it or mark it as missing with NaN."
        )
    return (
        f"{size} at row {row}, as by a split or a change of unit (pence and pounds). If so, use "
        "adjusted prices, in one unit throughout."
    )


def _bridged(prices: np.ndarray, breaks: np.ndarray) -> np.ndarray:
    """Without the moves across these breaks, which nobody holds through."""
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
) -> None:
    figures = np.empty((9, len(names)))
    screening.describe(*series, figures)
    unexplained = np.ones(len(names), bool)

    def say(found: np.ndarray, what: str, row: int | None = None) -> None:
        first, *others = (names[i] for i in found)
        start = "" if row is None else f", from row {name_row(found[0], row)},"
        more = f" The same goes for {listed(others)}." if others else ""
        warn(f"Column {first!r}{start} {what}{more}", SuspectPricesWarning)

    limits = frozen(np.exp(np.clip(12 * figures[screening.MEAN_MOVE], 0.02, 0.13)))

    def has_a_spike(i: int) -> bool:
        """One bad quote makes a short, calm series look shuffled."""
        is_calm = figures[screening.LARGE_SHARE, i] < 0.2
        return (
            is_calm and screening.find_jump(frozen(series.one(i)), limits[i])[0] == screening.SPIKE
        )

    for odd, what in _odd_columns(figures, scrambled):
        found = np.array([i for i in np.flatnonzero(odd & unexplained) if not has_a_spike(int(i))])
        if len(found):
            say(found, what, int(np.argmax(series.one(found[0]) > 0)))
            unexplained[found] = False

    marked = np.empty(len(names), np.int64)
    screening.may_jump(*series, limits, marked)
    jumps = {
        i: screening.find_jump(frozen(_bridged(series.one(i), breaks(i))), limits[i])
        for i in np.flatnonzero(marked & unexplained).tolist()
    }
    for kind in (screening.SPIKE, screening.SPLIT):
        if len(found := np.array([i for i, jump in jumps.items() if jump[0] == kind])):
            _, row, ratio = jumps[found[0]]
            say(found, _jump(kind, ratio, name_row(found[0], row)))


def row_name(rows: Rows, row: int) -> str:
    """One of the time-ordered rows, for a message."""
    if rows.index.name == LINE and rows.times.name == LINE:
        return f"{row} (line {rows.times[row]})"
    return name_of(rows.stamps[row]).removesuffix(" 00:00:00")


def warn_of_suspect_prices(table: PriceTable, rate_names: list[str], max_gap: Any = None) -> None:
    """One warning for each way in which some columns look wrong."""
    rows, own, scrambled = table.rows, table.rows.own, _index_is_scrambled(table)

    def wide(series: int, row: int) -> str:
        return row_name(rows, row)

    def apart(series: int, row: int) -> str:
        return row_name(rows, row if own is None else own.clock[own.starts[series] + row])

    shared = schedule_of(replace(rows, own=None), max_gap).breaks
    every = shared if own is None or max_gap is None else schedule_of(rows, max_gap).breaks

    def breaks(series: int) -> np.ndarray:
        if own is None:
            return shared
        first, stop = np.searchsorted(every, own.starts[series : series + 2])
        return every[first:stop] - own.starts[series]

    if table.assets:
        starts = None if own is None else own.starts
        _check(_flatten(table.prices, starts), table.assets, scrambled, apart, breaks)
    if rate_names:
        _check(_flatten(table.rates, None), rate_names, scrambled, wide, lambda _: shared)
