"""The general search, cut down to one asset against cash and no cap on trades.

There is a path in cash, one in the asset and perhaps one that is short. A forward pass notes in the
labels' own memory which of them a row replaced, and a backward pass turns those notes into labels.
Neither branches on the prices, which no processor can predict. For ``per_asset`` the kernels take
many assets at once, laid end to end.
"""

from typing import NamedTuple

import numpy as np

from skoptlabel._utils.progress import spans
from skoptlabel.engine import legs
from skoptlabel.engine.eras import HUGE, STEP
from skoptlabel.engine.jit import frozen, helper, kernel
from skoptlabel.engine.problem import BREAK, SHUT, Problem

_ROWS_AT_ONCE = 2**22
_WEIGHT_RANGE = 2.0**64
_CASH, _SHARES, _REST, _SHORTS = range(4)


class _Panel(NamedTuple):
    """The arrays of a `Problem`, with one asset after another."""

    starts: np.ndarray
    prices: np.ndarray
    asks: np.ndarray
    bids: np.ndarray
    gates: np.ndarray
    clock: np.ndarray
    lags: np.ndarray
    holdings: np.ndarray  # the longs, then any shorts


@helper
def last_quote(prices: np.ndarray) -> float:
    """The price at which the asset is valued in the end; NaN if it has none."""
    row = len(prices) - 1
    while row > 0 and not prices[row] > 0:
        row -= 1
    return prices[row]


@kernel
def _break_even(panel: _Panel, state: np.ndarray, notes: np.ndarray, start: int, stop: int) -> None:
    """Without fees, rounding or a wait, only the ratio cash / shares of the two paths matters.

    Bit h of a row's note says that a trade at that row replaced the path in holding h.
    """
    for asset in range(len(panel.starts) - 1):
        first, last = panel.starts[asset], panel.starts[asset + 1] - 1
        if last < start or first >= stop:
            continue
        rows = slice(max(first, start), min(last, stop))
        asks, bids, gates, out = panel.asks[rows], panel.bids[rows], panel.gates[rows], notes[rows]
        buy_cost, sell_cost = panel.holdings[asset].buy_cost, panel.holdings[asset].sell_cost
        break_even = np.inf if first >= start else state[0]
        for row in range(len(out)):
            ask, bid = legs.ask(asks[row], buy_cost), legs.bid(bids[row], sell_cost)
            if gates[row] == SHUT:
                out[row] = 0
            elif gates[row] == BREAK:
                out[row], break_even = break_even < bid * (1 / legs.MARGIN), np.inf
            else:
                # The note compares the outcome: reusing these tests would compile them to branches.
                clamped = ask if break_even > ask * legs.MARGIN else break_even
                clamped = bid if break_even < bid * (1 / legs.MARGIN) else clamped
                out[row] = (clamped > break_even) + 2 * (clamped < break_even)
                break_even = clamped
        state[0] = break_even
        if last < stop:
            held = last_quote(panel.prices[first : last + 1]) > break_even * legs.MARGIN
            notes[last] = held


@kernel
def _read_bits(
    starts: np.ndarray, state: np.ndarray, labels: np.ndarray, start: int, stop: int
) -> None:
    """Turn the notes of `_break_even` into labels, from `stop` back to `start`."""
    for asset in range(len(starts) - 2, -1, -1):
        first, last = starts[asset], starts[asset + 1] - 1
        if last < start or first >= stop:
            continue
        held = state[0]
        if last < stop:
            held = labels[last]
        notes = labels[max(first, start) : min(last, stop)]
        for step in range(len(notes)):
            back = np.uint64(len(notes) - 1 - step)  # unsigned: no test for a negative index
            note = notes[back]
            notes[back] = held
            held = (held & ~(note >> 1)) | (note & 1)
        state[0] = held


@helper
def _scale(ring: np.ndarray, column: int, factor: float) -> None:
    for turn in range(len(ring)):
        ring[turn, column] *= factor


@kernel
def _three_paths(
    panel: _Panel,
    initial_cash: float,
    min_wait: int,
    ring: np.ndarray,
    marks: np.ndarray,
    notes: np.ndarray,
    start: int,
    stop: int,
) -> None:
    """`ring` holds the paths as they were after each of the last rows; its size is a power of two.

    Shares are counted in units, as in the general search, and `marks` holds the last quote and the
    weights of these. Bits 2h and 2h + 1 of a note give the holding from which h was reached.
    """
    n_assets, mask = len(panel.starts) - 1, len(ring) - 1
    short = len(panel.holdings) > n_assets
    prices, asks, bids, gates = panel.prices, panel.asks, panel.bids, panel.gates
    for asset in range(n_assets):
        first, last = panel.starts[asset], panel.starts[asset + 1] - 1
        if last < start or first >= stop:
            continue
        terms, short_carry = panel.holdings[asset], panel.holdings[asset + n_assets * short].carry
        buy_cost, buy_fee, whole = terms.buy_cost, terms.buy_fee, terms.whole
        sell_cost, sell_fee, carry = terms.sell_cost, terms.sell_fee, terms.carry
        if first >= start:
            for turn in range(len(ring)):
                ring[turn, _CASH] = initial_cash
                ring[turn, _SHARES] = ring[turn, _REST] = ring[turn, _SHORTS] = 0.0
            marks[0], marks[1], marks[2] = np.nan, 1.0, 1.0
        quote, weight, short_weight = marks[0], marks[1], marks[2]
        turn = (max(first, start) - 1) & mask
        cash, shares, rest = ring[turn, _CASH], ring[turn, _SHARES], ring[turn, _REST]
        shorts = ring[turn, _SHORTS]
        for row in range(max(first, start), min(last + 1, stop)):
            at = np.uint64(row)
            if short or carry > 0:
                n_rows = legs.elapsed(panel.clock, row) if row > first else 1
                weight *= legs.drift(prices[at], quote, False, carry, n_rows)
                short_weight *= legs.drift(prices[at], quote, short, short_carry, n_rows)
                quote = prices[at] if prices[at] > 0 else quote
                if weight < 1 / _WEIGHT_RANGE:
                    _scale(ring, _SHARES, weight)
                    shares, weight = shares * weight, 1.0
                if not 1 / _WEIGHT_RANGE < short_weight < _WEIGHT_RANGE:  # or wiped out, at 0
                    _scale(ring, _SHORTS, short_weight)
                    shorts, short_weight = shorts * short_weight, 1.0
            if row == last:
                break
            ask = legs.ask(asks[at], buy_cost) if gates[at] != SHUT else np.nan
            bid = legs.bid(bids[at], sell_cost) if gates[at] != SHUT else np.nan
            free = np.uint64((row - legs.lag(panel.lags, row, min_wait)) & mask)
            to_long = ring[free, _CASH]
            to_cash = legs.sell(ring[free, _SHARES], ring[free, _REST], bid * weight, sell_fee)
            cash_from, long_from, short_from = 1, 0, 2
            if short:
                covered = legs.sell(ring[free, _SHORTS], 0.0, bid * short_weight, sell_fee)
                flips = to_cash > to_long * legs.MARGIN
                opened, _ = legs.buy(
                    to_cash if flips else to_long, ask * short_weight, buy_fee, False
                )
                opens = opened > shorts * legs.MARGIN
                shorts = opened if opens else shorts
                short_from = 2 - opens * (2 - flips)
                cash_from += covered > to_cash * legs.MARGIN
                long_from += 2 * (covered > to_long * legs.MARGIN)
                to_cash = covered if cash_from == 2 else to_cash
                to_long = covered if long_from == 2 else to_long
            bought, left = legs.buy(to_long, ask * weight, buy_fee, whole)
            buys = legs.improves(bought, left, shares, rest, ask)
            sells = to_cash > cash * legs.MARGIN
            shares = bought if buys else shares
            rest = left if buys else rest
            cash = to_cash if sells else cash
            notes[at] = sells * cash_from + 4 * (1 + buys * (long_from - 1)) + 16 * short_from
            if gates[at] == BREAK:
                shares = rest = shorts = 0.0
            turn = row & mask
            ring[turn, _CASH], ring[turn, _SHARES], ring[turn, _REST] = cash, shares, rest
            ring[turn, _SHORTS] = shorts
            while HUGE < cash < np.inf:
                cash, shares, rest, shorts = cash / STEP, shares / STEP, rest / STEP, shorts / STEP
                for column in range(4):
                    _scale(ring, column, 1 / STEP)
        marks[0], marks[1], marks[2] = quote, weight, short_weight
        if last < stop:
            quote = last_quote(prices[first : last + 1])
            worth = shares * quote * weight + rest
            held = int(worth > cash * legs.MARGIN)
            leads = shorts * quote * short_weight > (worth if held else cash) * legs.MARGIN
            notes[last] = 2 if leads else held


@kernel
def _read_sources(
    panel: _Panel, min_wait: int, state: np.ndarray, labels: np.ndarray, start: int, stop: int
) -> None:
    """Turn the notes of `_three_paths` into labels, from `stop` back to `start`."""
    for asset in range(len(panel.starts) - 2, -1, -1):
        first, last = panel.starts[asset], panel.starts[asset + 1] - 1
        if last < start or first >= stop:
            continue
        held, latest = state[0], state[1]  # the last row at which the trade before can lie
        if last < stop:
            held, latest = labels[last], last
            labels[last] = held - 3 * (held >> 1)
        for row in range(min(last, stop) - 1, max(first, start) - 1, -1):
            note = labels[np.uint64(row)]
            labels[np.uint64(row)] = held - 3 * (held >> 1)
            change = (((note >> 2 * held) & 3) - held) * (row <= latest)
            held += change
            latest += (change != 0) * (row - legs.lag(panel.lags, row, min_wait) - latest)
        state[0], state[1] = held, latest


def starts_of(problem: Problem) -> np.ndarray:
    """Where each asset's rows begin when all are laid end to end, and where the last ones end."""
    if problem.starts is not None:
        return problem.starts
    return np.arange(problem.n_assets + 1) * len(problem.prices)


def _panel(problem: Problem, min_wait: int) -> _Panel:
    n_columns = problem.prices.shape[1]
    quotes = (side.reshape(-1) for side in problem.quotes(by_column=True)[:3])
    by_row = (problem.gates, problem.ticks(), problem.lags(min_wait))
    calendar = (np.tile(values, n_columns) if n_columns > 1 else values for values in by_row)
    return _Panel._make(map(frozen, (starts_of(problem), *quotes, *calendar, problem.holdings[1:])))


def search(problem: Problem, min_wait: int, labels: np.ndarray) -> None:
    """Write the labels of each asset of a one-currency market on its own, end to end."""
    panel, size = _panel(problem, min_wait), len(labels)
    on_the_way_back = np.zeros(2, np.int64)
    if min_wait == 1 and problem.is_plain and not problem.has_lumps:
        break_even = np.empty(1)
        for start, stop in spans(size, _ROWS_AT_ONCE):
            _break_even(panel, break_even, labels, start, stop)
        for start, stop in spans(size, _ROWS_AT_ONCE):
            _read_bits(panel.starts, on_the_way_back, labels, size - stop, size - start)
        return
    longest = int(panel.lags.max()) if len(panel.lags) else min_wait
    ring, marks = np.empty((2 ** (longest - 1).bit_length(), 4)), np.empty(3)
    for start, stop in spans(size, _ROWS_AT_ONCE):
        _three_paths(panel, problem.cash, min_wait, ring, marks, labels, start, stop)
    for start, stop in spans(size, _ROWS_AT_ONCE):
        _read_sources(panel, min_wait, on_the_way_back, labels, size - stop, size - start)
