"""Follow given labels through the costs, and keep the accounts."""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from skoptlabel._utils.arrays import arange64
from skoptlabel._utils.progress import spans
from skoptlabel.engine import legs
from skoptlabel.engine.jit import frozen, helper, kernel
from skoptlabel.engine.legs import STEP_BITS, in_era, rescale
from skoptlabel.engine.problem import (
    BREAK,
    LABEL,
    ROWS_AT_ONCE,
    SHUT,
    Problem,
    Quotes,
    Record,
    trade_rows,
)

# The summary figures of a trajectory, kept up during its replay so that they need no arrays.

_START = {
    "n_trades": 0,
    "min_gap": np.inf,
    "n_stays": 0,
    "gain_sum": 0.0,
    "gain_min": np.inf,
    "gain_max": -np.inf,
    "hold_sum": 0.0,
    "hold_min": np.inf,
    "hold_max": -np.inf,
    "last_row": -1,  # of the last trade, by the clock, with the wealth before it
    "last_amount": 0.0,
    "last_era": 0,
}
_TALLY = np.dtype([(name, type(value)) for name, value in _START.items()])


def new_tally() -> np.ndarray:
    """Return an array of one record, for a trajectory that has not traded."""
    return np.array([tuple(_START.values())], _TALLY)


@helper
def count_gain(tally: Record, gain: float, hold: int) -> None:
    """Count a stay in an asset, of this many rows."""
    tally.n_stays += 1
    tally.gain_sum += gain
    tally.gain_min, tally.gain_max = min(tally.gain_min, gain), max(tally.gain_max, gain)
    tally.hold_sum += hold
    tally.hold_min, tally.hold_max = min(tally.hold_min, hold), max(tally.hold_max, hold)


@helper
def count_stay(tally: Record, row: int, amount: float, era: int) -> None:
    """Count a stay that began with the last trade and ends with this wealth."""
    count_gain(
        tally, in_era(amount / tally.last_amount, era, tally.last_era) - 1, row - tally.last_row
    )


@helper
def count_trade(tally: Record, row: int, amount: float, era: int) -> None:
    """Count a trade that is made with this wealth."""
    if tally.n_trades:
        tally.min_gap = min(tally.min_gap, row - tally.last_row)
    tally.n_trades += 1
    tally.last_row, tally.last_amount, tally.last_era = row, amount, era


# Follow given labels through the costs, and keep the accounts.

# `shares` are those bought; `after` is the wealth once the costs are paid. Both are in `era`.
_TRADE = np.dtype([("row", "i8"), ("shares", "f8"), ("after", "f8"), ("era", "i8")])


class Ledger(NamedTuple):
    """The accounts of one trajectory. Its wealth is `amounts` in `eras`; see `legs.py`."""

    held: np.ndarray  # the labels that could be followed
    amounts: np.ndarray
    eras: np.ndarray
    trades: np.ndarray
    tally: np.ndarray
    exposure: np.ndarray | None = None  # of a pot, whose `held` has a row for each asset

    @property
    def n_trades(self) -> int:
        """The number of trades that were made."""
        return int(self.tally["n_trades"][0])

    def wealth(self) -> np.ndarray:
        """Return the wealth before each row's trade; infinite past the range of float64."""
        return in_units(self.amounts, self.eras)

    def log_wealth(self) -> np.ndarray:
        """Return the logarithm of `wealth`, which does not overflow."""
        return _log(self.amounts, self.eras)

    def after(self) -> np.ndarray:
        """Return the wealth just after each row's trade."""
        after = self.wealth().copy()
        after[self.trades["row"]] = in_units(self.trades["after"], self.trades["era"])
        return after

    def log_after(self) -> np.ndarray:
        """Return the logarithm of `after`."""
        logs = self.log_wealth()
        logs[self.trades["row"]] = _log(self.trades["after"], self.trades["era"])
        return logs

    def share_of(self, log_total: np.ndarray, after: bool = False) -> np.ndarray:
        """Return the wealth before or after each row's trade as a share of a total; 0
        of nothing.
        """
        with np.errstate(invalid="ignore"):
            shares = np.exp((self.log_after() if after else self.log_wealth()) - log_total)
        return np.where(log_total > -np.inf, shares, 0.0)

    def log_return(self) -> float:
        """Return the logarithm of final over initial wealth."""
        return float(_log(self.amounts[-1] / self.amounts[0], self.eras[-1]))

    def returns(self) -> np.ndarray:
        """Return the gain from each row's predecessor to it."""
        rows = arange64(len(self.amounts))
        return np.nan_to_num(self.gains(np.maximum(rows - 1, 0), rows))

    def gains(self, start: np.ndarray, end: np.ndarray) -> np.ndarray:
        """Return ``wealth[end] / wealth[start] - 1``; NaN from a start that was already
        wiped out.
        """
        with np.errstate(invalid="ignore"):
            ratios = self.amounts[end] / self.amounts[start]
        return in_units(ratios, self.eras[end] - self.eras[start]) - 1


def _log(amounts: np.ndarray, eras: np.ndarray) -> np.ndarray:
    with np.errstate(divide="ignore"):
        return np.log(amounts) + eras * (STEP_BITS * np.log(2))


def total_log_wealth(ledgers: Iterable[Ledger]) -> np.ndarray:
    """Return the logarithm of the summed wealth of several trajectories."""
    plain: Any = 0.0
    logs: Any = -np.inf
    for ledger in ledgers:  # a sum is many times quicker than one of logarithms
        if ledger.eras.any():
            logs = np.logaddexp(logs, ledger.log_wealth())
        else:
            plain = plain + ledger.amounts
    with np.errstate(divide="ignore"):
        return np.logaddexp(logs, np.log(plain))


def returns_of(log_wealth: np.ndarray) -> np.ndarray:
    """Return the gain from each row to the next; NaN once the wealth is gone, and infinite past
    float64.
    """
    with np.errstate(invalid="ignore", over="ignore"):
        return np.expm1(np.diff(log_wealth))


def total_log_return(ledgers: Sequence[Ledger]) -> float:
    """Return the log return of several trajectories together, which start with equal amounts."""
    returns = np.array([ledger.log_return() for ledger in ledgers])
    best = returns.max()
    return float(best if best == -np.inf else best + np.log(np.exp(returns - best).mean()))


def in_units(amounts: np.ndarray, eras: np.ndarray) -> np.ndarray:
    """Turn amounts that are counted in their eras into ordinary floats."""
    if not eras.any():
        return amounts
    with np.errstate(over="ignore"):
        return np.ldexp(amounts, (eras * STEP_BITS).astype(np.intc))


# Where a replay stands between two blocks of rows.
_POSITION = np.dtype(
    [("slot", "i8"), ("era", "i8")] + [(name, "f8") for name in ("shares", "rest", "quote", "rate")]
)


class _Route(NamedTuple):
    labels: np.ndarray
    holdings: np.ndarray
    exchanges: np.ndarray
    gates: np.ndarray
    clock: np.ndarray


@helper
def _price(prices: np.ndarray, holding: Record, row: int) -> float:
    return prices[holding.column, row] if holding.column >= 0 else 1.0


@helper
def _rate(rates: np.ndarray, holding: Record, row: int) -> float:
    return rates[holding.currency - 1, row] if holding.currency else 1.0


@kernel
def _follow(
    route: _Route, quotes: Quotes, position: np.ndarray, ledger: Ledger, start: int, stop: int
) -> None:
    """Fill the ledger for these rows. The quotes come as (columns, rows).

    Where the labels or an array of the ledger is short, its last element stands for all the rest.
    """
    labels, holdings, exchanges, gates, clock = route
    prices, asks, bids, rates, keeps = quotes
    held, amounts, eras, trades = ledger.held, ledger.amounts, ledger.eras, ledger.trades
    now, tally = position[0], ledger.tally[0]
    slot, era, shares, rest = now.slot, now.era, now.shares, now.rest
    holding, quote, last_rate = holdings[slot], now.quote, now.rate
    for row in range(start, stop):
        entry = min(row, len(held) - 1)
        price, rate = _price(prices, holding, row), _rate(rates, holding, row)
        if holding.code < 0 or holding.carry > 0:
            n_rows = legs.elapsed(clock, row)
            shares *= legs.drift(price, quote, holding.code < 0, holding.carry, n_rows)
            shares, era = rescale(shares, era)
        quote = price if price > 0 else quote
        last_rate = rate if rate > 0 else last_rate
        amounts[entry], eras[entry] = (shares * quote + rest) / last_rate, era

        code = 0 if gates[row] == BREAK else labels[min(row, len(labels) - 1)]
        if code != holding.code and gates[row] != SHUT and row < len(gates) - 1:
            new_slot = code if code >= 0 else len(prices) - code
            target, new_rate = holdings[new_slot], last_rate
            bid = legs.bid(_price(bids, holding, row), holding.sell_cost)
            cash, new_era = rescale(legs.sell(shares, rest, bid, holding.sell_fee), era)
            if target.currency != holding.currency:
                new_rate = _rate(rates, target, row)
                cross = new_rate / rate * legs.kept(keeps, row, holding.currency, target.currency)
                terms = exchanges[holding.currency, target.currency]
                cash = legs.exchange(cash, legs.bid(cross, terms.cost), terms.fee)
            bought, left = cash, 0.0
            if target.column >= 0:
                ask = legs.ask(asks[target.column, row], target.buy_cost)
                bought, left = legs.buy(cash, ask, target.buy_fee, target.whole)
            # A leg that left nothing makes every later one negative. A break sells even then.
            if bought > 0 or gates[row] == BREAK:
                trade = trades[min(tally.n_trades, len(trades) - 1)]
                time = clock[row] if len(clock) else row
                if holding.column >= 0:
                    count_stay(tally, time, amounts[entry], era)
                count_trade(tally, time, amounts[entry], era)
                slot, holding, rest, era = new_slot, target, left, new_era
                shares = bought if bought > 0 else 0.0
                quote, last_rate = _price(prices, target, row), new_rate
                trade.row, trade.shares, trade.era = row, shares, era
                trade.after = (shares * quote + rest) / last_rate
        held[entry] = holding.code
    if stop == len(gates) and holding.column >= 0:
        count_stay(tally, clock[-1] if len(clock) else stop - 1, amounts[-1], era)
    now.slot, now.era, now.shares, now.rest = slot, era, shares, rest
    now.quote, now.rate = quote, last_rate


def follow(problem: Problem, labels: np.ndarray, ends_only: bool = False) -> Ledger:
    """Replay one trajectory. Column-ordered quotes are read in place; others are copied.

    With `ends_only`, the ledger keeps just its tally, the first and last row, and the last trade.
    """
    n_rows = len(problem.prices)
    n_kept, most_trades = min(n_rows, 2), 1
    if not ends_only:  # a break adds at most an exit and an entry
        n_breaks = int(np.count_nonzero(problem.gates == BREAK))
        n_kept, most_trades = n_rows, int(np.count_nonzero(trade_rows(labels))) + 2 * n_breaks
    ledger = Ledger(
        np.empty(n_kept, LABEL),
        np.empty(n_kept),
        np.empty(n_kept, np.int32),
        np.empty(most_trades, _TRADE),
        new_tally(),
    )
    terms = map(frozen, (labels, problem.holdings, problem.exchanges, problem.gates))
    route, quotes = _Route._make([*terms, problem.row_numbers()]), problem.quotes(by_column=True)
    position = np.array([(0, 0, problem.cash, 0.0, 1.0, 1.0)], _POSITION)
    for start, stop in spans(n_rows, ROWS_AT_ONCE):
        _follow(route, quotes, position, ledger, start, stop)
    return ledger._replace(trades=ledger.trades[: ledger.n_trades])


def buy_and_hold(problem: Problem, code: int, ends_only: bool = True) -> Ledger:
    """Enter one holding at the first row where that is possible, and again after each break."""
    return follow(problem, np.array([code], LABEL), ends_only)


# How far a short that is rebalanced at every row is from one of a fixed number of shares.


@kernel
def largest_drift(
    held: np.ndarray, prices: np.ndarray, first_code: int
) -> tuple[int, int, float, float]:
    """Return the short stay whose two returns differ most: its column, its first row, and both
    returns.

    `prices` are (assets, rows), and `first_code` is that of the first asset. A stay that is wiped
    out comes before any other, with a rebalanced return of -1.
    """
    found, largest, row = (0, 0, 0.0, 0.0), 0.0, 0
    while row < len(held) - 1:
        code, first = held[row], row
        row += 1
        if code >= 0:
            continue
        quotes = prices[-code - first_code]
        last, rebalanced = quotes[first], 1.0
        while True:
            if quotes[row] > 0:
                rebalanced, last = rebalanced * (2 - quotes[row] / last), quotes[row]
            if rebalanced <= 0:
                return -code - first_code, first, -1.0, 1 - last / quotes[first]
            if held[row] != code or row == len(held) - 1:
                break
            row += 1
        fixed = 1 - last / quotes[first]
        if abs(rebalanced - 1 - fixed) > largest:
            largest = abs(rebalanced - 1 - fixed)
            found = (-code - first_code, first, rebalanced - 1, fixed)
    return found
