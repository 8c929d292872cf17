"""One asset against cash under a cap on trades, in a time that hardly depends on the cap.

Charge a penalty p for each trade. The best path without a cap then has some log wealth L(p), and no
path with at most K trades earns more than the *bound* L(p) + p K. Odd and even numbers of trades
each get their own bound, as wealth is concave in K over each, but not over both together.

1. `_relaxed` finds L(p) in one pass. A few such passes find the p with about K trades.
2. `_exact` keeps the best path for each holding and number of trades, as the layers do, but drops a
   path once it trails the best one by more than a *slack*, after penalties. Only a few are left.
3. A dropped path ends more than the slack below the bound. So a result within the slack of the
   bound is optimal. If it is not, the slack is widened to the difference, and step 2 is repeated.

The penalty decides only how fast this is, never the result. Log wealth is kept in whole units,
where sums are exact in any order. So this needs fractional shares and no fixed fees.
"""

import math
from typing import NamedTuple

import numpy as np

from skoptlabel._utils.progress import report
from skoptlabel.engine import legs
from skoptlabel.engine.jit import helper, kernel
from skoptlabel.engine.memory import reserving
from skoptlabel.engine.panel import ROWS_AT_ONCE, Panel
from skoptlabel.engine.problem import BREAK, SHUT

_NONE = -(2**60)  # the worth of a path that does not exist; three of them still fit
_LEAST = _NONE // 2
_MOST_PASSES = 40
_NO_MARKS = np.empty(0, bool)

# The columns of a step: the last step whose trade does not delay it, doubled, plus 1 at a break;
# then what entering and leaving add to a path, for long and perhaps for short.
_RULES, _ENTER, _LEAVE = range(3)

# A path is known by its last trade.
_NODE = np.dtype(
    [("worth", "i8"), ("step", "i4"), ("n_trades", "i4"), ("parent", "i4"), ("slot", "i4")]
)


class _Steps(NamedTuple):
    """The rows at which to trade, and then the last row, whose leaving is the final valuation."""

    rows: np.ndarray
    table: np.ndarray
    unit: float  # of log wealth
    longest_wait: int  # in steps


@kernel
def _measure(
    prices: np.ndarray,
    asks: np.ndarray,
    bids: np.ndarray,
    gates: np.ndarray,
    clock: np.ndarray,
    lags: np.ndarray,
    min_wait: int,
    costs: tuple[float, float, float, float],
    rows: np.ndarray,
    table: np.ndarray,
) -> tuple[float, int]:
    """Fill the table of steps. The unit is 0 where whole units cannot hold this market.

    `rows` may leave some out only where there is neither a wait nor a short.
    """
    buy_cost, sell_cost, carry, short_carry = costs
    logs, n_sides = table.view(np.float64), (table.shape[1] - _ENTER) // 2
    buy, sell = math.log(legs.ask(1.0, buy_cost)), math.log(legs.bid(1.0, sell_cost))
    per_row, weight, folded, quote = math.log1p(-carry), 1.0, 0.0, np.nan
    total, last, farthest, longest = 0.0, 0.0, 0.0, 1
    for step in range(len(rows)):
        row, is_last = rows[step], step == len(rows) - 1
        lag = legs.lag(lags, row, min_wait)
        table[step, _RULES], longest = 2 * (step - lag) + (gates[row] == BREAK), max(longest, lag)
        ask = math.log(asks[row])
        bid = ask if bids[row] == asks[row] else math.log(bids[row])
        ask, bid = ask + buy, bid + sell
        if is_last:
            while row > 0 and not prices[row] > 0:
                row -= 1
            ask, bid, row = np.nan, math.log(prices[row]), rows[step]
        elif gates[row] == SHUT:
            ask = bid = np.nan
        elif gates[row] == BREAK:
            ask = np.nan
        drift = per_row * (clock[row] if len(clock) else row)
        logs[step, _ENTER], logs[step, _LEAVE] = -ask - drift, bid + drift
        if n_sides == 2:
            weight *= legs.drift(prices[row], quote, True, short_carry, legs.elapsed(clock, row))
            quote = prices[row] if prices[row] > 0 else quote
            if weight == 0:  # a wipe-out
                return 0.0, 0
            drift = folded + math.log(weight)
            if not 1e-30 < weight < 1e30:
                weight, folded = 1.0, drift
            logs[step, _ENTER + 2], logs[step, _LEAVE + 2] = -ask - drift, bid + drift
        # No path gains more than the price travels.
        for level in (ask - buy, bid - sell):
            if not math.isnan(level):
                total, last = total + abs(level - last), level
        farthest = max(farthest, abs(drift))
    most = 1 + total + farthest + abs(per_row) * (clock[-1] if len(clock) else len(prices))
    unit = 2.0 ** max(-50, math.ceil(math.log2(most)) - 58)
    if unit > 2.0**-42:
        return 0.0, 0
    for step in range(len(rows)):
        for column in range(_ENTER, table.shape[1]):
            value = logs[step, column] * (1 / unit)
            table[step, column] = np.int64(value) if abs(value) < -_LEAST else _NONE
    return unit, longest


@kernel
def _relaxed(
    table: np.ndarray, longest_wait: int, penalty: int, keep: int, slack: int, near: np.ndarray
) -> tuple[int, int]:
    """The most that an even and an odd number of trades earn after penalties, with no cap.

    Only the bits in `keep` are taken from the table, so a penalty can count trades in the others.
    Unless it is empty, `near` marks the steps at which a trade comes within `slack` of the best.
    """
    size = 1
    while size < longest_wait:
        size *= 2
    ring, short = np.full((size, 6), _NONE), table.shape[1] > _LEAVE + 1
    ring[:, 0] = 0
    cash0, cash1, long0, long1, short0, short1 = 0, _NONE, _NONE, _NONE, _NONE, _NONE
    for step in range(len(table) - 1):
        c0, c1, l0, l1, s0, s1 = cash0, cash1, long0, long1, short0, short1
        if size > 1:
            free = np.uint64((table[step, _RULES] >> 1) & (size - 1))
            c0, c1, l0, l1 = ring[free, 0], ring[free, 1], ring[free, 2], ring[free, 3]
            s0, s1 = ring[free, 4], ring[free, 5]
        enter, leave = (table[step, _ENTER] & keep) - penalty, table[step, _LEAVE] & keep
        l0, l1, lead = l0 + leave, l1 + leave, _NONE
        if short:
            opening, cover = (
                (table[step, _ENTER + 2] & keep) - penalty,
                table[step, _LEAVE + 2] & keep,
            )
            s0, s1 = s0 + cover, s1 + cover
            new0, new1 = max(c1, l1) + opening, max(c0, l0) + opening
            lead = max(new0 - short0, new1 - short1)
            short0, short1 = max(short0, new0), max(short1, new1)
            c0, c1, l0, l1 = max(c0, s0), max(c1, s1), max(l0, s0), max(l1, s1)
        c0, c1, l0, l1 = c0 + enter, c1 + enter, l0 - penalty, l1 - penalty
        if len(near):
            even = max(l1 - max(cash0, _LEAST), c1 - max(long0, _LEAST), lead)
            odd = max(l0 - max(cash1, _LEAST), c0 - max(long1, _LEAST))
            near[step] = (max(even, odd) >= -slack) | (table[step, _RULES] & 1)
        cash0, cash1, long0, long1 = max(cash0, l1), max(cash1, l0), max(long0, c1), max(long1, c0)
        if table[step, _RULES] & 1:
            long0 = long1 = short0 = short1 = _NONE
        if size > 1:
            turn = np.uint64(step & (size - 1))
            ring[turn, 0], ring[turn, 1], ring[turn, 2], ring[turn, 3] = cash0, cash1, long0, long1
            ring[turn, 4], ring[turn, 5] = short0, short1
    worth, cover = table[-1, _LEAVE] & keep, table[-1, -1] & keep
    return max(cash0, long0 + worth, short0 + cover), max(cash1, long1 + worth, short1 + cover)


class _Point(NamedTuple):
    """The larger of the two bounds at one penalty."""

    penalty: int
    bound: int
    excess: int  # of the trades over the cap: minus the slope of the bound


def _caps(cap: int) -> tuple[int, int]:
    return cap - cap % 2, cap - 1 + cap % 2


def _find_penalty(steps: _Steps, cap: int) -> tuple[int, int]:
    """A penalty near the lowest bound, and a slack that should do."""
    grain = 1 << len(steps.table).bit_length()  # the bits below it count the trades
    penalty = slack = 0
    before, pace = None, 0.0  # the last point, and the measured penalty that saves one trade
    sides: dict[bool, _Point] = {}  # the last point with too many trades, and with too few
    for done in range(_MOST_PASSES):
        report(done, _MOST_PASSES)
        counted = _relaxed(steps.table, steps.longest_wait, penalty + 1, -grain, 0, _NO_MARKS)
        found = int(counted[0]), int(counted[1])
        even, odd = (worth + penalty * most for worth, most in zip(found, _caps(cap), strict=True))
        worth, most = found[odd > even], _caps(cap)[odd > even]
        count = -worth % grain
        point = _Point(penalty, max(even, odd), count - most)
        # On a random walk, the wealth falls as 1 / (p + c) and the trades as its square.
        move = max(worth, penalty) / max(count, 1) * (math.sqrt(count / max(most, 0.5)) - 1)
        if before is not None and 16 <= abs(before.excess - point.excess) <= most:
            pace = (point.penalty - before.penalty) / (before.excess - point.excess)
        move, before = pace * point.excess if pace else move, point
        slack = int(abs(point.excess) * (abs(move) + 2 * grain)) + 2 * grain
        if abs(point.excess) <= 2:
            break
        stalled = point.excess in [side.excess for side in sides.values()]
        sides[point.excess > 0] = point
        guess = max(penalty + int(move) * (1 + 3 * stalled), penalty // 4)
        if len(sides) == 2:
            low, high = sides[True], sides[False]
            if stalled or not low.penalty < guess < high.penalty:  # where their tangents meet
                rise = (
                    low.bound - high.bound + low.excess * low.penalty - high.excess * high.penalty
                )
                guess = rise // (low.excess - high.excess)
                slack = abs(point.excess) * (abs(guess - penalty) + 2 * grain) + 2 * grain
        if abs(guess - penalty) <= grain or guess < 0:
            break
        penalty = guess & -grain
    return penalty, slack


class _Paths(NamedTuple):
    latest: np.ndarray  # (slots, counts): the worth of the best path, waiting ones included
    free: np.ndarray  # (slots, counts): the node of the best whose wait is over; -1 for none
    bests: np.ndarray  # (2, slots, parities): the best of `latest`, and of `free`
    spans: np.ndarray  # (slots, 2): the counts in `free` that may still matter
    # The next step; the first node that waits, the next new one, and the first since a break.
    progress: np.ndarray


@helper
def _end_waits(
    paths: _Paths, nodes: np.ndarray, first: int, stop: int, until: int, slack: int
) -> int:
    """Let the nodes up to step `until` trade again. Returns the first that still waits."""
    _, free, bests, spans, _ = paths
    while first < stop and nodes[first].step <= until:
        slot, count = nodes[first].slot, nodes[first].n_trades
        free[slot, count] = first
        bests[1, slot, count & 1] = max(bests[1, slot, count & 1], nodes[first].worth)
        low, high = min(spans[slot, 0], count), max(spans[slot, 1], count)
        while free[slot, low] < 0 or nodes[free[slot, low]].worth < bests[1, slot, low & 1] - slack:
            low += 1
        spans[slot, 0], spans[slot, 1], first = low, high, first + 1
    return first


@kernel
def _exact(
    table: np.ndarray,
    near: np.ndarray,
    paths: _Paths,
    nodes: np.ndarray,
    penalty: int,
    slack: int,
    tie: int,
    stop: int,
) -> None:
    """Go on to step `stop`, or until the nodes may not suffice."""
    latest, free, bests, spans, progress = paths
    waiting, n_nodes = progress[1], progress[2]
    n_slots, cap = len(latest), latest.shape[1] - 1
    for step in range(progress[0], stop):
        if not near[step]:
            continue
        waiting = _end_waits(paths, nodes, waiting, n_nodes, table[step, _RULES] >> 1, slack)
        room = len(nodes) - n_nodes
        for source in range(n_slots):
            room -= 2 * max(spans[source, 1] + 1 - spans[source, 0], 0)
        if room < 0:
            stop = step
            break
        for source in range(n_slots):
            leave = table[step, _LEAVE + 2 * source - 2] - penalty if source else -penalty
            for slot in range(n_slots):
                gain = leave + table[step, _ENTER + 2 * slot - 2] if slot else leave
                if slot == source or (
                    bests[1, source, 0] + gain < max(bests[0, slot, 1] - slack, _LEAST)
                    and bests[1, source, 1] + gain < max(bests[0, slot, 0] - slack, _LEAST)
                ):
                    continue
                for count in range(spans[source, 0] + 1, min(spans[source, 1] + 1, cap) + 1):
                    parent = free[source, count - 1]
                    worth = nodes[parent].worth + gain if parent >= 0 else _NONE
                    if (
                        worth > latest[slot, count] + tie
                        and worth >= bests[0, slot, count & 1] - slack
                    ):
                        node, n_nodes = nodes[n_nodes], n_nodes + 1
                        node.step, node.slot, node.n_trades, node.parent = step, slot, count, parent
                        node.worth = latest[slot, count] = worth
                        bests[0, slot, count & 1] = max(bests[0, slot, count & 1], worth)
        if table[step, _RULES] & 1:
            for node in nodes[progress[3] : n_nodes]:
                if node.slot:
                    latest[node.slot, node.n_trades], free[node.slot, node.n_trades] = _LEAST, -1
            bests[:, 1:], spans[1:, 0], spans[1:, 1], progress[3] = _NONE, cap, -1, n_nodes
    if stop == len(table) - 1:
        waiting = _end_waits(paths, nodes, waiting, n_nodes, stop, slack)
    progress[0], progress[1], progress[2] = stop, waiting, n_nodes


@helper
def _comes_first(nodes: np.ndarray, one: int, other: int) -> bool:
    """The rule for ties: from the end, the lower slot and then the earlier trade."""
    while one != other:
        if nodes[one].slot != nodes[other].slot:
            return nodes[one].slot < nodes[other].slot
        if nodes[one].step != nodes[other].step:
            return nodes[one].step < nodes[other].step
        one, other = nodes[one].parent, nodes[other].parent
    return False


@kernel
def _richest(
    steps: _Steps, paths: _Paths, nodes: np.ndarray, penalty: int, tie: int, labels: np.ndarray
) -> int:
    """Write the labels of the best path, and return its log wealth without penalties."""
    best, most = 0, _NONE
    for slot in range(len(paths.free)):
        for count in range(paths.spans[slot, 0], paths.spans[slot, 1] + 1):
            node = paths.free[slot, count]
            worth = nodes[node].worth + penalty * count
            worth += steps.table[-1, _LEAVE + 2 * slot - 2] if slot else 0
            if node >= 0 and (
                worth > most + tie or (worth >= most - tie and _comes_first(nodes, node, best))
            ):
                best, most = node, worth
    end = len(labels)
    while best >= 0:
        start = steps.rows[nodes[best].step] if best else 0
        labels[start:end] = -1 if nodes[best].slot == 2 else nodes[best].slot
        best, end = nodes[best].parent, start
    return most


def _best_within(
    steps: _Steps,
    near: np.ndarray,
    cap: int,
    penalty: int,
    slack: int,
    tie: int,
    labels: np.ndarray,
) -> int:
    last, n_slots = len(steps.table) - 1, (steps.table.shape[1] + 1) // 2
    nodes = np.empty(3 * (n_slots - 1) * np.count_nonzero(near) + 64, _NODE)
    nodes[0] = (0, -(2**31), 0, -1, 0)  # the path that has never traded
    paths = _Paths(
        np.full((n_slots, cap + 1), _LEAST),
        np.full((n_slots, cap + 1), -1, np.int32),
        np.full((2, n_slots, 2), _NONE),
        np.array([(cap, -1)] * n_slots),
        np.array([0, 0, 1, 1]),
    )
    paths.bests[0, 0, 0] = 0
    while (step := int(paths.progress[0])) < last:
        stop = min(step + max(ROWS_AT_ONCE // 16, 1), last)
        _exact(steps.table, near, paths, nodes, penalty, slack, tie, stop)
        if paths.progress[0] < stop:
            with reserving(2 * nodes.nbytes, len(labels), cap):
                full, nodes = nodes.view(np.int64), np.empty(2 * len(nodes), _NODE)
                nodes.view(np.int64)[: len(full)] = full
        report(step, last)
    return _richest(steps, paths, nodes, penalty, tie, labels)


@kernel
def _trades_and_breaks(labels: np.ndarray, gates: np.ndarray) -> np.ndarray:
    rows, n_rows, held = np.empty(len(labels), np.int32), 0, 0
    for row in range(len(labels) - 1):
        rows[n_rows] = row
        n_rows, held = n_rows + ((labels[row] != held) | (gates[row] == BREAK)), labels[row]
    rows[n_rows] = len(labels) - 1
    return rows[: n_rows + 1]


def search(panel: Panel, asset: int, cap: int, min_wait: int, labels: np.ndarray) -> bool:
    """Turn an asset's labels without a cap into those with it; False where this cannot."""
    own, n_assets = slice(panel.starts[asset], panel.starts[asset + 1]), len(panel.starts) - 1
    short = len(panel.holdings) > n_assets
    if short or min_wait > 1:
        rows = np.arange(len(labels), dtype=np.int32)
    else:  # a cap only takes trades away
        rows = _trades_and_breaks(labels, panel.gates[own])
    terms, short_carry = panel.holdings[asset], panel.holdings[asset + n_assets * short]["carry"]
    costs = terms["buy_cost"], terms["sell_cost"], terms["carry"], short_carry
    with reserving(len(rows) * 70, len(labels), cap):
        table = np.empty((len(rows), _LEAVE + 1 + 2 * short), np.int64)
    prices, asks, bids, gates, clock, lags = (values[own] for values in panel[1:-1])
    steps = _Steps(
        rows, table, *_measure(prices, asks, bids, gates, clock, lags, min_wait, costs, rows, table)
    )
    if not steps.unit:
        return False
    penalty, slack = _find_penalty(steps, cap)
    tie, near = int((legs.MARGIN - 1) / steps.unit), np.empty(len(rows), bool)
    for _ in range(_MOST_PASSES):
        slack += 4 * tie
        even, odd = _relaxed(table, steps.longest_wait, penalty, -1, slack, near)
        bound = max(even + penalty * _caps(cap)[0], odd + penalty * _caps(cap)[1])
        shortfall = bound - _best_within(steps, near[:-1], cap, penalty, slack, tie, labels)
        if shortfall <= slack:
            return True
        slack = min(shortfall, max(8 * slack, penalty // cap))
    return False
