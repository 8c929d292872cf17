"""A market as log factors: of holding each slot over a row, and of each leg of a trade.

Without fixed fees or rounding, wealth is a product of factors that do not depend on the amount.
"""

from typing import NamedTuple

import numpy as np

from skoptlabel._utils.arrays import arange64
from skoptlabel._utils.progress import blocks
from skoptlabel.engine import legs
from skoptlabel.engine.jit import frozen, kernel
from skoptlabel.engine.problem import Problem, Quotes


class Factors(NamedTuple):
    """The legs have one row where they are the same at all; -inf is a leg that is not offered."""

    growth: np.ndarray  # (rows, slots): of the value in base currency, from the row before
    quoted: np.ndarray  # (rows, slots): the holding has a price
    convertible: np.ndarray  # (rows, currencies): the currency has a rate
    leave: np.ndarray  # (rows or 1, slots)
    exchange: np.ndarray  # (rows or 1, from, to)
    enter: np.ndarray  # (rows or 1, slots)
    currencies: np.ndarray  # by slot
    gates: np.ndarray

    def of_slots(self, slots: list[int]) -> "Factors":
        """Return the market with only these holdings, of which the first is the base currency."""
        if len(slots) == len(self.currencies):
            return self
        by_slot = {name: getattr(self, name) for name in ("growth", "quoted", "leave", "enter")}
        kept = {name: frozen(values[:, slots]) for name, values in by_slot.items()}
        return self._replace(currencies=frozen(self.currencies[slots]), **kept)

    def first_rows(self, n_rows: int) -> "Factors":
        """Return the market as though it ended after these rows."""
        by_row = (name for name in self._fields if name != "currencies")
        return self._replace(**{name: getattr(self, name)[:n_rows] for name in by_row})

    def with_next_returns(self, returns: np.ndarray) -> "Factors":
        """Return the market in which the slots earn these log returns from each row to the next.

        They are (slots but the first, rows), and the first slot earns nothing.
        """
        growth = np.zeros(self.growth.shape)
        growth[1:, 1:] = returns.T[:-1]
        return self._replace(growth=frozen(growth))

    def at_flat_cost(self, cost: float) -> "Factors":
        """Return the market with the same trades on offer, each at this cost whatever its legs.

        The cost is in log wealth.
        """

        def flat(legs: np.ndarray, value: float) -> np.ndarray:
            return frozen(np.where(legs > -np.inf, value, -np.inf))

        return self._replace(
            leave=flat(self.leave, -cost),
            exchange=flat(self.exchange, 0.0),
            enter=flat(self.enter, 0.0),
        )

    def dearer_by(self, cost: float) -> "Factors":
        """Return the market in which entering and leaving any slot but the first costs this much
        more.

        The cost is in log wealth.
        """
        costs = cost * (arange64(len(self.currencies)) > 0)
        return self._replace(leave=frozen(self.leave - costs), enter=frozen(self.enter - costs))

    def round_trips(self) -> np.ndarray:
        """Return the cost of going from the base currency to each slot and back, as (rows or 1,
        slots).
        """
        exchanges = self.exchange[:, 0, self.currencies] + self.exchange[:, self.currencies, 0]
        return -(self.enter + self.leave + np.where(self.currencies > 0, exchanges, 0.0))

    def backwards(self) -> "Factors":
        """Return the market with its legs in the order in which a backward pass meets them."""
        exchange = frozen(self.exchange.transpose(0, 2, 1))
        return self._replace(leave=self.enter, exchange=exchange, enter=self.leave)


@kernel
def _measure(
    holdings: np.ndarray,
    clock: np.ndarray,
    quotes: Quotes,
    last: np.ndarray,
    start: int,
    growth: np.ndarray,
) -> None:
    """Fill rows from `start`, where the quotes begin. `last` holds each slot's price and rate."""
    prices, rates = quotes.prices, quotes.rates
    for slot in range(len(holdings)):
        holding, last_price, last_rate = holdings[slot], last[slot, 0], last[slot, 1]
        column, currency, carry = holding.column, holding.currency, holding.carry
        if not (currency or carry or holding.code < 0):  # the usual case, in a third of the time
            for i in range(len(prices)):
                price = prices[i, column] if column >= 0 else np.nan
                ratio = price / last_price
                growth[np.uint64(start + i), slot] = ratio if ratio > 0 else 1.0
                last_price = price if price > 0 else last_price
            last[slot, 0] = last_price
            continue
        for i in range(len(prices)):
            price = prices[i, column] if column >= 0 else 1.0
            rate = rates[i, currency - 1] if currency else 1.0
            n_rows = legs.elapsed(clock, start + i)
            factor = legs.drift(price, last_price, holding.code < 0, carry, n_rows)
            if column >= 0 and price > 0:
                factor *= price / last_price if last_price > 0 else 1.0
                last_price = price
            if currency and rate > 0:
                factor *= last_rate / rate if last_rate > 0 else 1.0
                last_rate = rate
            growth[start + i, slot] = factor
        last[slot, 0], last[slot, 1] = last_price, last_rate


def _log(factors: np.ndarray) -> np.ndarray:
    with np.errstate(divide="ignore", invalid="ignore"):
        return frozen(np.fmax(np.log(factors), -np.inf))


def _over_price(problem: Problem, quotes: np.ndarray | None) -> np.ndarray:
    """Return each slot's bid or ask as a share of its price."""
    columns = problem.holdings["column"]
    if quotes is None:
        return np.ones((1, len(columns)))
    return np.where(columns < 0, 1.0, (quotes / problem.prices)[:, columns])


def _growth(problem: Problem) -> np.ndarray:
    holdings, n_rows, n_slots = frozen(problem.holdings), len(problem.prices), len(problem.holdings)
    growth, last = np.empty((n_rows, n_slots)), np.full((n_slots, 2), np.nan)
    for start, stop in blocks(n_rows, n_slots, n_slots):
        _measure(
            holdings, problem.row_numbers(), problem.quotes(slice(start, stop)), last, start, growth
        )
        with np.errstate(divide="ignore"):
            np.log(growth[start:stop], out=growth[start:stop])
    return growth


def factors_of(problem: Problem, with_growth: bool = True) -> Factors:
    """Return the factors of a market, leaving out its fixed fees and its rounding."""
    holdings, (n_rows, n_assets) = problem.holdings, problem.prices.shape
    growth = _growth(problem) if with_growth else np.empty((0, len(holdings)))
    quoted = np.ones((n_rows, len(holdings)), bool)
    for first in np.flatnonzero(holdings["column"] == 0):  # the longs, and any shorts
        quoted[:, first : first + n_assets] = problem.prices > 0
    convertible = np.ones((n_rows, len(problem.exchanges)), bool)
    convertible[:, 1:] = problem.rates > 0
    keeps = np.ones((1, 1, 1)) if problem.keeps is None else problem.keeps
    return Factors(
        frozen(growth),
        frozen(quoted),
        frozen(convertible),
        _log(_over_price(problem, problem.bids) * legs.bid(1.0, holdings["sell_cost"])),
        _log(keeps * legs.bid(1.0, problem.exchanges["cost"])),
        _log(1 / (_over_price(problem, problem.asks) * legs.ask(1.0, holdings["buy_cost"]))),
        frozen(holdings["currency"]),
        frozen(problem.gates),
    )
