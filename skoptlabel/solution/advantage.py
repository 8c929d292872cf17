"""What hindsight knows beyond the best path: regret, and each holding's advantage over cash."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from skoptlabel._utils.arrays import arange64
from skoptlabel.engine.factors import Factors, factors_of
from skoptlabel.engine.jit import frozen
from skoptlabel.engine.passes.one_asset import OneAsset
from skoptlabel.engine.passes.regret import advantage, regret
from skoptlabel.engine.problem import NO_ROWS, Limits, Problem, panel_of
from skoptlabel.engine.replay import Ledger
from skoptlabel.engine.search import break_even
from skoptlabel.engine.search.least_penalty import least_penalty
from skoptlabel.market.market import Market
from skoptlabel.market.quoted import each_history, is_quoted, last_quote_row

# What the search knows beyond the best path.


def suits_break_even(market: Market, limits: Limits) -> bool:
    """Return whether each trajectory is one asset against cash, at proportional costs alone."""
    alone = market.terms.per_asset or market.problem.n_assets == market.n_trajectories == 1
    return alone and break_even.applies(market.problem, limits.min_wait)


def check_is_exact(view: str, market: Market, limits: Limits, other_remedy: str = "") -> None:
    """Refuse the settings under which a plain pass over the log factors would be wrong."""
    obstacles = {
        "whole_shares=False": market.terms.whole_shares,
        "beta=0": market.problem.has_fees,
        "K=None": limits.max_trades is not None,
        "D=1": limits.min_wait > 1,
        "Q=1": limits.n_trajectories > 1,
    }
    if needed := [setting for setting, blocks in obstacles.items() if blocks]:
        raise ValueError(
            f"{view} is exact only for fractional shares with no fixed cost, cap, wait or "
            f"diversification. Set {' and '.join(needed)} on the labeler.{other_remedy}"
        )


def regret_table(market: Market, labels: np.ndarray, limits: Limits) -> pd.DataFrame:
    """Compute `Solution.regret`."""
    check_is_exact("regret", market, limits)
    if suits_break_even(market, limits):
        lost = break_even.regret(panel_of(market.problem, 1), labels)
    else:
        parts = enumerate(market.cells.split(labels))
        lost = market.cells.join(regret(market.problem_of(i), codes).T for i, codes in parts)
    return market.cells.to_frame(market.schedule.to_orders(lost), market.slot_columns(0), np.nan)


def remaining_return(ledger: Ledger) -> np.ndarray:
    """Compute `Solution.remaining_return` for one trajectory."""
    n_rows = len(ledger.held)
    ends = np.append(ledger.trades["row"], n_rows - 1)
    end_of_stay = np.repeat(ends, np.diff(np.append(ends[:-1], n_rows), prepend=0))
    return np.where(ledger.held == 0, 0.0, ledger.gains(arange64(n_rows), end_of_stay))


# The advantage: what each holding is worth beyond cash, by the future alone.


def is_portfolio(market: Market) -> bool:
    """Return whether a trajectory can choose among several assets or currencies."""
    return not market.terms.per_asset and len(market.holdings) != 2


def check_portfolio(view: str, market: Market, limits: Limits) -> None:
    """Refuse the settings that only the advantage of one asset takes."""
    if is_portfolio(market):
        other_remedy = (
            " That holds only for a portfolio of several holdings, so you can also compare each "
            "asset with cash on its own, by per_asset=True or output='target'."
        )
        check_is_exact(view, market, limits, other_remedy)


def until_last_quote(
    factors: Factors,
    quoted: np.ndarray,
    max_trades: int | None = None,
    min_wait: int = 1,
    lags: np.ndarray = NO_ROWS,
) -> np.ndarray:
    """Return the advantages of one asset as (sides, rows), which are 0 from its last quote on."""
    n_rows = last_quote_row(quoted) + 1
    factors = factors.first_rows(n_rows)
    if min_wait == 1 and max_trades is None:
        ahead = advantage(factors).T[1:]
    else:
        passes = OneAsset.of(factors, min_wait, lags)
        penalty = (
            0.0 if max_trades is None else least_penalty(passes.thinned().best_path, max_trades)
        )
        ahead = passes.advantage(penalty)
    if n_rows == len(quoted):
        return ahead
    return np.hstack([ahead, np.zeros((len(ahead), len(quoted) - n_rows))])


def _in_units_of(problem: Problem, index: np.ndarray) -> Problem:
    """Return the market with all quotes divided by an index."""
    prices, index = problem.prices, index[:, np.newaxis]
    return problem._replace(
        prices=prices / index,
        asks=None if problem.asks is None else problem.asks / index,
        bids=None if problem.bids is None else problem.bids / index,
    )


def _with_last_sale(factors: Factors, quoted: np.ndarray) -> Factors:
    """Take the cost of a sale off the growth into the last quote, if the table goes on.

    The account of `max_positions` sells there, at the last cost that it knows.
    """
    last = last_quote_row(quoted)
    offered = np.flatnonzero(factors.leave[: last + 1, 1] > -np.inf)
    if last == len(quoted) - 1 or not len(offered):
        return factors
    growth = factors.growth.copy()
    growth[last] += factors.leave[offered[-1]]
    return factors._replace(growth=frozen(growth))


def _at_label_cost(factors: Factors, quoted: np.ndarray, label_cost: float) -> Factors:
    """Let each purchase and sale of one asset cost this many of its usual moves, and no more."""
    free = factors.at_flat_cost(0.0)
    moves = factors.growth[quoted, 1][1:]
    moves = moves[np.isfinite(moves)]
    return free.dearer_by(label_cost * moves.std()) if len(moves) else free


class Instead(NamedTuple):
    """What takes the place of the real market in an advantage. By default, nothing does."""

    #: Of cash, under `per_asset`: the value of an index at each row.
    benchmark: np.ndarray | None = None
    #: Of all costs of trading: that of each purchase and sale, in usual moves of the asset. A usual
    #: move is the standard deviation of its log returns.
    label_cost: float | None = None
    #: Of the prices: each holding's log return to the next row, as (holdings, rows of the fills).
    forecast: np.ndarray | None = None


def _of_each_asset(market: Market, limits: Limits, instead: Instead) -> Iterator[np.ndarray]:
    stakes, currencies = market.stakes, market.asset_currencies
    index, label_cost, forecast = instead
    histories, n_sides = each_history(market, is_quoted(market)), 1 + market.terms.allow_short
    for asset, (column, rows) in enumerate(market.cells.extents):
        problem = market.problem_of(asset).fees_as_costs(stakes[[0, currencies[asset]]])
        factors = factors_of(problem if index is None else _in_units_of(problem, index[rows]))
        quoted, lags = histories[asset], problem.lags(limits.min_wait)
        if forecast is not None:
            sides = slice(column * n_sides, (column + 1) * n_sides)
            factors = factors.with_next_returns(forecast[sides, rows])
        if label_cost is not None:
            factors = _at_label_cost(factors, quoted, label_cost)
        elif market.has_one_pot:
            factors = _with_last_sale(factors, quoted)
        yield until_last_quote(factors, quoted, limits.max_trades, limits.min_wait, lags)


def _of_each_holding(market: Market, limits: Limits, instead: Instead) -> np.ndarray:
    problem = market.problem.fees_as_costs(market.stakes)
    factors, lags = factors_of(problem), problem.lags(limits.min_wait)
    if instead.forecast is not None:
        factors = factors.with_next_returns(instead.forecast)
    codes = np.abs(problem.holdings["code"])
    ahead = np.empty((len(codes) - 1, len(problem.gates)))
    for code, quoted in enumerate(is_quoted(market), start=1):
        slots = np.flatnonzero(codes == code)
        alone = factors.of_slots([0, *slots])
        if instead.label_cost is not None:
            alone = _at_label_cost(alone, quoted, instead.label_cost)
        found = until_last_quote(alone, quoted, limits.max_trades, limits.min_wait, lags)
        if len(found) == len(ahead):  # it is the only one, and need not be copied
            return found
        ahead[slots - 1] = found
    return ahead


def each_on_its_own(market: Market, limits: Limits, instead: Instead) -> np.ndarray:
    """Return the advantage of each holding where the only other choices are cash and its other
    side.

    It is laid out as (holdings, rows of the orders).
    """
    if market.terms.per_asset:
        at_fills = market.cells.join(_of_each_asset(market, limits, instead))
    else:
        at_fills = _of_each_holding(market, limits, instead)
    return market.schedule.to_orders(at_fills)


def advantage_table(market: Market, limits: Limits) -> pd.DataFrame:
    """Compute `Solution.advantage`."""
    check_portfolio("advantage", market, limits)
    if is_portfolio(market):
        ahead = market.schedule.to_orders(advantage(factors_of(market.problem)).T[1:])
    else:
        ahead = each_on_its_own(market, limits, Instead())
    return market.cells.to_frame(ahead, market.slot_columns(1), np.nan)
