"""The search at its smallest: one asset held long against cash, with proportional costs only.

Of the path in cash and the one in the asset only the ratio matters: the *break-even* price, at
which the two are worth the same. Each row clamps it between the bid and the ask. The same recursion
gives the labels, when they settle, and their regret.
"""

import numpy as np

from skoptlabel._utils.progress import spans
from skoptlabel.engine import legs
from skoptlabel.engine.jit import frozen, helper, kernel
from skoptlabel.engine.problem import (
    BREAK,
    LABEL,
    OPEN,
    ROWS_AT_ONCE,
    SHUT,
    Panel,
    Problem,
    last_quote,
)

UNSETTLED = -1


def applies(problem: Problem, min_wait: int) -> bool:
    """Return whether each asset of this market, on its own, is such a case."""
    return min_wait == 1 and problem.holds_shares_only and not problem.depends_on_cash_amount


@kernel
def _take_notes(panel: Panel, state: np.ndarray, notes: np.ndarray, start: int, stop: int) -> None:
    """Go through these rows, and note the trades.

    Bit h of a row's note says that a trade at that row replaced the path in holding h.

    The last row's note has its label, and in bit 1 whether a trade there would replace a path.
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
                out[row], break_even = break_even < bid * (1 / legs.TIE_FACTOR), np.inf
            else:
                # The note compares the outcome: reusing these tests would compile them to branches.
                clamped = ask if break_even > ask * legs.TIE_FACTOR else break_even
                clamped = bid if break_even < bid * (1 / legs.TIE_FACTOR) else clamped
                out[row] = (clamped > break_even) + 2 * (clamped < break_even)
                break_even = clamped
        state[0] = break_even
        if last < stop:
            held = last_quote(panel.prices[first : last + 1]) > break_even * legs.TIE_FACTOR
            cheap = break_even > legs.ask(panel.asks[last], buy_cost) * legs.TIE_FACTOR
            dear = break_even < legs.bid(panel.bids[last], sell_cost) * (1 / legs.TIE_FACTOR)
            notes[last] = held + 2 * ((cheap or dear) and panel.gates[last] != SHUT)


@helper
def _held_before(held: int, note: int) -> int:
    """Return what was held before a row: 1 if it sold, 0 if it bought, and else `held`.

    This has no branch.
    """
    sold, bought = note & 1, note >> 1
    return (held & ~bought) | sold


@kernel
def _read_bits(
    starts: np.ndarray, state: np.ndarray, labels: np.ndarray, start: int, stop: int
) -> None:
    """Turn the notes of `_take_notes` into labels, from `stop` back to `start`."""
    for asset in range(len(starts) - 2, -1, -1):
        first, last = starts[asset], starts[asset + 1] - 1
        if last < start or first >= stop:
            continue
        held = state[0]
        if last < stop:
            held = labels[last] = labels[last] & 1
        notes = labels[max(first, start) : min(last, stop)]
        for step in range(len(notes)):
            back = np.uint64(len(notes) - 1 - step)  # unsigned: no test for a negative index
            note = notes[back]
            notes[back] = held
            held = _held_before(held, note)
        state[0] = held


def _write_notes(panel: Panel, notes: np.ndarray) -> None:
    break_even = np.empty(1)
    for start, stop in spans(len(notes), ROWS_AT_ONCE):
        _take_notes(panel, break_even, notes, start, stop)


def search(panel: Panel, labels: np.ndarray) -> None:
    """Write the labels. The notes are taken in their own memory."""
    _write_notes(panel, labels)
    held, size = np.zeros(1, np.int64), len(labels)
    for start, stop in spans(size, ROWS_AT_ONCE):
        _read_bits(panel.starts, held, labels, size - stop, size - start)


@kernel
def _settle(starts: np.ndarray, gates: np.ndarray, notes: np.ndarray) -> None:
    for asset in range(len(starts) - 1):
        rows = slice(starts[asset], starts[asset + 1])
        own, breaks = notes[rows], gates[rows]
        own[-1] >>= 1
        # Until a first purchase there is one path, whose label is final at once.
        is_alone = True
        for row in range(len(own)):
            is_alone = (is_alone and own[row] == 0) or breaks[row] == BREAK
            own[row] = -1 if is_alone else own[row]
        following = UNSETTLED
        for row in range(len(own) - 1, -1, -1):
            note = own[np.uint64(row)]
            own[np.uint64(row)] = row if note < 0 else following
            following += (note != 0) * (row - following)


def settling_rows(panel: Panel) -> np.ndarray:
    """Return, for each label, the first of its asset's rows after which no price can change it.

    Where one path replaces the other, both have the same past from then on.
    """
    rows = np.empty(len(panel.gates), LABEL)
    _write_notes(panel, rows)
    _settle(panel.starts, panel.gates, rows)
    return rows


@helper
def _clamp(
    price: float, panel: Panel, row: int | np.uint64, buy_cost: float, sell_cost: float
) -> float:
    ask, bid = legs.ask(panel.asks[row], buy_cost), legs.bid(panel.bids[row], sell_cost)
    price = ask if (ask < price) & (panel.gates[row] == OPEN) else price
    return bid if (bid > price) & (panel.gates[row] != SHUT) else price


@kernel
def _worth_over_cost(panel: Panel, out: np.ndarray) -> None:
    for asset in range(len(panel.starts) - 1):
        first, last = panel.starts[asset], panel.starts[asset + 1] - 1
        buy_cost, sell_cost = panel.holdings[asset].buy_cost, panel.holdings[asset].sell_cost
        cost = np.inf  # of a share, by the past
        for row in range(first, last):
            at = np.uint64(row)
            cost = _clamp(cost, panel, at, buy_cost, sell_cost)
            out[at] = cost = np.inf if panel.gates[at] == BREAK else cost
        worth = last_quote(panel.prices[first : last + 1])  # of a share, by the future
        worth, out[last] = worth if worth > 0 else 0.0, 1.0
        for row in range(last - 1, first - 1, -1):
            at = np.uint64(row)
            worth = 0.0 if panel.gates[at] == BREAK else worth
            out[at] = worth / out[at]
            worth = _clamp(worth, panel, at, buy_cost, sell_cost)


@kernel
def _losses(leads: np.ndarray, labels: np.ndarray, out: np.ndarray) -> None:
    for column in range(len(labels)):
        for row in range(labels.shape[1]):
            lead, held = leads[column, row], labels[column, row]
            out[column, 0, row] = lead if (lead > 0) & (held == 1) else 0.0
            out[column, 1, row] = -lead if (lead < 0) & (held == 0) else 0.0


def regret(panel: Panel, labels: np.ndarray) -> np.ndarray:
    """Return the regret of cash and then that of the asset, for each column of optimal `labels`."""
    leads, lost = np.empty(labels.shape), np.empty((len(labels), 2, labels.shape[1]))
    _worth_over_cost(panel, leads.reshape(-1))
    with np.errstate(divide="ignore"):
        _losses(np.log(leads, out=leads), frozen(labels), lost)
    return lost.reshape(-1, labels.shape[1])
