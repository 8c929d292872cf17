"""The best final wealth through every (row, holding), from a forward and a backward pass.

Without fixed fees or rounding, wealth is a product of factors that do not depend on the amount.
The best path through a cell is then the best way there times the best way on. All is in logarithms,
and rebased at each row so that no digits are lost to a long history.
"""

from typing import NamedTuple

import numpy as np

from skoptlabel._utils.progress import blocks
from skoptlabel.engine import legs
from skoptlabel.engine.jit import frozen, helper, kernel
from skoptlabel.engine.problem import Problem


class _Direction(NamedTuple):
    """The log factors of a trade's legs, in the order that one pass meets them."""

    leave: np.ndarray  # by slot
    exchange: np.ndarray  # (from, to)
    enter: np.ndarray  # by slot


class _Quotes(NamedTuple):
    growth: np.ndarray  # (rows, slots): of the value in base currency, from the row before
    quoted: np.ndarray  # (rows, slots): the holding can be entered and left
    convertible: np.ndarray  # (rows, currencies)


@kernel
def _measure(problem: Problem, last: np.ndarray, start: int, quotes: _Quotes) -> None:
    """Fill `quotes` from row `start`, at which the problem's arrays begin.

    `last` holds each slot's last price and last rate.
    """
    prices, rates, holdings, _, open_rows, _ = problem
    for i in range(len(prices)):
        for slot in range(len(holdings)):
            holding = holdings[slot]
            price = prices[i, holding.column] if holding.column >= 0 else 1.0
            rate = rates[i, holding.currency - 1] if holding.currency else 1.0
            growth = legs.drift(price, last[slot, 0], holding.code < 0, holding.carry)
            if price > 0:
                growth *= price / last[slot, 0] if last[slot, 0] > 0 else 1.0
                last[slot, 0] = price
            if rate > 0:
                growth *= last[slot, 1] / rate if last[slot, 1] > 0 else 1.0
                last[slot, 1] = rate
            quotes.growth[start + i, slot] = np.log(growth)
            quotes.quoted[start + i, slot] = open_rows[i] and price > 0
            quotes.convertible[start + i, holding.currency] = rate > 0


@helper
def _trade(
    values: np.ndarray,
    way: _Direction,
    currencies: np.ndarray,
    quotes: _Quotes,
    row: int,
    cash: np.ndarray,
) -> None:
    """Raise each of `values` to the best that one trade at this row can make of any other."""
    sold, arrived = cash[0], cash[1]
    for currency in range(len(sold)):
        sold[currency] = -np.inf
    for slot, currency in enumerate(currencies):
        if quotes.quoted[row, slot]:
            sold[currency] = max(sold[currency], values[slot] + way.leave[slot])
    for to in range(len(sold)):
        arrived[to] = sold[to]
        for source in range(len(sold)):
            if quotes.convertible[row, source] and quotes.convertible[row, to]:
                arrived[to] = max(arrived[to], sold[source] + way.exchange[source, to])
    for slot, currency in enumerate(currencies):
        if quotes.quoted[row, slot]:
            values[slot] = max(values[slot], arrived[currency] + way.enter[slot])


@kernel
def _add_pass(
    values: np.ndarray,
    way: _Direction,
    currencies: np.ndarray,
    quotes: _Quotes,
    rows: np.ndarray,
    forward: bool,
    out: np.ndarray,
) -> None:
    """Add to `out` the worth of each holding just after the trade of each of `rows`."""
    cash = np.empty((2, len(way.exchange)))
    for row in rows:
        # Forward: grow into this row and trade. Backward: trade at the next and grow back.
        step = row if forward else row + 1
        if not forward and step < len(out) - 1:
            _trade(values, way, currencies, quotes, step, cash)
        top = -np.inf
        for slot in range(len(values)):
            values[slot] += quotes.growth[step, slot]
            top = max(top, values[slot])
        if forward:
            _trade(values, way, currencies, quotes, step, cash)
        for slot in range(len(values)):
            values[slot] -= top
            out[row, slot] += values[slot]


def _quotes(problem: Problem) -> _Quotes:
    n_rows, n_slots = len(problem.prices), len(problem.holdings)
    quotes = _Quotes(
        np.empty((n_rows, n_slots)),
        np.empty((n_rows, n_slots), bool),
        np.ones((n_rows, len(problem.exchanges)), bool),
    )
    last = np.full((n_slots, 2), np.nan)
    for start, stop in blocks(n_rows, n_slots, n_slots):
        rows = slice(start, stop)
        block = problem._replace(
            prices=problem.prices[rows],
            rates=problem.rates[rows],
            open_rows=problem.open_rows[rows],
        )
        _measure(block.frozen(), last, start, quotes)
    return quotes


def regret(problem: Problem, labels: np.ndarray) -> np.ndarray:
    """The log wealth lost by forcing each (row, slot). `labels` are the optimal ones."""
    holdings, quotes = problem.holdings, _quotes(problem)
    n_rows, n_slots = quotes.growth.shape
    sell = np.log(legs.bid(1.0, holdings["sell_cost"]))
    buy = -np.log(legs.ask(1.0, holdings["buy_cost"]))
    exchange = np.log(legs.bid(1.0, problem.exchanges["cost"]))
    currencies, rows = frozen(holdings["currency"]), np.arange(n_rows - 1)

    best = np.zeros((n_rows, n_slots))
    for forward, values, way in (
        (True, np.where(holdings["code"] == 0, 0.0, -np.inf), (sell, exchange, buy)),
        (False, np.zeros(n_slots), (buy, exchange.T, sell)),
    ):
        direction, order = _Direction(*map(frozen, way)), rows if forward else rows[::-1]
        for start, stop in blocks(n_rows - 1, n_slots, n_slots + exchange.size):
            _add_pass(
                values, direction, currencies, quotes, frozen(order[start:stop]), forward, best
            )
    lost = np.subtract(best.max(axis=1, keepdims=True), best, out=best)
    lost[np.arange(n_rows), problem.slots(labels)] = 0.0  # exactly, not up to rounding
    return lost
