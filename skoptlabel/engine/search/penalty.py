"""One asset against cash under a cap on trades, in a time that hardly depends on the cap.

Charge a penalty p for each trade. The best path without a cap then has some log wealth L(p), and no
path with at most K trades earns more than the *bound* L(p) + p K. Odd and even numbers of trades
each get their own bound, as wealth is concave in K over each, but not over both together.

1. `relaxed` finds L(p) in one pass. With a few such passes, `least_penalty` finds the p with
   about K trades.
2. `_exact` keeps the best path for each holding and number of trades, as the layers do, but drops a
   path once it trails the best one by more than a *slack*, after penalties. Only a few are left.
3. A dropped path ends more than the slack below the bound. So a result within the slack of the
   bound is optimal. If it is not, the slack is widened to the difference, and step 2 is repeated.

The penalty decides only how fast this is, never the result. It needs fractional shares and no
fixed fees, so that log wealth adds up.

Where prices repeat, as a pegged rate's do, every number of trades ties and no path is dropped. A
trade is then offered only to the paths that have not yet been offered as good a one. With shorts
or carry, each later entry is a little better for all of them, and too much of that is refused.
"""

import math
from typing import NamedTuple

import numpy as np

from skoptlabel._utils.progress import report, spans
from skoptlabel.engine import legs
from skoptlabel.engine.jit import helper, kernel
from skoptlabel.engine.memory import reserving
from skoptlabel.engine.problem import BREAK, OPEN, Panel, last_quote
from skoptlabel.engine.search.least_penalty import Path, least_penalty

# One asset against cash as a table of steps in whole units of log wealth.
#
# Sums of those are exact in any order, which the search needs to compare paths with a bound.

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
    """Return 1 if a break follows this step. That is the lowest bit of its rules."""
    return table[step, RULES] & 1


@helper
def last_free_step(table: np.ndarray, step: int) -> int:
    """Return the latest step whose trades have waited long enough for this one.

    It is in the other bits of the rules.
    """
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
    """Return the steps of an asset with these labels without a cap; None where units cannot hold
    it.
    """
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
    """Return fewer steps, on which a penalty gives about as many trades.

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
    """Do the work of `relaxed` for these steps.

    `ring` holds the best path by holding and parity, after each of the last steps.
    """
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
    """Return the most that an even and an odd number of trades earn after penalties, with no cap.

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


# The search: the penalty, and then the exact pass.

_MOST_PASSES = 40
_FEW_PATHS = 16  # for these, remembering the offers costs more than making them again
_MOST_OFFERS = 8
MOST_NODES = 100_000_000  # or 8 for each row, if that is more

# A path is known by its last trade.
_NODE = np.dtype(
    [("worth", "i8"), ("step", "i4"), ("n_trades", "i4"), ("parent", "i4"), ("slot", "i4")]
)


def _caps(cap: int) -> tuple[int, int]:
    return cap - cap % 2, cap - 1 + cap % 2


def _find_penalty(steps: Steps, cap: int) -> tuple[int, int]:
    """Return the penalty that leaves about `cap` trades, and a slack that should do, in units."""
    grain = 1 << len(steps.table).bit_length()  # the bits below it count the trades

    counts = []

    def in_units(penalty: float) -> int:
        return int(penalty / steps.unit) & -grain

    def best_path(penalty: float) -> Path:
        charged = in_units(penalty) + 1
        worth = max(relaxed(steps, charged, -grain))
        counts.append(-worth % grain)
        return Path((worth + counts[-1] * charged) * steps.unit, counts[-1])

    penalty = in_units(least_penalty(best_path, cap, tolerance=2))
    # A trade or two beside the cap lose about the first term. Where paths tie, the best one is many
    # trades off, each by the rounding of the penalty. With room for that, ties are refused at once.
    return penalty, 2 * (penalty // cap) + 3 * grain * (1 + abs(counts[-1] - cap))


# The entries of `_Paths.progress`: the next step; the first node that still waits; the number of
# nodes; and the first node since the last break.
_STEP, _WAITING, _N_NODES, _SINCE_BREAK = range(4)


class _Paths(NamedTuple):
    latest: np.ndarray  # (slots, counts): the worth of the best path, waiting ones included
    free: np.ndarray  # (slots, counts): the node of the best whose wait is over; -1 for none
    bests: np.ndarray  # (2, slots, parities): the best of `latest`, and of `free`
    spans: np.ndarray  # (slots, 2): the counts in `free` that may still matter
    progress: np.ndarray
    # (from, to, offers, 2): ever worse and later gains, each with the first node that missed it.
    offers: np.ndarray


@helper
def _parity(n_trades: int) -> int:
    return n_trades & 1


@helper
def _end_waits(
    paths: _Paths, nodes: np.ndarray, first: int, stop: int, until: int, slack: int
) -> int:
    """Let the nodes up to step `until` trade again. Returns the first that still waits."""
    _, free, bests, spans, _, _ = paths
    while first < stop and nodes[first].step <= until:
        slot, count = nodes[first].slot, nodes[first].n_trades
        free[slot, count] = first
        bests[1, slot, _parity(count)] = max(bests[1, slot, _parity(count)], nodes[first].worth)
        low, high = min(spans[slot, 0], count), max(spans[slot, 1], count)
        while (
            free[slot, low] < 0
            or nodes[free[slot, low]].worth < bests[1, slot, _parity(low)] - slack
        ):
            low += 1
        spans[slot, 0], spans[slot, 1], first = low, high, first + 1
    return first


@helper
def _first_unoffered(offers: np.ndarray, gain: int, n_free: int) -> int:
    """Return the first node that was not yet offered this much. Notes that all `n_free` now are."""
    first, i = 0, 0
    while i < _MOST_OFFERS - 1 and offers[i, 0] > gain:
        first, i = offers[i, 1], i + 1
    if offers[i, 0] >= gain:
        first = offers[i, 1]
    offers[i, 0], offers[i, 1] = gain, n_free
    offers[i + 1 :, 0] = 4 * NONE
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
    latest, free, bests, spans, progress, offers = paths
    waiting, n_nodes = progress[_WAITING], progress[_N_NODES]
    n_slots, cap = len(latest), latest.shape[1] - 1
    for step in range(progress[_STEP], stop):
        if not near[step]:
            continue
        waiting = _end_waits(paths, nodes, waiting, n_nodes, last_free_step(table, step), slack)
        room = len(nodes) - n_nodes
        for source in range(n_slots):
            room -= 2 * max(spans[source, 1] + 1 - spans[source, 0], 0)
        if room < 0:
            stop = step
            break
        for source in range(n_slots):
            leave = table[step, LEAVE + 2 * source - 2] - penalty if source else -penalty
            for slot in range(n_slots):
                gain = leave + table[step, ENTER + 2 * slot - 2] if slot else leave
                if slot == source or (
                    bests[1, source, 0] + gain < max(bests[0, slot, 1] - slack, LEAST)
                    and bests[1, source, 1] + gain < max(bests[0, slot, 0] - slack, LEAST)
                ):
                    continue
                low, high = spans[source, 0] + 1, min(spans[source, 1] + 1, cap) + 1
                first = 0
                if high - low > _FEW_PATHS:
                    first = _first_unoffered(offers[source, slot], gain, waiting)
                by_node = first > 0 and waiting - first < high - low
                for i in range(first, waiting) if by_node else range(low, high):
                    count = nodes[i].n_trades + 1 if by_node else i
                    if by_node and not (low <= count < high and free[source, count - 1] == i):
                        continue
                    parent = free[source, count - 1]
                    worth = nodes[parent].worth + gain if parent >= 0 else NONE
                    if (
                        worth > latest[slot, count] + tie
                        and worth >= bests[0, slot, _parity(count)] - slack
                    ):
                        node, n_nodes = nodes[n_nodes], n_nodes + 1
                        node.step, node.slot, node.n_trades, node.parent = step, slot, count, parent
                        node.worth = latest[slot, count] = worth
                        bests[0, slot, _parity(count)] = max(bests[0, slot, _parity(count)], worth)
        if is_break(table, step):
            for node in nodes[progress[_SINCE_BREAK] : n_nodes]:
                if node.slot:
                    latest[node.slot, node.n_trades], free[node.slot, node.n_trades] = LEAST, -1
            bests[:, 1:], spans[1:, 0], spans[1:, 1] = NONE, cap, -1
            progress[_SINCE_BREAK] = n_nodes
            offers[:, :, :, 0] = 4 * NONE
    if stop == len(table) - 1:
        waiting = _end_waits(paths, nodes, waiting, n_nodes, stop, slack)
    progress[_STEP], progress[_WAITING], progress[_N_NODES] = stop, waiting, n_nodes


@helper
def _comes_first(nodes: np.ndarray, one: int, other: int) -> bool:
    """Apply the rule for ties: from the end, the lower slot and then the earlier trade."""
    while one != other:
        if nodes[one].slot != nodes[other].slot:
            return nodes[one].slot < nodes[other].slot
        if nodes[one].step != nodes[other].step:
            return nodes[one].step < nodes[other].step
        one, other = nodes[one].parent, nodes[other].parent
    return False


@kernel
def _richest(
    steps: Steps, paths: _Paths, nodes: np.ndarray, penalty: int, tie: int, labels: np.ndarray
) -> int:
    """Write the labels of the best path, and return its log wealth without penalties."""
    best, most = 0, NONE
    for slot in range(len(paths.free)):
        for count in range(paths.spans[slot, 0], paths.spans[slot, 1] + 1):
            node = paths.free[slot, count]
            worth = nodes[node].worth + penalty * count
            worth += steps.table[-1, LEAVE + 2 * slot - 2] if slot else 0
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


def _grown(nodes: np.ndarray, n_needed: int, n_rows: int, cap: int) -> np.ndarray:
    """Return the nodes in a larger array.

    What the remaining steps would need is refused now, not when it runs out.
    """
    if n_needed > max(MOST_NODES, 8 * n_rows):
        raise MemoryError(
            f"Labelling {n_rows:,} rows with K={cap:,} would compare about {n_needed:,} paths that "
            f"tie, as the prices repeat; the limit is {MOST_NODES:,}. Reduce K or the number of "
            "rows, raise epsilon above the repeated move, or do without shorts and carry."
        )
    size = max(2 * len(nodes), n_needed + n_needed // 8)
    with reserving(size * _NODE.itemsize, n_rows, cap):
        grown = np.empty(size, _NODE)
        grown.view(np.int64)[: nodes.nbytes // 8] = nodes.view(np.int64)
    return grown


def _best_within(
    steps: Steps,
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
        np.full((n_slots, cap + 1), LEAST, np.int64),
        np.full((n_slots, cap + 1), -1, np.int32),
        np.full((2, n_slots, 2), NONE, np.int64),
        np.array([(cap, -1)] * n_slots, np.int64),
        np.array([0, 0, 1, 1], np.int64),
        np.full((n_slots, n_slots, _MOST_OFFERS, 2), 4 * NONE, np.int64),
    )
    paths.bests[0, 0, 0] = 0
    while (step := int(paths.progress[_STEP])) < last:
        stop, n_nodes = min(step + STEPS_AT_ONCE // 4, last), paths.progress[_N_NODES]
        _exact(steps.table, near, paths, nodes, penalty, slack, tie, stop)
        if (reached := int(paths.progress[_STEP])) < stop:
            pace = (paths.progress[_N_NODES] - n_nodes) / max(
                np.count_nonzero(near[step:reached]), 1
            )
            n_needed = paths.progress[_N_NODES] + int(pace * np.count_nonzero(near[reached:]))
            nodes = _grown(nodes, n_needed, len(labels), cap)
        report(step, last)
    return _richest(steps, paths, nodes, penalty, tie, labels)


def search(panel: Panel, asset: int, cap: int, min_wait: int, labels: np.ndarray) -> bool:
    """Turn an asset's labels without a cap into those with it; False where this cannot."""
    steps = steps_of(panel, asset, min_wait, labels)
    if steps is None:
        return False
    gates = panel.gates[panel.starts[asset] :]
    penalty, slack = _find_penalty(roughly(steps, gates, min_wait, labels), cap)
    tie, near = int((legs.TIE_FACTOR - 1) / steps.unit), np.empty(len(steps.rows), bool)
    for _ in range(_MOST_PASSES):
        slack += 4 * tie
        even, odd = relaxed(steps, penalty, -1, slack, near)
        bound = max(even + penalty * _caps(cap)[0], odd + penalty * _caps(cap)[1])
        shortfall = bound - _best_within(steps, near[:-1], cap, penalty, slack, tie, labels)
        if shortfall <= slack:
            return True
        slack = min(shortfall, max(8 * slack, penalty // cap))
    return False
