"""The figures that describe a target in the summary of a sweep."""

from dataclasses import replace
from itertools import chain

import numpy as np

from skoptlabel._utils.arrays import arange64
from skoptlabel._utils.checks import holding_warnings
from skoptlabel.engine.problem import Limits
from skoptlabel.engine.search.break_even import UNSETTLED
from skoptlabel.market.building import build_market
from skoptlabel.market.market import Market
from skoptlabel.market.quoted import for_each_side, is_learnt, sides_of_each_asset
from skoptlabel.solution.advantage import is_portfolio
from skoptlabel.solution.finality import advantage_settling_rows
from skoptlabel.solution.target import Target

TARGET_FIGURES = ("look_ahead", "run_length", "share_ahead", "effective_rows")

#: The values of some holdings, each with the rows of its own history.
Histories = list[np.ndarray]


def _by_account(market: Market, values: np.ndarray) -> list[Histories]:
    """Group values that are laid out like the target by the accounts that can hold them.

    A portfolio or a pot has one group of all holdings. Otherwise each asset is a group.
    """
    if not market.terms.per_asset:
        return [list(values)]
    by_asset = sides_of_each_asset(market, values)
    if market.has_one_pot:
        return [list(chain(*zip(*by_asset, strict=True)))]  # all the longs, then all the shorts
    return by_asset


def _figures(classes: Histories, weights: Histories) -> dict[str, float]:
    """Describe the rows whose weight is above 0, of all these holdings together."""
    n_rows, n_runs, total, ahead, squares = 0, 0, 0.0, 0.0, 0.0
    for y, weight in zip(classes, weights, strict=True):
        if len(learnt := y[weight > 0]):
            n_rows += len(learnt)
            n_runs += 1 + int(np.count_nonzero(learnt[1:] != learnt[:-1]))
            total += weight.sum()
            ahead += (weight * y).sum()
            squares += np.square(weight).sum()
    if not n_rows:
        return {"run_length": np.nan, "share_ahead": np.nan, "effective_rows": 0.0}
    return {
        "run_length": n_rows / n_runs,
        "share_ahead": ahead / total,
        "effective_rows": total**2 / squares,
    }


def _rows_until_final(market: Market, fills: np.ndarray, limits: Limits) -> list[Histories]:
    """Return the number of rows until each advantage is final, by account.

    It is -1 where the advantage is still provisional, and 0 where the row is not learnt.
    """
    settled = market.schedule.to_orders(advantage_settling_rows(market, fills, limits))
    own = market.cells.own
    distances = settled - (arange64(market.cells.n_rows) if own is None else own.clock)
    distances[settled == UNSETTLED] = -1
    distances *= for_each_side(market, is_learnt(market))
    return _by_account(market, distances)


def _look_ahead(distances: Histories) -> float:
    """Return the median of `_rows_until_final`; NaN if most advantages are still provisional."""
    known = np.concatenate([history[history > 0] for history in distances])
    n_provisional = sum(np.count_nonzero(history < 0) for history in distances)
    return float(np.median(known, overwrite_input=True)) if len(known) > n_provisional else np.nan


def _look_aheads(market: Market, fills: np.ndarray, limits: Limits) -> list[float] | None:
    """Return the look-ahead of each group of `_by_account`; None where it is not known."""
    if limits.max_trades is not None or limits.min_wait > 1 or market.has_one_pot:
        return None
    if not is_portfolio(market):
        return [_look_ahead(distances) for distances in _rows_until_final(market, fills, limits)]
    if market.n_currencies > 1:  # the currencies have targets too, but per_asset has none for them
        return None
    # The target of a portfolio compares each asset with cash on its own, as per_asset does.
    apart = build_market(market.table, replace(market.terms, per_asset=True), 1)
    limits = limits._replace(n_trajectories=1, diverse_rows=np.empty(0, bool))
    with holding_warnings():  # they would be about labels that the user has not asked for
        by_asset = _rows_until_final(apart, apart.search(limits, n_jobs=1), limits)
    return [_look_ahead(list(chain(*by_asset)))]


def target_summary(
    market: Market, target: Target, fills: np.ndarray, limits: Limits
) -> list[dict[str, float]]:
    """Return the `TARGET_FIGURES` for each row of the summary. `fills` are the optimal labels."""
    groups = list(zip(*(_by_account(market, part) for part in target), strict=True))
    look_aheads = _look_aheads(market, fills, limits) or [np.nan] * len(groups)
    rows = [
        {"look_ahead": look_ahead} | _figures(*group)
        for look_ahead, group in zip(look_aheads, groups, strict=True)
    ]
    return rows if market.terms.per_asset else rows * market.n_trajectories
