"""The general search, cut down to one asset against cash and no cap on trades.

There are two paths, one in cash and one in the asset. A forward pass notes in the labels' own
memory which of them a row replaced, and a backward pass turns those notes into labels. Neither
branches on the prices, which no processor can predict. The kernels take many assets at once, one
per row of `prices`, for ``per_asset``.
"""

import numpy as np

from skoptlabel.engine import legs
from skoptlabel.engine.eras import HUGE, STEP
from skoptlabel.engine.jit import frozen, helper, kernel
from skoptlabel.engine.problem import Problem

# Bit h of a row's note says that a trade at that row replaced the path in holding h.


@helper
def last_quote(prices: np.ndarray) -> float:
    """The price at which the asset is valued in the end; NaN if it has none."""
    row = len(prices) - 1
    while row > 0 and not prices[row] > 0:
        row -= 1
    return prices[row]


@kernel
def _break_even(
    prices: np.ndarray, assets: np.ndarray, open_rows: np.ndarray, out: np.ndarray
) -> None:
    """Without fees, rounding or a wait, only the ratio cash / shares of the two paths matters."""
    for asset in range(len(prices)):
        quotes, labels = prices[asset], out[asset]
        buy_cost, sell_cost = assets[asset].buy_cost, assets[asset].sell_cost
        break_even = np.inf
        for row in range(len(quotes) - 1):
            price = quotes[row] if open_rows[row] else np.nan
            ask, bid = legs.ask(price, buy_cost), legs.bid(price, sell_cost)
            # The note compares the outcome: reusing these tests would compile them to branches.
            clamped = ask if break_even > ask * legs.MARGIN else break_even
            clamped = bid if break_even < bid * (1 / legs.MARGIN) else clamped
            labels[row] = (clamped > break_even) + 2 * (clamped < break_even)
            break_even = clamped
        held = int(last_quote(quotes) > break_even * legs.MARGIN)
        labels[-1] = held
        for step in range(1, len(quotes)):
            back = np.uint64(len(quotes) - 1 - step)  # unsigned: no test for a negative index
            note = labels[back]
            labels[back] = held
            held = (held & ~(note >> 1)) | (note & 1)


@kernel
def _two_paths(
    prices: np.ndarray,
    assets: np.ndarray,
    open_rows: np.ndarray,
    initial_cash: float,
    ring: np.ndarray,
    out: np.ndarray,
) -> None:
    """`ring` holds (cash, shares, rest) as they were after each of the last min_wait rows."""
    min_wait = len(ring)
    for asset in range(len(prices)):
        quotes, labels, terms = prices[asset], out[asset], assets[asset]
        cash, shares, rest = initial_cash, 0.0, 0.0
        for turn in range(min_wait):
            ring[turn, 0], ring[turn, 1], ring[turn, 2] = cash, shares, rest
        turn = 0
        for row in range(len(quotes) - 1):
            price = quotes[row] if open_rows[row] else np.nan
            ask, bid = legs.ask(price, terms.buy_cost), legs.bid(price, terms.sell_cost)
            bought, left = legs.buy(ring[turn, 0], ask, terms.buy_fee, terms.whole)
            proceeds = legs.sell(ring[turn, 1], ring[turn, 2], bid, terms.sell_fee)
            buys = legs.improves(bought, left, shares, rest, ask)
            sells = proceeds > cash * legs.MARGIN
            shares = bought if buys else shares
            rest = left if buys else rest
            cash = proceeds if sells else cash
            labels[row] = sells + 2 * buys
            ring[turn, 0], ring[turn, 1], ring[turn, 2] = cash, shares, rest
            turn = turn + 1 if turn + 1 < min_wait else 0
            while HUGE < cash < np.inf:
                cash, shares, rest = cash / STEP, shares / STEP, rest / STEP
                for i in range(min_wait):
                    for j in range(3):
                        ring[i, j] /= STEP
        held = int(shares * last_quote(quotes) + rest > cash * legs.MARGIN)
        labels[-1] = held
        latest = len(quotes)  # the last row at which the trade before this one can lie
        for row in range(len(quotes) - 2, -1, -1):
            traded = (labels[row] >> held) & (row <= latest)
            labels[row] = held
            held ^= traded
            latest += traded * (row - min_wait - latest)


def search(problem: Problem, min_wait: int, labels: np.ndarray) -> None:
    """Write a row of `labels` for each asset of a plain market, on its own."""
    prices, terms = frozen(problem.prices.T), frozen(problem.holdings[1:])
    open_rows = frozen(problem.open_rows)
    if min_wait == 1 and not problem.has_lumps:
        _break_even(prices, terms, open_rows, labels)
    else:
        _two_paths(prices, terms, open_rows, problem.cash, np.empty((min_wait, 3)), labels)
