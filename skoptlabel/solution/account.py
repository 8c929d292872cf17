"""The tables of a solution's money: one account for all, its trades, and its summary."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from skoptlabel._utils.arrays import arange64, last_known
from skoptlabel.engine.columns import add_member_returns, add_returns
from skoptlabel.engine.jit import frozen
from skoptlabel.engine.problem import NO_ROWS, Problem
from skoptlabel.engine.replay import Ledger, in_units, returns_of
from skoptlabel.market.market import Market
from skoptlabel.solution.target import WIPE_OUT


class Account(NamedTuple):
    """`Solution.account`, with the logarithm of its wealth, which does not overflow."""

    frame: pd.DataFrame
    log_wealth: np.ndarray


class _Activity(NamedTuple):
    """What one trajectory holds, trades and pays, as shares of its own wealth."""

    exposure: np.ndarray  # by row
    turnover: np.ndarray  # by trade
    cost: np.ndarray


def mean_returns(market: Market) -> np.ndarray:
    """Return the column ``benchmark``."""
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
    """Return what the whole shares that these trades bought are worth at these rows, in
    their eras.
    """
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
    """Compute `Solution.account`."""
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


# What each asset has earned.


def _stays_of_trajectory(
    market: Market, trajectory: int, ledger: Ledger
) -> tuple[np.ndarray, np.ndarray]:
    """Return the asset and the log return of each stay.

    A switch between two assets counts against the one that is bought, and a sale for a currency
    against the one that is sold.
    """
    rows = ledger.trades["row"]
    assets, logs = market.assets_of(trajectory, ledger.held[rows]), ledger.log_wealth()
    starts = np.where(assets < 0, ledger.log_after()[rows], logs[rows])
    with np.errstate(invalid="ignore"):
        return assets, np.diff(starts, append=logs[-1])


def _returns_of_positions(market: Market, purchases: np.ndarray, ends: np.ndarray) -> np.ndarray:
    """Return what each of a pot's positions earns on its first value, until its row in `ends`.

    That is after carry, but before the costs of its trades. The `purchases` are sorted by asset.
    """
    begins = purchases["row"]
    growth = np.empty(len(purchases))  # the last price, as a multiple of the first
    summed_growth = np.empty(len(purchases))  # of every later row, as a short pays carry on each
    assets, firsts = np.unique(purchases["asset"], return_index=True)
    for asset, own in zip(assets, np.split(arange64(len(purchases)), firsts[1:]), strict=False):
        prices, begin, end = last_known(market.table.wide_prices(asset)), begins[own], ends[own]
        sums = np.nancumsum(prices)
        growth[own] = prices[end] / prices[begin]
        summed_growth[own] = (sums[end] - sums[begin]) / prices[begin]
    of_longs = growth * (1 - market.terms.long_carry) ** (ends - begins) - 1
    of_shorts = 1 - growth - market.terms.short_carry * summed_growth
    return np.where(purchases["bought"] > 0, of_longs, of_shorts)


def _stays_in_pot(market: Market, ledger: Ledger) -> tuple[np.ndarray, np.ndarray]:
    """Return the asset of each stay, and its profit as a log return of the pot at its start."""
    trades = ledger.trades[np.argsort(ledger.trades["asset"], kind="stable")]
    at = np.flatnonzero(trades["bought"])
    # The trade after a purchase is its sale, unless the position is still open at the last row.
    purchases, following = trades[at], trades[np.minimum(at + 1, len(trades) - 1)]
    is_sold = (following["sold"] != 0) & (following["asset"] == purchases["asset"])
    ends = np.where(is_sold, following["row"], len(ledger.amounts) - 1)

    gains = purchases["value"] * _returns_of_positions(market, purchases, ends)
    eras_passed = (following["era"] - purchases["era"]) * is_sold
    sale_costs = in_units(following["cost"] * is_sold, eras_passed)
    returns = (gains - purchases["cost"] - sale_costs) / ledger.amounts[purchases["row"]]
    with np.errstate(divide="ignore"):
        return purchases["asset"], np.log1p(np.maximum(returns, -1))


def log_returns_by_asset(market: Market, ledgers: Sequence[Ledger]) -> np.ndarray:
    """Return the sum of the log returns of each asset's stays, after costs; NaN if it has none.

    A stay that loses all counts as a loss of 99 %.
    """
    if market.has_one_pot:
        stays = [_stays_in_pot(market, ledgers[0])]
    else:
        stays = [_stays_of_trajectory(market, i, ledger) for i, ledger in enumerate(ledgers)]
    assets, logs = map(np.concatenate, zip(*stays, strict=True))
    sums = pd.Series(np.nan_to_num(logs, neginf=WIPE_OUT)).groupby(assets).sum()
    return sums.reindex(range(len(market.table.assets))).to_numpy()


# The tables that describe trajectories: their trades, and their summary.


def trade_table(market: Market, ledgers: Sequence[Ledger]) -> pd.DataFrame:
    """Return a row per trade, by trajectory and then by time."""
    parts = [
        {"trajectory": np.full(len(ledger.trades), i, np.int64)} | market.trades_of(i, ledger)
        for i, ledger in enumerate(ledgers)
    ]
    table = pd.DataFrame(
        {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    )
    table["trajectory"] = market.trajectory_names[table["trajectory"].to_numpy()]
    table["time"] = market.table.rows.stamps[table["time"].to_numpy()].to_flat_index()
    for name in ("from", "to"):
        table[name] = pd.Categorical.from_codes(table[name], market.slot_names)
    return table


def _figures(ledger: Ledger, benchmark: float) -> dict[str, float]:
    tally = ledger.tally[0]
    figures = {
        "total_return": ledger.gains(np.array([0], np.int64), np.array([-1], np.int64))[0],
        "n_trades": ledger.n_trades,
        "min_gap": tally["min_gap"] if tally["min_gap"] < np.inf else np.nan,
    }
    for name in ("gain", "hold"):
        mean = tally[f"{name}_sum"] / max(tally["n_stays"], 1)
        spread = {"mean": mean, "min": tally[f"{name}_min"], "max": tally[f"{name}_max"]}
        figures |= {f"{name}_{k}": v if tally["n_stays"] else np.nan for k, v in spread.items()}
    with np.errstate(over="ignore"):
        return figures | {"buy_and_hold_return": np.expm1(benchmark)}


def summary_rows(market: Market, ledgers: Sequence[Ledger]) -> list[dict[str, Any]]:
    """Return the name and the figures of each trajectory. The ends of each ledger are enough."""
    rows = zip(market.trajectory_names, ledgers, market.benchmarks(), strict=True)
    return [{"trajectory": name} | _figures(ledger, kept) for name, ledger, (kept, _) in rows]


def summary_table(market: Market, ledgers: Sequence[Ledger]) -> pd.DataFrame:
    """Return the figures of `summary_rows` as a frame."""
    table = pd.DataFrame(summary_rows(market, ledgers)).drop(columns="trajectory")
    return table.set_axis(market.trajectory_names)
