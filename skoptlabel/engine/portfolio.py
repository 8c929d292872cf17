"""The general search, cut down to one currency and fractional shares held long.

Each row has one offer per layer, so the purchases of all assets are one vectorised loop.
"""

from typing import NamedTuple

import numpy as np

from skoptlabel._utils.progress import blocks
from skoptlabel.engine import legs
from skoptlabel.engine.eras import HUGE, STEP
from skoptlabel.engine.jit import frozen, helper, kernel
from skoptlabel.engine.links import root, walk_back
from skoptlabel.engine.memory import reserving
from skoptlabel.engine.problem import SHUT, Problem, Quotes


class _Terms(NamedTuple):
    """One contiguous array per term, by slot. Slot 0 is cash."""

    buy_cost: np.ndarray
    buy_fee: np.ndarray
    sell_cost: np.ndarray
    sell_fee: np.ndarray


class _State(NamedTuple):
    shares: np.ndarray  # (layers, slots)
    origins: np.ndarray  # (layers, slots)
    quotes: np.ndarray  # (slots,): the last seen
    bids: np.ndarray  # (slots,) at the current row
    offers: np.ndarray  # ring of (min_wait, selling layers)
    asks: np.ndarray  # ring of (min_wait, slots)
    links: np.ndarray


@helper
def _complete_purchases(terms: _Terms, state: _State, row: int, turn: int) -> None:
    shares, origins, asks, fees = state.shares, state.origins, state.asks, terms.buy_fee
    n_slots = shares.shape[1]
    shift = len(shares) - state.offers.shape[1]
    for layer in range(shift, len(shares)):
        cash = state.offers[turn, layer - shift]
        for slot in range(n_slots):
            bought, _ = legs.buy(cash, asks[turn, slot], fees[slot], False)
            held, origin = shares[layer, slot], origins[layer, slot]
            better = bought > held * legs.MARGIN
            shares[layer, slot] = bought if better else held
            origins[layer, slot] = row * n_slots + slot if better else origin


@helper
def _mark(terms: _Terms, state: _State, quotes: Quotes, i: int, turn: int) -> None:
    prices, asks, bids = quotes.prices, quotes.asks, quotes.bids
    for column in range(prices.shape[1]):
        slot, price = column + 1, prices[i, column]
        state.quotes[slot] = price if price > 0 else state.quotes[slot]
        state.bids[slot] = legs.bid(bids[i, column], terms.sell_cost[slot])
        state.asks[turn, slot] = legs.ask(asks[i, column], terms.buy_cost[slot])


@helper
def _best_sale(
    shares: np.ndarray, layer: int, bids: np.ndarray, fees: np.ndarray
) -> tuple[float, int]:
    """The proceeds and slot of the first sale that is within rounding of the best."""
    # Positive floats order as their bits do, and an integer maximum vectorises without fast-math.
    top = np.int64(0)
    for slot in range(len(bids)):
        cash = legs.sell(shares[layer, slot], 0.0, bids[slot], fees[slot])
        top = max(top, np.float64(cash if cash > 0 else 0.0).view(np.int64))
    enough = np.int64(top).view(np.float64) * (1 / legs.MARGIN)
    source = len(bids) - 1
    for slot in range(len(bids)):
        cash = legs.sell(shares[layer, slot], 0.0, bids[slot], fees[slot])
        source = min(source, slot if cash >= enough else len(bids))
    return legs.sell(shares[layer, source], 0.0, bids[source], fees[source]), source


@helper
def _shrink(amounts: np.ndarray) -> None:
    for i in range(amounts.shape[0]):
        for j in range(amounts.shape[1]):
            amounts[i, j] /= STEP


@kernel
def _advance(
    terms: _Terms, state: _State, gates: np.ndarray, quotes: Quotes, start: int, stop: int
) -> bool:
    """Take steps `start` to `stop`; False where the layers drift too far apart for one scale."""
    min_wait = len(state.asks)
    turn = start % min_wait
    for row in range(start, stop):
        if row >= min_wait and gates[row - min_wait] != SHUT:
            _complete_purchases(terms, state, row - min_wait, turn)
        if row - start < len(quotes.prices):
            _mark(terms, state, quotes, row - start, turn)
        if row < len(gates) and gates[row] != SHUT:
            for layer in range(state.offers.shape[1]):
                cash, source = _best_sale(state.shares, layer, state.bids, terms.sell_fee)
                state.offers[turn, layer] = cash
                state.links[row, layer, 0, 0] = state.origins[layer, source]
                while state.offers[turn, layer] > HUGE:
                    if len(state.shares) > 1 or cash == np.inf:
                        return False
                    _shrink(state.shares)
                    _shrink(state.offers)
        turn = turn + 1 if turn + 1 < min_wait else 0
    return True


@kernel
def _richest(state: _State, no_fees: np.ndarray) -> int:
    return _best_sale(state.shares, len(state.shares) - 1, state.quotes, no_fees)[1]


def search(problem: Problem, max_trades: int | None, min_wait: int, labels: np.ndarray) -> bool:
    """Write the best labels; False where the job must be left to the general search."""
    if not problem.is_plain or problem.has_breaks or problem.holdings["whole"].any():
        return False
    n_rows, n_slots = len(problem.prices), len(problem.holdings)
    n_selling = max_trades or 1
    n_layers = n_selling + (max_trades is not None)
    n_bytes = 8 * (n_selling * (n_rows + min_wait) + n_slots * (2 * n_layers + min_wait))
    with reserving(n_bytes, n_rows, max_trades):
        state = _State(
            shares=np.zeros((n_layers, n_slots)),
            origins=np.full((n_layers, n_slots), root(n_slots), np.int64),
            quotes=np.ones(n_slots),
            bids=np.ones(n_slots),
            offers=np.zeros((min_wait, n_selling)),
            asks=np.ones((min_wait, n_slots)),
            links=np.zeros((n_rows - 1, n_selling, 1, 1), np.int64),
        )
    state.shares[:, 0] = problem.cash
    terms = _Terms(*(frozen(problem.holdings[name]) for name in _Terms._fields))
    gates = frozen(problem.gates[:-1])
    for start, stop in blocks(n_rows - 1 + min_wait, n_slots, n_layers * n_slots):
        if not _advance(terms, state, gates, problem.quotes(slice(start, stop)), start, stop):
            return False
    origin = int(state.origins[-1, _richest(state, frozen(np.zeros(n_slots)))])
    walk_back(state.links, frozen(problem.holdings), origin, max_trades is not None, labels)
    return True
