"""One asset against cash under a cap on trades, in a time that hardly depends on the cap.

Charge a penalty p for each trade. The best path without a cap then has some log wealth L(p), and no
path with at most K trades earns more than the *bound* L(p) + p K. Odd and even numbers of trades
each get their own bound, as wealth is concave in K over each, but not over both together.

1. `penalty_steps.relaxed` finds L(p) in one pass. With a few such passes, `least_penalty` finds the
   p with about K trades.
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

from typing import NamedTuple

import numpy as np

from skoptlabel._utils.progress import report
from skoptlabel.engine import legs
from skoptlabel.engine.jit import helper, kernel
from skoptlabel.engine.memory import reserving
from skoptlabel.engine.panel import Panel
from skoptlabel.engine.search.least_penalty import Path, least_penalty
from skoptlabel.engine.search.penalty_steps import (
    ENTER,
    LEAST,
    LEAVE,
    NONE,
    STEPS_AT_ONCE,
    Steps,
    is_break,
    last_free_step,
    relaxed,
    roughly,
    steps_of,
)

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
    """The first node that was not yet offered this much. Notes that all `n_free` now are."""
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
    """More room. What the remaining steps would need is refused now, not when it runs out."""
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
