"""The general search, cut down to one currency and fractional shares held long.

Each row has one offer per layer, so the purchases of all assets are one vectorised loop.
"""

from typing import NamedTuple

import numpy as np

from skoptlabel._utils.progress import blocks
from skoptlabel.engine import legs
from skoptlabel.engine.jit import frozen, helper, kernel
from skoptlabel.engine.legs import HUGE, LARGE, STEP
from skoptlabel.engine.memory import reserving
from skoptlabel.engine.problem import SHUT, UNCLAIMED, Problem, Quotes
from skoptlabel.engine.search.general import walk_back


class _Terms(NamedTuple):
    """One contiguous array per term, by slot. Slot 0 is cash."""

    buy_cost: np.ndarray
    buy_fee: np.ndarray
    sell_cost: np.ndarray
    sell_fee: np.ndarray


class _State(NamedTuple):
    shares: np.ndarray  # (layers, slots)
    entries: np.ndarray  # (layers, slots): the row of each path's last trade
    quotes: np.ndarray  # (slots,): the last seen
    bids: np.ndarray  # (slots,) at the current row
    offers: np.ndarray  # ring of (min_wait, selling layers)
    yields: np.ndarray  # ring of (min_wait, slots): the shares that a unit of cash buys
    barred_at: np.ndarray  # (slots,): the last row at which an earlier trajectory held it
    floor: np.ndarray  # (1,): the least cash that this one scale counts rightly
    links: np.ndarray


@helper
def _complete_purchases(terms: _Terms, state: _State, row: int, turn: int, barred: bool) -> None:
    shares, entries, yields, fees = state.shares, state.entries, state.yields, terms.buy_fee
    n_slots, entry = shares.shape[1], np.int32(row)
    if barred:
        for slot in range(n_slots):
            yields[turn, slot] = 0.0 if state.barred_at[slot] >= row else yields[turn, slot]
    shift = len(shares) - state.offers.shape[1]
    for layer in range(shift, len(shares)):
        cash = state.offers[turn, layer - shift]
        for slot in range(n_slots):
            bought = (cash - fees[slot]) * yields[turn, slot]  # `legs.buy`, without its division
            held, before = shares[layer, slot], entries[layer, slot]
            better = bought > held * legs.TIE_FACTOR
            shares[layer, slot] = bought if better else held
            entries[layer, slot] = entry if better else before


@helper
def _mark(terms: _Terms, state: _State, quotes: Quotes, i: int, turn: int) -> None:
    prices, asks, bids = quotes.prices, quotes.asks, quotes.bids
    state.yields[turn, 0] = 1.0
    for column in range(prices.shape[1]):
        slot, price = column + 1, prices[i, column]
        state.quotes[slot] = price if price > 0 else state.quotes[slot]
        state.bids[slot] = legs.bid(bids[i, column], terms.sell_cost[slot])
        state.yields[turn, slot] = 1 / legs.ask(asks[i, column], terms.buy_cost[slot])


@helper
def _best_sale(
    shares: np.ndarray, layer: int, bids: np.ndarray, fees: np.ndarray
) -> tuple[float, int]:
    """Return the proceeds and slot of the first sale that is within rounding of the best."""
    # Positive floats order as their bits do, and an integer maximum vectorises without fast-math.
    top = np.int64(0)
    for slot in range(len(bids)):
        cash = legs.sell(shares[layer, slot], 0.0, bids[slot], fees[slot])
        top = max(top, np.float64(cash if cash > 0 else 0.0).view(np.int64))
    enough = np.int64(top).view(np.float64) * (1 / legs.TIE_FACTOR)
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
    terms: _Terms,
    state: _State,
    gates: np.ndarray,
    taken: np.ndarray,
    quotes: Quotes,
    start: int,
    stop: int,
) -> bool:
    """Take steps `start` to `stop`; False where the amounts drift too far apart for one scale."""
    min_wait, n_slots = state.yields.shape
    turn = start % min_wait
    for row in range(start, stop):
        if row >= min_wait and gates[row - min_wait] != SHUT:
            _complete_purchases(terms, state, row - min_wait, turn, len(taken) > 0)
        if row - start < len(quotes.prices):
            _mark(terms, state, quotes, row - start, turn)
        if row < len(gates) and gates[row] != SHUT:
            for layer in range(state.offers.shape[1]):
                cash, source = _best_sale(state.shares, layer, state.bids, terms.sell_fee)
                state.offers[turn, layer] = cash
                state.links[row, layer, 0, 0] = state.entries[layer, source] * n_slots + source
                if 0 < cash < state.floor[0]:
                    return False
                while state.offers[turn, layer] > HUGE:
                    if len(state.shares) > 1 or cash == np.inf:
                        return False
                    _shrink(state.shares)
                    _shrink(state.offers)
                    state.floor[0] = LARGE
        for earlier in range(len(taken) if row < len(gates) else 0):
            slot = taken[earlier, row]
            if slot != UNCLAIMED:
                state.shares[:, slot], state.barred_at[slot] = 0.0, row
        turn = turn + 1 if turn + 1 < min_wait else 0
    return True


@kernel
def _richest(state: _State, no_fees: np.ndarray) -> tuple[float, int]:
    return _best_sale(state.shares, len(state.shares) - 1, state.quotes, no_fees)


def search(
    problem: Problem, max_trades: int | None, min_wait: int, taken: np.ndarray, labels: np.ndarray
) -> bool:
    """Write the best labels; False where the job must be left to the general search."""
    if not problem.holds_shares_only or problem.has_breaks or problem.holdings["whole"].any():
        return False
    n_rows, n_slots = len(problem.prices), len(problem.holdings)
    n_selling = max_trades or 1
    n_layers = n_selling + (max_trades is not None)
    n_bytes = 8 * (n_selling * (n_rows + min_wait) + n_slots * (2 * n_layers + min_wait))
    with reserving(n_bytes, n_rows, max_trades):
        state = _State(
            shares=np.zeros((n_layers, n_slots)),
            entries=np.full((n_layers, n_slots), -1, np.int32),
            quotes=np.ones(n_slots),
            bids=np.ones(n_slots),
            offers=np.zeros((min_wait, n_selling)),
            yields=np.ones((min_wait, n_slots)),
            barred_at=np.full(n_slots, -1, np.int64),
            floor=np.array([0.0 if not len(taken) else 1 / HUGE]),
            links=np.zeros((n_rows - 1, n_selling, 1, 1), np.int64),
        )
        state.shares[:, 0] = problem.cash
        terms = _Terms(*(frozen(problem.holdings[name]) for name in _Terms._fields))
        rules = frozen(problem.gates[:-1]), frozen(taken)
        for start, stop in blocks(n_rows - 1 + min_wait, n_slots, n_layers * n_slots):
            if not _advance(terms, state, *rules, problem.quotes(slice(start, stop)), start, stop):
                return False
        wealth, slot = _richest(state, frozen(np.zeros(n_slots)))
        if wealth > 0:
            origin = int(state.entries[-1, slot]) * n_slots + slot
            walk_back(state.links, frozen(problem.holdings), origin, max_trades is not None, labels)
        return wealth > 0
