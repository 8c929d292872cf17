"""The general search, cut down to one asset against cash and no cap on trades.

There is a path in cash, one in the asset and perhaps one that is short. A forward pass notes in the
labels' own memory which of them a row replaced, and a backward pass turns those notes into labels.
Neither branches on the prices, which no processor can predict.
"""

from typing import Any

import numpy as np

from skoptlabel._utils.progress import spans
from skoptlabel.engine import legs
from skoptlabel.engine.jit import helper, kernel
from skoptlabel.engine.legs import HUGE, STEP
from skoptlabel.engine.problem import (
    BREAK,
    ROWS_AT_ONCE,
    SHUT,
    Panel,
    Problem,
    last_quote,
    panel_of,
)
from skoptlabel.engine.search import break_even

_WEIGHT_RANGE = 2.0**64
_NOTHING = -0.0  # adding this, unlike 0.0, compiles to no instruction
_CASH, _SHARES, _REST, _SHORTS = range(4)  # the columns of `ring`
_QUOTE, _WEIGHT, _SHORT_WEIGHT = range(3)  # the entries of `marks`
_HELD, _LATEST = range(2)  # the state of the backward pass


@helper
def _code_of(slot: int) -> int:
    """Return the label of cash, the asset and its short: 0, 1 and -1 for 0, 1 and 2, without a
    branch.
    """
    return slot - 3 * (slot >> 1)


@helper
def _note(cash_from: int, long_from: int, short_from: int) -> int:
    """Pack a row's note, which has two bits for each slot: the slot from which its best
    path came.
    """
    return cash_from + 4 * long_from + 16 * short_from


@helper
def _source_of(note: int, slot: int) -> int:
    """Undo `_note` for one slot."""
    return (note >> 2 * slot) & 3


@helper
def _scale(ring: np.ndarray, column: int, factor: float) -> None:
    for turn in range(len(ring)):
        ring[turn, column] *= factor


@helper
def _store(
    ring: np.ndarray, turn: int, cash: float, shares: float, rest: float, shorts: float
) -> None:
    ring[turn, _CASH], ring[turn, _SHARES] = cash, shares
    ring[turn, _REST], ring[turn, _SHORTS] = rest, shorts


@helper
def _three_paths(
    is_simple: bool,
    panel: Panel,
    initial_cash: float,
    min_wait: int,
    ring: np.ndarray,
    marks: np.ndarray,
    notes: np.ndarray,
    start: int,
    stop: int,
) -> None:
    """Extend the best paths in cash, long and short through these rows.

    `ring` holds them as they were after each of the last rows; its size is a power of two.

    Shares are counted in units, as in the general search, and `marks` holds the last quote and the
    weights of these.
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
        if is_simple:
            buy_fee, sell_fee, whole = 0.0, 0.0, False
        if first >= start:
            for turn in range(len(ring)):
                _store(ring, turn, initial_cash, 0.0, 0.0, 0.0)
            marks[_QUOTE], marks[_WEIGHT], marks[_SHORT_WEIGHT] = np.nan, 1.0, 1.0
        quote, weight, short_weight = marks[_QUOTE], marks[_WEIGHT], marks[_SHORT_WEIGHT]
        turn = (max(first, start) - 1) & mask
        cash, shares, rest = ring[turn, _CASH], ring[turn, _SHARES], ring[turn, _REST]
        shorts = ring[turn, _SHORTS]
        for row in range(max(first, start), min(last + 1, stop)):
            at = np.uint64(row)
            if short or carry > 0:
                n_rows = legs.elapsed(panel.clock, row) if row > first and not is_simple else 1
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
            to_long, sold, spare, owed = cash, shares, _NOTHING, shorts
            if not is_simple:
                to_long, sold, spare = ring[free, _CASH], ring[free, _SHARES], ring[free, _REST]
                owed = ring[free, _SHORTS]
            to_cash = legs.sell(sold, spare, bid * weight, sell_fee)
            cash_from, long_from, short_from = 1, 0, 2
            if short:  # of two sources within rounding, the note names the lower
                covered = legs.sell(owed, _NOTHING, bid * short_weight, sell_fee)
                flips = to_cash > to_long * legs.TIE_FACTOR
                to_short = to_cash if to_cash > to_long else to_long
                opened, _ = legs.buy(to_short, ask * short_weight, buy_fee, False)
                opens = opened > shorts * legs.TIE_FACTOR
                shorts = opened if opens else shorts
                short_from = 2 - opens * (2 - flips)
                cash_from += covered > to_cash * legs.TIE_FACTOR
                long_from += 2 * (covered > to_long * legs.TIE_FACTOR)
                to_cash = covered if covered > to_cash else to_cash
                to_long = covered if covered > to_long else to_long
            bought, left = legs.buy(to_long, ask * weight, buy_fee, whole)
            buys = (
                bought > shares * legs.TIE_FACTOR
                if is_simple
                else legs.improves(bought, left, shares, rest, ask)
            )
            sells = to_cash > cash * legs.TIE_FACTOR
            shares = bought if buys else shares
            rest = left if buys else rest
            cash = to_cash if sells else cash
            notes[at] = _note(sells * cash_from, 1 + buys * (long_from - 1), short_from)
            if gates[at] == BREAK:
                shares = rest = shorts = 0.0
            if not is_simple:
                _store(ring, row & mask, cash, shares, rest, shorts)
            while HUGE < cash < np.inf:
                cash, shares, rest, shorts = cash / STEP, shares / STEP, rest / STEP, shorts / STEP
                for column in range(4):
                    _scale(ring, column, 1 / STEP)
        _store(ring, (stop - 1) & mask, cash, shares, rest, shorts)
        marks[_QUOTE], marks[_WEIGHT], marks[_SHORT_WEIGHT] = quote, weight, short_weight
        if last < stop:
            quote = last_quote(prices[first : last + 1])
            worth = shares * quote * weight + rest
            held = int(worth > cash * legs.TIE_FACTOR)
            leads = shorts * quote * short_weight > (worth if held else cash) * legs.TIE_FACTOR
            notes[last] = 2 if leads else held


@kernel
def _any_paths(*arguments: Any) -> None:
    _three_paths(False, *arguments)


@kernel
def _simple_paths(*arguments: Any) -> None:
    """Run `_three_paths` without a wait, fees, rounding or a clock, which halves its work."""
    _three_paths(True, *arguments)


@kernel
def _read_sources(
    panel: Panel, min_wait: int, state: np.ndarray, labels: np.ndarray, start: int, stop: int
) -> None:
    """Turn the notes of `_three_paths` into labels, from `stop` back to `start`."""
    for asset in range(len(panel.starts) - 2, -1, -1):
        first, last = panel.starts[asset], panel.starts[asset + 1] - 1
        if last < start or first >= stop:
            continue
        # `latest` is the last row at which the trade before can lie.
        held, latest = state[_HELD], state[_LATEST]
        if last < stop:
            held, latest = labels[last], last
            labels[last] = _code_of(held)
        for row in range(min(last, stop) - 1, max(first, start) - 1, -1):
            note = labels[np.uint64(row)]
            labels[np.uint64(row)] = _code_of(held)
            if min_wait == 1:
                held = _source_of(note, held)
                continue
            change = (_source_of(note, held) - held) * (row <= latest)
            held += change
            latest += (change != 0) * (row - legs.lag(panel.lags, row, min_wait) - latest)
        state[_HELD], state[_LATEST] = held, latest


def search(problem: Problem, min_wait: int, labels: np.ndarray) -> Panel:
    """Write the labels of each asset of a one-currency market on its own, end to end."""
    panel, size = panel_of(problem, min_wait), len(labels)
    if break_even.applies(problem, min_wait):
        break_even.search(panel, labels)
        return panel
    longest = int(panel.lags.max()) if len(panel.lags) else min_wait
    ring, marks = np.empty((2 ** (longest - 1).bit_length(), 4)), np.empty(3)
    counts_rows = problem.clock is not None and problem.holdings["carry"].any()
    is_simple = min_wait == 1 and not (problem.depends_on_cash_amount or counts_rows)
    forward = _simple_paths if is_simple else _any_paths
    for start, stop in spans(size, ROWS_AT_ONCE):
        forward(panel, problem.cash, min_wait, ring, marks, labels, start, stop)
    on_the_way_back = np.zeros(2, np.int64)
    for start, stop in spans(size, ROWS_AT_ONCE):
        _read_sources(panel, min_wait, on_the_way_back, labels, size - stop, size - start)
    return panel
