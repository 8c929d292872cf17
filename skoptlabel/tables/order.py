"""Warn of wrong times, which put rows that came in the right order into a wrong one.

A day and a month may have been swapped, or a night session may carry the date of the next trading
day. Whatever the cause, it shows in the prices: they move smoothly as the rows came, and jump about
once these are sorted by time. Where the times are right, sorting makes them smoother.

A *seam* lies between two rows that are neighbours in only one of the two orders. All other moves
are the same in both, so only those at the seams are compared.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from skoptlabel._utils.arrays import arange64
from skoptlabel._utils.checks import SuspectPricesWarning, warn
from skoptlabel.engine.columns import count_steps
from skoptlabel.engine.jit import frozen
from skoptlabel.market.table import PriceTable
from skoptlabel.tables.columns import runs_one_way
from skoptlabel.tables.frames import describe_row
from skoptlabel.tables.suspects import time_name

# Half the steps of shuffled rows go against the others. Such an order means nothing.
_MOST_STEPS_AGAINST = 0.4
_FEWEST_QUOTES = 8
_MOST_ASSETS = 50  # that are compared; a fault that more have also shows in a sample

# Sorted prices are clearly rougher if their seams exceed those of the given order both by a factor
# and by a number of usual moves. Each limit allows for chance: where there are only a few seams,
# they may all be large, as those between two days are.
_ROUGHER, _ROUGHER_BY_CHANCE = 1.3, 3.0
_USUAL_MOVES = 3.0


class _Seams(NamedTuple):
    """The sum of an asset's moves at the seams of either order, in units of its usual move."""

    as_given: float
    as_sorted: float
    n: int

    @property
    def are_clearly_rougher(self) -> bool:
        root = np.sqrt(self.n)
        return bool(
            self.as_sorted > (_ROUGHER + _ROUGHER_BY_CHANCE / root) * self.as_given
            and self.as_sorted > self.as_given + _USUAL_MOVES * root
        )


def _seams(prices: np.ndarray, solved_rows: np.ndarray) -> _Seams | None:
    """Compare the two orders of one asset's rows; None where they cannot show anything."""
    is_quoted = prices > 0
    logs, order = np.log(prices[is_quoted]), np.argsort(solved_rows[is_quoted])
    is_seam = np.abs(np.diff(order)) != 1
    is_sorted_by_price = runs_one_way(logs)  # which is the smoothest order of all
    if len(logs) < _FEWEST_QUOTES or is_sorted_by_price or not is_seam.any():
        return None
    given_moves, sorted_moves = np.abs(np.diff(logs)), np.abs(np.diff(logs[order]))
    in_both = sorted_moves[~is_seam].sum()
    usual = given_moves[given_moves > 0].mean()
    return _Seams(
        as_given=(given_moves.sum() - in_both) / usual,
        as_sorted=sorted_moves[is_seam].sum() / usual,
        n=int(is_seam.sum()),
    )


def _some_of(assets: np.ndarray) -> list[int]:
    return assets[:: len(assets) // _MOST_ASSETS + 1].tolist()


def _out_of_order(table: PriceTable, times: np.ndarray) -> Iterator[tuple[int, np.ndarray]]:
    """Yield the assets whose times run one way with some exceptions, each with its rows."""
    symbols = table.asset_of_each_row() if table.is_long else np.zeros(len(times), np.int32)
    steps = np.zeros((symbols.max() + 1, 2), np.int64)
    count_steps(frozen(symbols), frozen(times), steps)
    against = steps.min(axis=1)
    found = np.flatnonzero((against > 0) & (against < _MOST_STEPS_AGAINST * steps.sum(axis=1)))
    if table.is_long:
        yield from ((asset, np.flatnonzero(symbols == asset)) for asset in _some_of(found))
    elif len(found):
        every_row = arange64(len(times))
        yield from ((asset, every_row) for asset in _some_of(arange64(len(table.assets))))


def _first_step_against(times: np.ndarray) -> int:
    """Return the first row after which the time goes the other way than it mostly does."""
    rises, falls = times[1:] > times[:-1], times[1:] < times[:-1]
    return int(np.argmax(falls if rises.sum() > falls.sum() else rises))


def _step_in_words(table: PriceTable, row: int, next_row: int) -> str:
    place = describe_row(table.given_index, next_row)
    if table.rows.coarse:  # its times lack the part that may be at fault
        return f"turn round at {place}"
    before, after = table.rows.times[table.time_of_each_row()[[row, next_row]]]
    return f"go from {time_name(before)} to {time_name(after)} at {place}"


def warn_of_wrong_times(table: PriceTable, times: np.ndarray) -> None:
    """Warn if sorting has made one asset clearly rougher, and the assets taken together rougher.

    `times` has a number for each of the user's rows, which sorts like that row's time.
    """
    solved_rows, growth, suspects = table.time_of_each_row(), 0.0, []
    for asset, rows in _out_of_order(table, times):
        if seams := _seams(table.wide_prices(asset)[solved_rows[rows]], solved_rows[rows]):
            growth += seams.as_sorted - seams.as_given
            if seams.are_clearly_rougher:
                suspects.append((asset, rows))
    if not suspects or growth <= 0:  # among many assets, one may be rougher by chance
        return
    asset, rows = suspects[0]
    step = _first_step_against(times[rows])
    whose = f" of {table.assets[asset]!r}" if table.is_long else ""
    where = _step_in_words(table, rows[step], rows[step + 1])
    or_keep = " Or to keep the order of the rows, number them, and name that column in time_column."
    warn(
        f"The times{whose} look wrong. They {where}, and the prices are much rougher when sorted "
        "by time, as they are labelled, than as they came. The day and the month may be swapped in "
        "some dates, or a night session may carry the date of its trading day. Correct the times."
        + ("" if table.is_long else or_keep),
        SuspectPricesWarning,
    )
