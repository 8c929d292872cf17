"""One asset against cash as a table of steps in whole units of log wealth.

Sums of those are exact in any order, which `penalty` needs to compare paths with a bound.
"""

import math
from typing import NamedTuple

import numpy as np

from skoptlabel._utils.progress import report, spans
from skoptlabel.engine import legs
from skoptlabel.engine.jit import helper, kernel
from skoptlabel.engine.memory import reserving
from skoptlabel.engine.panel import Panel, last_quote
from skoptlabel.engine.problem import BREAK, OPEN

NONE = -(2**60)  # the worth of a path that does not exist; a sum of three fits in int64
LEAST = NONE // 2
STEPS_AT_ONCE = 2**20
_NO_MARKS = np.empty(0, bool)

# The columns of a step: the last step whose trade does not delay it, doubled, plus 1 at a break;
# then what entering and leaving add to a path, for long and perhaps for short.
RULES, ENTER, LEAVE = range(3)

# What measuring carries from block to block.
_WEIGHT, _FOLDED, _QUOTE, _LEVEL, _TRAVEL, _FARTHEST = range(6)


class Steps(NamedTuple):
    """The rows at which to trade, and then the last row, whose leaving is the final valuation."""

    rows: np.ndarray
    table: np.ndarray
    unit: float  # of log wealth
    ring: np.ndarray  # for `relaxed`; as long as the longest wait, and a power of two


@helper
def is_break(table: np.ndarray, step: int) -> int:
    """The lowest bit of a step's rules."""
    return table[step, RULES] & 1


@helper
def last_free_step(table: np.ndarray, step: int) -> int:
    """The other bits: the latest step whose trades have waited long enough for this one."""
    return table[step, RULES] >> 1


@kernel
def _measure(
    quotes: tuple[np.ndarray, ...],
    min_wait: int,
    costs: tuple[float, float, float, float],
    rows: np.ndarray,
    table: np.ndarray,
    state: np.ndarray,
    start: int,
    stop: int,
) -> bool:
    """Fill the table, with logarithms as floats for now. False where a short is wiped out."""
    prices, asks, bids, gates, clock, lags = quotes
    buy_cost, sell_cost, carry, short_carry = costs
    logs, per_row = table.view(np.float64), math.log1p(-carry)
    buy, sell = math.log(legs.ask(1.0, buy_cost)), math.log(legs.bid(1.0, sell_cost))
    weight, folded, quote, level, travel, farthest = state
    for step in range(start, stop):
        row = rows[step]
        table[step, RULES] = 2 * (step - legs.lag(lags, row, min_wait)) + (gates[row] == BREAK)
        ask = math.log(asks[row])
        bid = ask if bids[row] == asks[row] else math.log(bids[row])
        if step == len(rows) - 1:
            ask, bid = np.nan, math.log(last_quote(prices)) - sell
        elif gates[row] != OPEN:
            ask, bid = np.nan, bid if gates[row] == BREAK else np.nan
        drift = per_row * (clock[row] if len(clock) else row)
        logs[step, ENTER], logs[step, LEAVE] = -ask - buy - drift, bid + sell + drift
        farthest = max(farthest, -drift)
        if table.shape[1] > LEAVE + 1:
            weight *= legs.drift(prices[row], quote, True, short_carry, legs.elapsed(clock, row))
            quote = prices[row] if prices[row] > 0 else quote
            if weight == 0:
                return False
            drift = folded + math.log(weight)
            if not 1e-30 < weight < 1e30:
                weight, folded = 1.0, drift
            logs[step, ENTER + 2], logs[step, LEAVE + 2] = -ask - buy - drift, bid + sell + drift
            farthest = max(farthest, abs(drift))
        for log_quote in (ask, bid):
            if not math.isnan(log_quote):
                travel, level = travel + abs(log_quote - level), log_quote
    state[_WEIGHT], state[_FOLDED], state[_QUOTE] = weight, folded, quote
    state[_LEVEL], state[_TRAVEL], state[_FARTHEST] = level, travel, farthest
    return True


@kernel
def _to_units(table: np.ndarray, unit: float) -> None:
    logs = table.view(np.float64)
    for step in range(len(table)):
        for column in range(ENTER, table.shape[1]):
            value = logs[step, column] * (1 / unit)
            table[step, column] = np.int64(value) if abs(value) < -LEAST else NONE


@kernel
def _trades_and_breaks(labels: np.ndarray, gates: np.ndarray) -> np.ndarray:
    rows, n_rows, held = np.empty(len(labels), np.int32), 0, 0
    for row in range(len(labels) - 1):
        rows[n_rows] = row
        n_rows, held = n_rows + ((labels[row] != held) | (gates[row] == BREAK)), labels[row]
    rows[n_rows] = len(labels) - 1
    return rows[: n_rows + 1]


def steps_of(panel: Panel, asset: int, min_wait: int, free_labels: np.ndarray) -> Steps | None:
    """The steps of an asset with these labels without a cap; None where units cannot hold it."""
    own, n_assets = slice(panel.starts[asset], panel.starts[asset + 1]), len(panel.starts) - 1
    quotes, short = tuple(values[own] for values in panel[1:-1]), len(panel.holdings) > n_assets
    if short or min_wait > 1:
        rows = np.arange(len(free_labels), dtype=np.int32)
    else:  # a cap only takes trades away
        rows = _trades_and_breaks(free_labels, panel.gates[own])
    terms, short_carry = panel.holdings[asset], panel.holdings[asset + n_assets * short]["carry"]
    costs = terms["buy_cost"], terms["sell_cost"], terms["carry"], short_carry
    state = np.array([1.0, 0.0, np.nan, 0.0, 0.0, 0.0])
    with reserving(len(rows) * 70, len(free_labels), None):
        table = np.empty((len(rows), LEAVE + 1 + 2 * short), np.int64)
        for start, stop in spans(len(rows), STEPS_AT_ONCE):
            if not _measure(quotes, min_wait, costs, rows, table, state, start, stop):
                return None
    # No path gains more than the price travels.
    unit = 2.0 ** max(-50, math.ceil(math.log2(1 + state[_TRAVEL] + state[_FARTHEST])) - 58)
    if unit > 2.0**-41:  # too coarse to tell ties
        return None
    for start, stop in spans(len(rows), STEPS_AT_ONCE):
        _to_units(table[start:stop], unit)
    ring = np.empty((2 ** (min(min_wait, len(rows)) - 1).bit_length(), 6), np.int64)
    return Steps(rows, table, unit, ring)


def roughly(steps: Steps, gates: np.ndarray, min_wait: int, free_labels: np.ndarray) -> Steps:
    """Fewer steps, on which a penalty gives about as many trades.

    With shorts, nearly all the trades under a cap are among those without.
    """
    if min_wait > 1 or steps.table.shape[1] == LEAVE + 1:
        return steps
    rows = _trades_and_breaks(free_labels, gates)
    return steps._replace(rows=rows, table=steps.table.take(rows, axis=0))


@kernel
def _relaxed(
    table: np.ndarray,
    ring: np.ndarray,
    penalty: int,
    keep: int,
    slack: int,
    near: np.ndarray,
    start: int,
    stop: int,
) -> tuple[int, int]:
    """`ring` holds the best path by holding and parity, after each of the last steps."""
    size, short = len(ring), table.shape[1] > LEAVE + 1
    if start == 0:
        ring[:], ring[:, 0] = NONE, 0
    cash0, cash1, long0, long1, short0, short1 = ring[(start - 1) & (size - 1)]
    for step in range(start, stop):
        c0, c1, l0, l1, s0, s1 = cash0, cash1, long0, long1, short0, short1
        if size > 1:
            free = np.uint64(last_free_step(table, step) & (size - 1))
            c0, c1, l0, l1 = ring[free, 0], ring[free, 1], ring[free, 2], ring[free, 3]
            s0, s1 = ring[free, 4], ring[free, 5]
        enter, leave = (table[step, ENTER] & keep) - penalty, table[step, LEAVE] & keep
        l0, l1, lead = l0 + leave, l1 + leave, NONE
        if short:
            opening = (table[step, ENTER + 2] & keep) - penalty
            cover = table[step, LEAVE + 2] & keep
            s0, s1 = s0 + cover, s1 + cover
            new0, new1 = max(c1, l1) + opening, max(c0, l0) + opening
            lead = max(new0 - short0, new1 - short1)
            short0, short1 = max(short0, new0), max(short1, new1)
            c0, c1, l0, l1 = max(c0, s0), max(c1, s1), max(l0, s0), max(l1, s1)
        c0, c1, l0, l1 = c0 + enter, c1 + enter, l0 - penalty, l1 - penalty
        if len(near):
            even = max(l1 - max(cash0, LEAST), c1 - max(long0, LEAST), lead)
            odd = max(l0 - max(cash1, LEAST), c0 - max(long1, LEAST))
            near[step] = (max(even, odd) >= -slack) | is_break(table, step)
        cash0, cash1, long0, long1 = max(cash0, l1), max(cash1, l0), max(long0, c1), max(long1, c0)
        if is_break(table, step):
            long0 = long1 = short0 = short1 = NONE
        if size > 1 or step == stop - 1:
            turn = np.uint64(step & (size - 1))
            ring[turn, 0], ring[turn, 1], ring[turn, 2], ring[turn, 3] = cash0, cash1, long0, long1
            ring[turn, 4], ring[turn, 5] = short0, short1
    worth, cover = table[-1, LEAVE] & keep, table[-1, -1] & keep
    return max(cash0, long0 + worth, short0 + cover), max(cash1, long1 + worth, short1 + cover)


def relaxed(
    steps: Steps, penalty: int, keep: int = -1, slack: int = 0, near: np.ndarray = _NO_MARKS
) -> tuple[int, int]:
    """The most that an even and an odd number of trades earn after penalties, with no cap.

    Only the bits in `keep` are taken from the table, so a penalty can count trades in the others.
    Unless it is empty, `near` marks the steps at which a trade comes within `slack` of the best.
    """
    table, last = steps.table, len(steps.table) - 1
    for start in range(0, last, STEPS_AT_ONCE):
        if start:  # too slow for the many short passes of a panel
            report(start, last)
        stop = min(start + STEPS_AT_ONCE, last)
        even, odd = _relaxed(table, steps.ring, penalty, keep, slack, near, start, stop)
    return int(even), int(odd)
