"""The best few of many positions, as a flow of greatest gain.

Each of m places is a unit that flows through the rows: as cash from one row's *hub* to the next, or
through a *cell*, which is a position held from a row to the next and takes one unit at most. Units
are added one at a time, each along the best path that the earlier ones leave (successive shortest
paths), so the flow is optimal after each. A path may run *backwards* through held cells, which
gives them up and refunds their trades.

Values are whole numbers, so no rounding can make a cycle seem to gain. They are *levels*: what it
costs to enter a position at a row and what leaving brings, both including all its growth so far.
Holding then adds nothing, and a forward sweep over a row is two vectorised loops. The best path is
found block by block: sweep forward, sweep back while that improves anything, and repeat from the
earliest hub that gained.
"""

from typing import NamedTuple

import numpy as np

from skoptlabel._utils.progress import report
from skoptlabel.engine.jit import helper, kernel

#: The bits of a cell.
HELD, FORBIDDEN, NO_ENTRY, NO_EXIT = 1, 2, 4, 8

_NONE = -(2**61)
_LEAST = _NONE // 2
_MARK_EVERY = 2  # rows; a forward sweep can resume at these
_CELLS_AT_ONCE = 2**25

# How a hub was reached: forward through position i >= 0, or as cash, or back through -3 - i.
_FROM_BEFORE, _FROM_AFTER, _BACK = -1, -2, -3


class Network(NamedTuple):
    """Entering costs ``entries + entry_costs``, and leaving brings ``exits - exit_costs``."""

    entries: np.ndarray  # (rows, positions); the same array as `exits` where costs are constant
    exits: np.ndarray
    entry_costs: np.ndarray  # (positions,)
    exit_costs: np.ndarray
    cells: np.ndarray  # (rows, positions); those of the last row are forbidden


class _Flow(NamedTuple):
    held: np.ndarray  # (rows, places): the held positions, in no order
    counts: np.ndarray  # (rows,)
    hubs: np.ndarray  # (rows,): the best gain of a path to there
    ways: np.ndarray
    stamps: np.ndarray  # when that was found
    clock: np.ndarray  # (1,)
    ahead: np.ndarray  # (positions,): the best gain of a path that is in each
    marks: np.ndarray  # `ahead` before every few rows
    behind: np.ndarray  # like `held`: the best gain of a path that runs back through each
    spare: np.ndarray  # (positions,)


@helper
def _entry(net: Network, row: int, i: int) -> int:
    return net.entries[row, i] + net.entry_costs[i]


@helper
def _exit(net: Network, row: int, i: int) -> int:
    return net.exits[row, i] - net.exit_costs[i]


@helper
def _into(net: Network, row: int, i: int, forward: bool) -> int:
    """What a path gains from a hub into a position: by a purchase, or by undoing a sale."""
    before, after = row > 0 and net.cells[row - 1, i] & HELD, net.cells[row, i] & HELD
    if before if forward else not after:
        return -_exit(net, row, i)
    return _NONE if net.cells[row, i] & NO_ENTRY else -_entry(net, row, i)


@helper
def _out_of(net: Network, row: int, i: int, forward: bool) -> int:
    """From a position to a hub: by a sale, or by undoing a purchase."""
    before, after = row > 0 and net.cells[row - 1, i] & HELD, net.cells[row, i] & HELD
    if after if forward else not before:
        return _entry(net, row, i)
    return _NONE if net.cells[row, i] & NO_EXIT else _exit(net, row, i)


@helper
def _reach(flow: _Flow, row: int, gain: int, way: int) -> bool:
    if gain <= flow.hubs[row] or gain < _LEAST:
        return False
    flow.clock[0] += 1
    flow.hubs[row], flow.ways[row], flow.stamps[row] = gain, way, flow.clock[0]
    return True


@helper
def _forward(net: Network, flow: _Flow, start: int, stop: int) -> int:
    """Returns the first hub that gained. The loops spell out `_out_of` and `_into` to vectorise."""
    ahead, gains, n, first = flow.ahead, flow.spare, len(flow.ahead), stop
    entry_costs, exit_costs = net.entry_costs, net.exit_costs
    for i in range(n):
        ahead[i] = flow.marks[start // _MARK_EVERY, i]
    for row in range(start, stop):
        entries, exits, cells = net.entries[row], net.exits[row], net.cells[row]
        before, top = net.cells[row - 1], _NONE  # before row 0 is the last, where nothing is held
        for i in range(n):
            refund, sale = entries[i] + entry_costs[i], exits[i] - exit_costs[i]
            sale = _NONE if cells[i] & NO_EXIT else sale
            gain = ahead[i] + (refund if cells[i] & HELD else sale)
            gains[i], top = gain, max(top, gain)
        gained = row > 0 and _reach(flow, row, flow.hubs[row - 1], _FROM_BEFORE)
        if top > flow.hubs[row]:
            way = n
            for i in range(n):
                way = min(way, i if gains[i] == top else n)
            gained |= _reach(flow, row, top, way)
        first, hub = min(first, row) if gained else first, flow.hubs[row]
        for i in range(n):
            price, refund = entries[i] + entry_costs[i], exits[i] - exit_costs[i]
            price = -_NONE if cells[i] & NO_ENTRY else price
            best = max(ahead[i], hub - (refund if before[i] & HELD else price))
            ahead[i] = _NONE if cells[i] & (HELD | FORBIDDEN) else best
        if (row + 1) % _MARK_EVERY == 0:
            mark = flow.marks[(row + 1) // _MARK_EVERY]
            for i in range(n):
                mark[i] = ahead[i]
    return first


@helper
def _backward(net: Network, flow: _Flow, n_units: int, first: int, stop: int) -> int:
    """From the hubs that gained, `first` to `stop`. Returns the first that gains by it."""
    carried, earliest = flow.spare, stop
    for row in range(stop - 1, 0, -1):
        hub, goes_on, best, way = flow.hubs[row], False, _NONE, _FROM_AFTER
        if flow.counts[row - 1] < n_units:
            best = hub
        for place in range(flow.counts[row - 1]):
            i = flow.held[row - 1, place]
            gain = hub + _into(net, row, i, False)
            if row < stop - 1 and net.cells[row, i] & HELD:
                gain = max(gain, carried[i])
            carried[i] = _NONE
            if gain > flow.behind[row - 1, place]:
                flow.behind[row - 1, place] = carried[i] = gain
                gain, goes_on = gain + _out_of(net, row - 1, i, False), True
                if gain > best:
                    best, way = gain, _BACK - i
        if _reach(flow, row - 1, best, way):
            earliest = row - 1
        elif not goes_on and row <= first:
            break
    return earliest


@kernel
def _sweep(net: Network, flow: _Flow, n_units: int, block: int, done: int) -> int:
    """Find the best paths to more hubs than those `done`, and return how many."""
    n_rows, work = len(flow.hubs), 0
    while done < n_rows and work < _CELLS_AT_ONCE:
        start, done = done, min(done + block, n_rows)
        while start < done:
            start -= start % _MARK_EVERY
            work += (done - start) * len(flow.ahead)
            start = _backward(net, flow, n_units, _forward(net, flow, start, done), done)
    return done


@helper
def _origin(net: Network, flow: _Flow, hub: int, i: int, forward: bool) -> int:
    """The hub from which the best path ran through position i to this one.

    Of equally good ones it is that found first, so that the path never crosses itself.
    """
    gain, row, found = flow.hubs[hub] - _out_of(net, hub, i, forward), hub, hub
    while True:
        cell = row - 1 if forward else row
        if cell < 0 or net.cells[cell, i] & (HELD | FORBIDDEN) != (0 if forward else HELD):
            return found
        row += -1 if forward else 1
        is_tight = flow.hubs[row] + _into(net, row, i, forward) == gain
        if is_tight and flow.stamps[row] < flow.stamps[found]:
            found = row
        if gain + _out_of(net, row, i, forward) > flow.hubs[row]:  # it did not come past here
            return found


@kernel
def _add_unit(net: Network, flow: _Flow, path: np.ndarray) -> int:
    """Send a unit along the best path. Returns the number of its stays."""
    hub, n_stays = len(flow.hubs) - 1, 0
    while hub > 0:
        way = flow.ways[hub]
        if way in (_FROM_BEFORE, _FROM_AFTER):
            hub += -1 if way == _FROM_BEFORE else 1
            continue
        i = way if way >= 0 else _BACK - way
        origin = _origin(net, flow, hub, i, way >= 0)
        path[n_stays, 0], path[n_stays, 1], path[n_stays, 2] = origin, hub, i
        hub, n_stays = origin, n_stays + 1
    for stay in range(n_stays):  # first what is given up, which makes room
        for row in range(path[stay, 1], path[stay, 0]):
            net.cells[row, path[stay, 2]] ^= HELD
            flow.counts[row] -= 1
            for place in range(flow.counts[row]):
                if flow.held[row, place] == path[stay, 2]:
                    flow.held[row, place] = flow.held[row, flow.counts[row]]
    for stay in range(n_stays):
        for row in range(path[stay, 0], path[stay, 1]):
            net.cells[row, path[stay, 2]] ^= HELD
            flow.held[row, flow.counts[row]] = path[stay, 2]
            flow.counts[row] += 1
    return n_stays


def bytes_per_row(n_positions: int, n_places: int) -> int:
    """What `fill` needs beyond its network."""
    return 8 * n_positions // _MARK_EVERY + 12 * n_places + 64


def fill(net: Network, n_places: int) -> int:
    """Mark the best cells as held, at most `n_places` in a row, and return their gain."""
    (n_rows, n), total, block = net.cells.shape, 0, 32
    n_places = min(n_places, n)
    counts, hubs, ways, stamps = np.zeros((4, n_rows), np.int64)
    flow = _Flow(
        np.empty((n_rows, n_places), np.int32),
        counts,
        hubs,
        ways,
        stamps,
        clock=np.zeros(1, np.int64),
        ahead=np.empty(n, np.int64),
        marks=np.full((n_rows // _MARK_EVERY + 1, n), _NONE, np.int64),
        behind=np.empty((n_rows, n_places), np.int64),
        spare=np.empty(n, np.int64),
    )
    path = np.empty((n_rows, 3), np.int64)
    for n_units in range(n_places):
        flow.hubs[1:], flow.behind[:, :n_units], done = _NONE, _LEAST, 0
        while done < n_rows:
            done = _sweep(net, flow, n_units, block, done)
            report(n_units * n_rows + done, n_places * n_rows)
        if flow.hubs[-1] <= 0:
            break
        total += int(flow.hubs[-1])
        n_stays = _add_unit(net, flow, path)
        block = _MARK_EVERY * min(max(n_rows // n_stays, 2), 512)  # a few stays long
    return total
