"""The general search, cut down to one asset against cash with a cap on trades.

It serves where fees or whole shares rule `penalty` out. It is `single` with a pair of paths per
layer. The layers of a row are one vectorised loop, and each leaves a note of one byte instead of a
link of eight.
"""

import numpy as np

from skoptlabel._utils.progress import blocks
from skoptlabel.engine import legs
from skoptlabel.engine.jit import frozen, helper, kernel
from skoptlabel.engine.legs import HUGE
from skoptlabel.engine.memory import reserving
from skoptlabel.engine.problem import SHUT, Problem, last_quote

_CASH, _SHARES, _REST = range(3)


@kernel
def _advance(
    asks: np.ndarray,
    bids: np.ndarray,
    holdings: np.ndarray,
    gates: np.ndarray,
    ring: np.ndarray,
    notes: np.ndarray,
    start: int,
    stop: int,
) -> None:
    """Extend every layer's paths through these rows.

    `ring` holds them as they were after each of the last min_wait rows, and has a spare.
    """
    terms = holdings[1]
    buy_fee, sell_fee, whole = terms.buy_fee, terms.sell_fee, terms.whole
    now = start % len(ring)
    for row in range(start, stop):
        ask = legs.ask(asks[row], terms.buy_cost) if gates[row] != SHUT else np.nan
        bid = legs.bid(bids[row], terms.sell_cost) if gates[row] != SHUT else np.nan
        new = now + 1 if now + 1 < len(ring) else 0
        free = new + 1 if new + 1 < len(ring) else 0
        for layer in range(notes.shape[1]):
            bought, left = legs.buy(ring[free, _CASH, layer], ask, buy_fee, whole)
            proceeds = legs.sell(
                ring[free, _SHARES, layer], ring[free, _REST, layer], bid, sell_fee
            )
            cash, shares = ring[now, _CASH, layer + 1], ring[now, _SHARES, layer + 1]
            rest = ring[now, _REST, layer + 1]
            buys = legs.improves(bought, left, shares, rest, ask)
            sells = proceeds > cash * legs.TIE_FACTOR
            ring[new, _CASH, layer + 1] = proceeds if sells else cash
            ring[new, _SHARES, layer + 1] = bought if buys else shares
            ring[new, _REST, layer + 1] = left if buys else rest
            notes[row, layer] = sells + 2 * buys
        now = new


@helper
def _was_replaced(note: int, holding: int) -> int:
    """Return whether a row's trade replaced the path in this holding, which has a bit
    in the note.
    """
    return (note >> holding) & 1


@kernel
def _walk_back(
    prices: np.ndarray, top: np.ndarray, notes: np.ndarray, min_wait: int, labels: np.ndarray
) -> None:
    held = int(top[_SHARES] * last_quote(prices) + top[_REST] > top[_CASH] * legs.TIE_FACTOR)
    labels[-1] = held
    layer, latest = notes.shape[1] - 1, len(labels)
    for row in range(len(notes) - 1, -1, -1):
        labels[row] = held
        if layer >= 0 and row <= latest and _was_replaced(notes[row, layer], held):
            held, layer, latest = 1 - held, layer - 1, row - min_wait


def search(problem: Problem, max_trades: int, min_wait: int, labels: np.ndarray) -> bool:
    """Write the best labels; False where the job must be left to the general search."""
    if not problem.holds_shares_only or problem.has_breaks or len(problem.lags(min_wait)):
        return False
    n_rows = len(problem.prices)
    with reserving((max_trades + 1) * (n_rows + 24 * (min_wait + 1)), n_rows, max_trades):
        ring = np.zeros((min_wait + 1, 3, max_trades + 1))
        notes = np.empty((n_rows - 1, max_trades), np.uint8)
        ring[:, _CASH] = problem.cash
        prices, asks, bids = (values[0] for values in problem.quotes(by_column=True)[:3])
        holdings, gates = frozen(problem.holdings), frozen(problem.gates)
        for start, stop in blocks(n_rows - 1, 1, max_trades):
            _advance(asks, bids, holdings, gates, ring, notes, start, stop)
            top = ring[stop % len(ring), :, -1].copy()
            if top[_CASH] > HUGE**2:
                return False
        _walk_back(prices, top, notes, min_wait, labels)
        return True
