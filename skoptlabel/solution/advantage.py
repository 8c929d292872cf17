"""What hindsight knows beyond the best path: regret, and each holding's advantage over cash."""

from collections.abc import Iterable, Iterator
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


class Alone(NamedTuple):
    """The market of one asset or currency, whose only rivals are cash and its own other side."""

    factors: Factors
    quoted: np.ndarray
    problem: Problem  # of which it is a part
    slots: np.ndarray | None = None  # in a portfolio, those of its sides

    def dearer_by(self, cost: float) -> "Alone":
        """Return the market in which each purchase and sale costs this much more log wealth."""
        return self._replace(factors=self.factors.dearer_by(cost))

    def usual_move(self) -> float:
        """Return the standard deviation of the log returns."""
        moves = self.factors.growth[:, 1][self.quoted][1:]
        moves = moves[np.isfinite(moves)]
        return float(moves.std()) if len(moves) else 0.0

    def advantages(self, limits: Limits) -> np.ndarray:
        """Return the advantages as (sides, rows of the fills)."""
        lags = self.problem.lags(limits.min_wait)
        return until_last_quote(self.factors, self.quoted, limits.max_trades, limits.min_wait, lags)


def _each_asset(
    market: Market, index: np.ndarray | None, forecast: np.ndarray | None, is_free: bool
) -> Iterator[Alone]:
    stakes, currencies = market.stakes, market.asset_currencies
    histories, n_sides = each_history(market, is_quoted(market)), 1 + market.terms.allow_short
    for asset, (column, rows) in enumerate(market.cells.extents):
        problem = market.problem_of(asset).fees_as_costs(stakes[[0, currencies[asset]]])
        factors = factors_of(problem if index is None else _in_units_of(problem, index[rows]))
        if forecast is not None:
            sides = slice(column * n_sides, (column + 1) * n_sides)
            factors = factors.with_next_returns(forecast[sides, rows])
        if is_free:
            factors = factors.at_flat_cost(0.0)
        elif market.has_one_pot:
            factors = _with_last_sale(factors, histories[asset])
        yield Alone(factors, histories[asset], problem)


def _each_holding(market: Market, forecast: np.ndarray | None, is_free: bool) -> Iterator[Alone]:
    problem = market.problem.fees_as_costs(market.stakes)
    factors, codes = factors_of(problem), np.abs(problem.holdings["code"])
    factors = factors if forecast is None else factors.with_next_returns(forecast)
    factors = factors.at_flat_cost(0.0) if is_free else factors
    for code, quoted in enumerate(is_quoted(market), start=1):
        slots = np.flatnonzero(codes == code)
        yield Alone(factors.of_slots([0, *slots]), quoted, problem, slots)


def each_alone(
    market: Market,
    index: np.ndarray | None = None,
    forecast: np.ndarray | None = None,
    is_free: bool = False,
) -> Iterator[Alone]:
    """Split a market into one for each asset, and in a portfolio also for each foreign currency.

    Under `per_asset`, the value of an `index` at each row can take the place of cash. A `forecast`
    of the next log returns, as (holdings, rows of the fills), can take that of the prices. In a
    market that `is_free`, no trade costs anything.
    """
    if market.terms.per_asset:
        return _each_asset(market, index, forecast, is_free)
    return _each_holding(market, forecast, is_free)


def advantages_of(parts: Iterable[Alone], market: Market, limits: Limits) -> np.ndarray:
    """Return the advantages in all the parts of a market, as (holdings, rows of the orders)."""
    if market.terms.per_asset:
        return market.schedule.to_orders(market.cells.join(one.advantages(limits) for one in parts))
    ahead = np.empty((len(market.problem.holdings) - 1, len(market.problem.gates)))
    for part in parts:
        assert part.slots is not None
        if len(part.slots) == len(ahead):  # it is the only one, and need not be copied
            ahead = part.advantages(limits)
        else:
            ahead[part.slots - 1] = part.advantages(limits)
    return market.schedule.to_orders(ahead)


def advantage_values(market: Market, limits: Limits) -> np.ndarray:
    """Return the values of `Solution.advantage`, as (holdings, rows of the orders)."""
    check_portfolio("advantage", market, limits)
    if is_portfolio(market):
        return market.schedule.to_orders(advantage(factors_of(market.problem)).T[1:])
    return advantages_of(each_alone(market), market, limits)


def advantage_table(market: Market, limits: Limits) -> pd.DataFrame:
    """Compute `Solution.advantage`."""
    return market.cells.to_frame(advantage_values(market, limits), market.slot_columns(1), np.nan)
