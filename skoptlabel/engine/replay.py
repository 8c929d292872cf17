"""Follow given labels through the costs, and keep the accounts."""

from collections.abc import Iterable, Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np

from skoptlabel.engine import legs
from skoptlabel.engine.eras import STEP_BITS, rescale
from skoptlabel.engine.jit import frozen, helper, kernel
from skoptlabel.engine.problem import LABEL, Problem, Record
from skoptlabel.engine.search import trade_rows
from skoptlabel.engine.tally import count_stay, count_trade, new_tally

# `shares` are those bought; `after` is the wealth once the costs are paid. Both are in `era`.
_TRADE = np.dtype([("row", "i8"), ("shares", "f8"), ("after", "f8"), ("era", "i8")])


class Ledger(NamedTuple):
    """The accounts of one trajectory. Its wealth is `amounts` in `eras` (see `engine.eras`)."""

    held: np.ndarray  # the labels that could be followed
    amounts: np.ndarray
    eras: np.ndarray
    trades: np.ndarray
    tally: np.ndarray

    @property
    def n_trades(self) -> int:
        """The number of trades that were made."""
        return int(self.tally["n_trades"][0])

    def wealth(self) -> np.ndarray:
        """The wealth before each row's trade; infinite past the range of float64."""
        return in_units(self.amounts, self.eras)

    def log_wealth(self) -> np.ndarray:
        """Its logarithm, which does not overflow."""
        with np.errstate(divide="ignore"):
            return np.log(self.amounts) + self.eras * (STEP_BITS * np.log(2))

    def log_return(self) -> float:
        """The logarithm of final over initial wealth."""
        with np.errstate(divide="ignore"):
            growth = np.log(self.amounts[-1] / self.amounts[0])
        return float(growth + self.eras[-1] * (STEP_BITS * np.log(2)))

    def gains(self, start: np.ndarray, end: np.ndarray) -> np.ndarray:
        """``wealth[end] / wealth[start] - 1``; NaN from a start that was already wiped out."""
        with np.errstate(invalid="ignore"):
            ratios = self.amounts[end] / self.amounts[start]
        return in_units(ratios, self.eras[end] - self.eras[start]) - 1


def total_log_wealth(ledgers: Iterable[Ledger]) -> np.ndarray:
    """The logarithm of the summed wealth of several trajectories."""
    return reduce(np.logaddexp, (ledger.log_wealth() for ledger in ledgers))


def total_log_return(ledgers: Sequence[Ledger]) -> float:
    """The log return of several trajectories together, which start with equal amounts."""
    returns = np.array([ledger.log_return() for ledger in ledgers])
    best = returns.max()
    return float(best if best == -np.inf else best + np.log(np.exp(returns - best).mean()))


def in_units(amounts: np.ndarray, eras: np.ndarray) -> np.ndarray:
    """Amounts as ordinary floats."""
    if not eras.any():
        return amounts
    with np.errstate(over="ignore"):
        return np.ldexp(amounts, (eras * STEP_BITS).astype(np.intc))


@helper
def _price(prices: np.ndarray, holding: Record, row: int) -> float:
    return prices[holding.column, row] if holding.column >= 0 else 1.0


@helper
def _rate(rates: np.ndarray, holding: Record, row: int) -> float:
    return rates[holding.currency - 1, row] if holding.currency else 1.0


@kernel
def _follow(problem: Problem, labels: np.ndarray, ledger: Ledger) -> None:
    """Fill the ledger. The quotes come as (columns, rows).

    Where `labels` or an array of the ledger is short, its last element stands for all the rest.
    """
    prices, rates, holdings, exchanges, open_rows, shares = problem
    held, amounts, eras, trades, _ = ledger
    holding, tally = holdings[0], ledger.tally[0]
    rest, era, quote, last_rate = 0.0, 0, 1.0, 1.0
    for row in range(len(open_rows)):
        entry = min(row, len(held) - 1)
        price, rate = _price(prices, holding, row), _rate(rates, holding, row)
        if holding.code < 0 or holding.carry > 0:
            shares *= legs.drift(price, quote, holding.code < 0, holding.carry)
            shares, era = rescale(shares, era)
        quote = price if price > 0 else quote
        last_rate = rate if rate > 0 else last_rate
        amounts[entry], eras[entry] = (shares * quote + rest) / last_rate, era

        code = labels[min(row, len(labels) - 1)]
        if code != holding.code and open_rows[row] and row < len(open_rows) - 1:
            target = holdings[code if code >= 0 else len(prices) - code]
            new_price, new_rate = _price(prices, target, row), last_rate
            cash = legs.sell(shares, rest, legs.bid(price, holding.sell_cost), holding.sell_fee)
            cash, new_era = rescale(cash, era)
            if target.currency != holding.currency:
                new_rate = _rate(rates, target, row)
                terms = exchanges[holding.currency, target.currency]
                cash = legs.exchange(cash, legs.bid(new_rate / rate, terms.cost), terms.fee)
            ask = legs.ask(new_price, target.buy_cost)
            bought, left = legs.buy(cash, ask, target.buy_fee, target.whole)
            if bought > 0:  # a leg that left nothing makes every later one negative
                trade = trades[min(tally.n_trades, len(trades) - 1)]
                if holding.column >= 0:
                    count_stay(tally, row, amounts[entry], era)
                count_trade(tally, row, amounts[entry], era)
                holding, shares, rest, era = target, bought, left, new_era
                quote, last_rate = new_price, new_rate
                trade.row, trade.shares, trade.era = row, shares, era
                trade.after = (shares * quote + rest) / last_rate
        held[entry] = holding.code
    if holding.column >= 0:
        count_stay(tally, len(open_rows) - 1, amounts[-1], era)


def follow(problem: Problem, labels: np.ndarray, ends_only: bool = False) -> Ledger:
    """Replay one trajectory. Column-ordered quotes are read in place; others are copied.

    With `ends_only`, the ledger keeps just its tally, the first and last row, and the last trade.
    """
    n_rows = min(len(problem.prices), 2) if ends_only else len(problem.prices)
    ledger = Ledger(
        np.empty(n_rows, LABEL),
        np.empty(n_rows),
        np.empty(n_rows, np.int32),
        np.empty(1 if ends_only else np.count_nonzero(trade_rows(labels)), _TRADE),
        new_tally(),
    )
    by_column = problem._replace(prices=problem.prices.T, rates=problem.rates.T).frozen()
    _follow(by_column, frozen(labels), ledger)
    return ledger._replace(trades=ledger.trades[: ledger.n_trades])


def buy_and_hold(problem: Problem, code: int, ends_only: bool = True) -> Ledger:
    """Enter one holding at the first row where that is possible, and keep it."""
    return follow(problem, np.array([code], LABEL), ends_only)
