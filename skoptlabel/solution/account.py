"""All the money of a solution as one account, beside the mean of its assets."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from skoptlabel._utils.arrays import arange64, last_known
from skoptlabel.engine.accounts.replay import Ledger, in_units, returns_of
from skoptlabel.engine.jit import frozen
from skoptlabel.engine.problem import NO_ROWS, Problem
from skoptlabel.engine.series.mean_returns import add_member_returns, add_returns
from skoptlabel.market.market import Market


class Account(NamedTuple):
    """`Solution.account`, with the logarithm of its wealth, which does not overflow."""

    frame: pd.DataFrame
    log_wealth: np.ndarray


class _Activity(NamedTuple):
    """Of one trajectory, as shares of its own wealth."""

    exposure: np.ndarray  # by row
    turnover: np.ndarray  # by trade
    cost: np.ndarray


def mean_returns(market: Market) -> np.ndarray:
    """The column ``benchmark``."""
    table, n_rows, breaks = market.table, len(market.table.rows.index), market.table_breaks
    currencies = market.asset_currencies
    stretches = frozen(np.searchsorted(breaks, arange64(n_rows)))
    sums, arrivals = np.zeros(n_rows), np.zeros(n_rows + 1, np.int64)
    rates = [frozen(one) for one in (np.empty(0), *table.known_rates.T)]
    for asset in range(len(table.assets)):
        cells, own_rows = table.cells_of(asset), table.clock_of(asset)
        clock = NO_ROWS if own_rows is None else frozen(own_rows)
        prices = frozen(table.prices[cells])
        others = clock, rates[currencies[asset]], stretches, sums, arrivals
        if table.members is None:
            add_returns(prices, *others)
        else:
            add_member_returns(prices, frozen(table.members[cells]), *others)
    sums[breaks + 1] = 0.0
    return sums / np.maximum(arrivals.cumsum()[:-1], 1)


def _in_shares(
    problem: Problem, ledger: Ledger, rows: np.ndarray, trades: np.ndarray
) -> np.ndarray:
    """What the whole shares that these trades bought are worth at these rows, in their eras."""
    holdings = problem.holdings[ledger.held[ledger.trades["row"][trades]]]
    worth = ledger.trades["shares"][trades] * last_known(problem.prices)[rows, holdings["column"]]
    rates = np.column_stack([np.ones(len(problem.prices)), last_known(problem.rates)])
    worth = np.where(holdings["column"] < 0, 0.0, worth / rates[rows, holdings["currency"]])
    return np.nan_to_num(worth)


def _activity(market: Market, trajectory: int, ledger: Ledger) -> _Activity:
    trades, rows = ledger.trades, ledger.trades["row"]
    before, held = ledger.amounts[rows], ledger.held
    before = np.where(before > 0, before, np.inf)
    if ledger.exposure is not None:  # a pot
        return _Activity(
            ledger.exposure, trades["value"] / before, np.maximum(trades["cost"], 0.0) / before
        )
    kept = in_units(trades["after"] / before, trades["era"] - ledger.eras[rows])
    exposure = np.sign(held) * (market.assets_of(trajectory, held) >= 0) * 1.0
    bought = np.abs(exposure[rows])
    sold = np.append(0.0, bought)[:-1]
    exchanged = (sold == 0) & (bought == 0)
    if market.terms.whole_shares and len(rows):  # some of the money waits as cash
        problem, every = market.problem_of(trajectory), arange64(rows[0], len(held))
        after, latest = ledger.amounts.copy(), np.searchsorted(rows, every, side="right") - 1
        after[rows] = trades["after"]
        exposure[every] = _in_shares(problem, ledger, every, latest) / np.maximum(
            after[every], 1e-300
        )
        bought = exposure[rows]
        sold[1:] = _in_shares(problem, ledger, rows[1:], arange64(len(rows) - 1)) / before[1:]
    return _Activity(exposure, sold + bought * kept + exchanged, np.maximum(1 - kept, 0.0))


def account_of(market: Market, ledgers: Sequence[Ledger]) -> Account:
    """See `Solution.account`."""
    counted = [(i, ledgers[i]) for i in market.quoted_trajectories()]
    logs = market.total_log_wealth(counted)
    turnover, cost = np.zeros((2, len(logs)))

    def count_trades(trajectory: int, ledger: Ledger) -> tuple[int, Ledger, np.ndarray]:
        activity, own = _activity(market, trajectory, ledger), ledger.trades["row"]
        rows = market.trade_times(trajectory, ledger)
        shares = ledger._replace(amounts=ledger.amounts[own], eras=ledger.eras[own]).share_of(
            logs[rows]
        )
        np.add.at(turnover, rows, shares * activity.turnover)
        np.add.at(cost, rows, shares * activity.cost)
        return trajectory, ledger, activity.exposure

    invested = market.total_share((count_trades(*one) for one in counted), logs)
    with np.errstate(over="ignore"):
        wealth = np.exp(logs - logs[0]) * (len(counted) * market.terms.cash)
    columns = {
        "wealth": wealth,
        "returns": np.append(0.0, np.nan_to_num(returns_of(logs), posinf=np.nan)),
        "benchmark": mean_returns(market),
        "exposure": np.divide(invested, 1 - cost, out=np.zeros(len(logs)), where=cost < 1),
        "turnover": turnover,
        "cost": cost,
    }
    return Account(pd.DataFrame(columns, market.table.rows.times), logs)
