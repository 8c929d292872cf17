"""When labels and advantages become final: no later rows can change them any more.

The engine finds a row among each trajectory's own. This module allows for breaks, which only a
later row shows, and turns the rows into times.
"""

from dataclasses import replace
from itertools import islice

import numpy as np
import pandas as pd

from skoptlabel._utils.arrays import arange64
from skoptlabel.engine.factors import factors_of
from skoptlabel.engine.passes import settling
from skoptlabel.engine.passes.settling import first_departures
from skoptlabel.engine.problem import BREAK, Limits, Problem, panel_of
from skoptlabel.engine.search import break_even
from skoptlabel.engine.search.break_even import UNSETTLED
from skoptlabel.market.building import end_to_end, forced_sales, without_forced_sales
from skoptlabel.market.fees import exits_at_unknown_cost
from skoptlabel.market.market import Market
from skoptlabel.market.quoted import each_history, is_quoted
from skoptlabel.solution.advantage import check_portfolio, is_portfolio, suits_break_even


def settled_at(market: Market, labels: np.ndarray, limits: Limits) -> pd.DataFrame:
    """Compute `Solution.settled_at`."""
    rows = market.cells.as_table_rows(_label_rows(market, labels, limits))
    if market.problem.has_breaks:
        break_row, shown_at = _next_breaks(market, len(rows))
        rows = np.where((rows == break_row) & (rows != UNSETTLED), shown_at, rows)
    return _as_times(market, rows, market.label_columns)


def advantage_settled_at(market: Market, labels: np.ndarray, limits: Limits) -> pd.DataFrame:
    """Compute `Solution.advantage_settled_at`."""
    check_portfolio("advantage_settled_at", market, limits)
    rows = advantage_settling_rows(market, labels, limits)
    return _as_times(market, rows, market.slot_columns(1))


def advantage_settling_rows(market: Market, labels: np.ndarray, limits: Limits) -> np.ndarray:
    """Return the row of the table at which each advantage is final, on the rows of the fills."""
    shape = len(market.slot_columns(1)), labels.shape[1]
    # Later rows change K's penalty, and the last rate, which converts a foreign fee.
    if limits.max_trades is not None or (market.problem.has_fees and market.n_currencies > 1):
        return np.full(shape, UNSETTLED, np.int64)

    market = replace(market, problem=market.problem.fees_as_costs(market.stakes))
    if not market.terms.per_asset:  # Q does not change the advantage
        market, labels = replace(market, cells=replace(market.cells, n_trajectories=1)), labels[:1]
    if limits.min_wait > 1:
        rows = np.full(shape, UNSETTLED, np.int64)
    else:
        rows = market.cells.as_table_rows(
            _advantage_rows(without_forced_sales(market), labels, limits)
        )
    if market.problem.has_breaks:
        break_row, shown_at = _next_breaks(market, len(rows))
        is_open = (rows > break_row) | (rows == UNSETTLED)
        rows = np.where(is_open & (break_row != UNSETTLED), shown_at, rows)
    # Only breaks and shorts can settle a value at a row where its asset has no quote.
    if not is_portfolio(market) and (market.problem.has_breaks or market.terms.allow_short):
        _put_off_to_quotes(market, rows)
    return rows


def _put_off_to_quotes(market: Market, rows: np.ndarray) -> None:
    """Move each of these rows of the table on to its asset's next quote, if it has none itself.

    Until that quote comes, the asset's history ends at the one before.
    """
    n_sides, histories = 1 + market.terms.allow_short, each_history(market, is_quoted(market))
    for asset, (quoted, (column, own)) in enumerate(
        zip(histories, market.cells.extents, strict=True)
    ):
        quotes = market.cells.table_rows(asset, np.flatnonzero(quoted))
        if len(quotes) < len(market.table.rows.index):
            part = rows[column * n_sides : (column + 1) * n_sides, own]
            following = np.append(quotes, UNSETTLED)[quotes.searchsorted(part)]
            part[:] = np.where(part == UNSETTLED, UNSETTLED, following)


def _settling_rows(problem: Problem, min_wait: int, labels: np.ndarray) -> np.ndarray:
    n_rows = len(labels)
    # A later trade may sell any path that was the best at one of the last min_wait rows. Where
    # share rounding can mislead the search, one of the row before could still win if prices end.
    inexact = bool(problem.holdings["whole"].any()) and len(problem.exchanges) > 1
    departures = pd.Series(first_departures(problem, min_wait, labels))
    agreed = departures.rolling(min_wait + inexact, min_periods=1).min().to_numpy(np.int64)[1:]
    n_final = np.minimum(agreed, arange64(1, n_rows + 1))
    breaks = np.flatnonzero(problem.gates == BREAK)
    n_final[breaks] = breaks + 1
    np.maximum.accumulate(n_final, out=n_final)
    rows = np.full(n_rows, UNSETTLED, np.int64)
    rows[: n_final[-1]] = np.repeat(arange64(n_rows), np.diff(n_final, prepend=0))
    return rows


def _label_rows(market: Market, labels: np.ndarray, limits: Limits) -> np.ndarray:
    """Return the row at which each label is final, counted in its trajectory's own rows."""
    if limits.max_trades is None and suits_break_even(market, limits):
        return break_even.settling_rows(panel_of(market.problem, 1)).reshape(labels.shape)
    rows = np.full(labels.shape, UNSETTLED, np.int64)
    if limits.max_trades is None:
        parts = zip(market.cells.split(labels), market.cells.split(rows), strict=True)
        for i, (codes, out) in enumerate(islice(parts, None if market.terms.per_asset else 1)):
            out[:] = _settling_rows(market.problem_of(i), limits.min_wait, codes)
    return rows


def _advantage_rows(market: Market, labels: np.ndarray, limits: Limits) -> np.ndarray:
    """Return the row at which each advantage is final, counted in its trajectory's own rows."""
    if suits_break_even(market, limits):
        return settling.of_plain_assets(panel_of(market.problem, 1)).reshape(labels.shape)
    parts = []
    for trajectory, codes in enumerate(market.cells.split(labels)):
        problem = market.problem_of(trajectory)
        factors = factors_of(problem)
        if len(problem.holdings) == 2:
            parts.append(settling.of_one_holding(factors))
        else:
            parts.append(settling.of_many_holdings(factors, problem.slots(codes)).T[1:])
    return market.cells.join(parts)


def _next_breaks(market: Market, n_columns: int) -> tuple[np.ndarray, np.ndarray]:
    """Return two rows of the table for each cell: its next forced sale, and the first to show it.

    A break shows at the row after it. So does an exit from the universe, as nothing is sold at a
    table's last row. Both are UNSETTLED where none follows.
    """
    table, gates = market.table, market.problem.gates
    if market.exits is not None and not table.has_own_rows:
        table = end_to_end(table)
    clock = arange64(len(gates)) if table.clock is None else table.clock

    breaks = np.flatnonzero(gates == BREAK)
    of_table = np.append(market.table_breaks, clock.max())
    found = np.full((2, len(gates)), UNSETTLED, np.int64)
    found[0, breaks] = clock[breaks]
    # By the asset's next row, or sooner by a break of the whole table.
    found[1, breaks] = np.minimum(
        clock[breaks + 1], of_table[of_table.searchsorted(clock[breaks])] + 1
    )
    sales = forced_sales(market.schedule, market.exits)
    found[1, sales[exits_at_unknown_cost(table, market.terms.epsilon, sales)]] = UNSETTLED

    stops = np.union1d(breaks, table.column_ends())
    by_cell = np.repeat(found[:, stops], np.diff(stops, prepend=-1), axis=1)
    by_column = by_cell.reshape(2, -1, market.schedule.lasts[-1] + 1)
    break_row, shown_at = np.repeat(by_column, n_columns // by_column.shape[1], axis=1)
    return break_row, shown_at


def _as_times(market: Market, rows: np.ndarray, columns: pd.Index | list[str]) -> pd.DataFrame:
    """Turn rows of the table, which stand on the rows of the fills, into a frame of times."""
    rows = market.schedule.to_orders(rows)
    rows[:, market.schedule.unfilled()] = UNSETTLED
    rows = market.cells.to_caller(rows, UNSETTLED).T
    axis = market.table.rows
    index = (axis.ordered_index if axis.coarse else axis.stamps).to_flat_index()
    if isinstance(index.dtype, np.dtype) and index.dtype.kind in "Mm":  # all columns at once
        stamps = np.append(index.to_numpy(), np.array("NaT", index.dtype))
        return pd.DataFrame(stamps[rows].T, market.cells.index, columns, copy=False)
    times = pd.array(index.to_numpy()) if index.dtype.kind in "iu" else index.array
    by_column = {i: times.take(own, allow_fill=True) for i, own in enumerate(rows)}
    return pd.DataFrame(by_column, market.cells.index, copy=False).set_axis(columns, axis=1)
