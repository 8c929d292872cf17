"""The best few of many assets: a market becomes a network, and its best flow the labels.

A short is a position of its own there, so the flow may hold an asset long and short at once, where
that is cheaper than leaving it. This is rare, and is settled by branching on such a cell.
"""

import heapq
import math
from typing import NamedTuple

import numpy as np

from skoptlabel._utils.arrays import last_known
from skoptlabel._utils.progress import blocks, report
from skoptlabel.engine import legs
from skoptlabel.engine.factors import factors_of
from skoptlabel.engine.jit import helper, kernel
from skoptlabel.engine.memory import reserving
from skoptlabel.engine.problem import (
    BREAK,
    ENDED,
    LABEL,
    LEAVES,
    NO_ORDER,
    OPEN,
    OUTSIDE,
    SHUT,
    Listing,
    Places,
    Problem,
)
from skoptlabel.engine.search import single

# The best few of many positions, as a flow of greatest gain.
#
# Each of m places is a unit that flows through the rows: as cash from one row's *hub* to the next,
# or through a *cell*, which is a position held from a row to the next and takes one unit at most.
# Units are added one at a time, each along the best path that the earlier ones leave (successive
# shortest paths), so the flow is optimal after each. A path may run *backwards* through held cells,
# which gives them up and refunds their trades.
#
# Values are whole numbers, so no rounding can make a cycle seem to gain. They are *levels*: what it
# costs to enter a position at a row and what leaving brings, both including all its growth so far.
# Holding then adds nothing, and a forward sweep over a row is two vectorised loops. The best path
# is found block by block: sweep forward, sweep back while that improves anything, and repeat from
# the earliest hub that gained.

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
    """Return what a path gains from a hub into a position: by a purchase, or by undoing a sale."""
    before, after = row > 0 and net.cells[row - 1, i] & HELD, net.cells[row, i] & HELD
    if before if forward else not after:
        return -_exit(net, row, i)
    return _NONE if net.cells[row, i] & NO_ENTRY else -_entry(net, row, i)


@helper
def _out_of(net: Network, row: int, i: int, forward: bool) -> int:
    """Return what a path gains from a position to a hub: by a sale, or by undoing a purchase."""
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
    """Extend the paths forward, and return the first hub that gained.

    The loops spell out `_out_of` and `_into`, so that they are vectorised.
    """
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
    """Extend the paths backward from the hubs that gained, `first` to `stop`.

    Return the first hub that gains by it.
    """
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
    """Return the hub from which the best path ran through position i to this one.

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
    """Return the memory for each row that `fill` needs beyond its network."""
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


# From a market to its network, and from the flow to the labels.

# The branching stops after this many solutions, or this many cells in all if that is more.
_MOST_BRANCHES = 8
_MOST_BRANCH_CELLS = 2**21


@kernel
def _to_levels(growth: np.ndarray, unit: float, cells: np.ndarray, start: int, stop: int) -> None:
    """Add up the growth in whole units, in its own memory, and forbid a short's wipe-out."""
    levels = growth.view(np.int64)
    for row in range(start, stop):
        for i in range(growth.shape[1]):
            move = growth[row, i] if row else 0.0
            if move == -np.inf:
                cells[row - 1, i], move = cells[row - 1, i] | FORBIDDEN, 0.0
            levels[row, i] = (levels[row - 1, i] if row else 0) + np.int64(np.rint(move / unit))


@kernel
def _travel(growth: np.ndarray) -> float:
    """Return how far the log prices travel. No path gains more than that."""
    total = 0.0
    for row in range(1, len(growth)):
        most = np.int64(0)  # positive floats order as their bits do, and this vectorises
        for move in growth[row]:
            most = max(most, np.float64(abs(move) if move > -np.inf else 0.0).view(np.int64))
        total += np.int64(most).view(np.float64)
    return total


@kernel
def _apply_listing(flags: np.ndarray, gates: np.ndarray, cells: np.ndarray) -> None:
    """Bar what the listing does not allow.

    `flags` are (assets, rows), and `cells` are those of one side, as (rows, assets).
    """
    for row in range(len(cells) - 1):
        for asset in range(len(flags)):
            flag = flags[asset, row]
            if flag & (OUTSIDE | LEAVES):  # its sale is always possible
                cells[row, asset] = FORBIDDEN | NO_ENTRY
            elif flag & NO_ORDER and gates[row] != BREAK:
                cells[row, asset] |= NO_ENTRY | NO_EXIT
            following = flags[asset, row + 1]
            if flag & ENDED or (following & ENDED and not following & LEAVES):
                cells[row, asset] |= FORBIDDEN


def _sales_of_leavers(problem: Problem, listing: Listing) -> tuple[np.ndarray, np.ndarray]:
    """Return the rows and the slots of the sales that follow a last quote."""
    assets, rows = np.nonzero(listing.flags & LEAVES)
    firsts = range(1, len(problem.holdings), problem.n_assets)  # of each side
    return np.tile(rows, len(firsts)), np.concatenate([first + assets for first in firsts])


def _with_last_bids(leave: np.ndarray, rows: np.ndarray, slots: np.ndarray) -> np.ndarray:
    """Give those sales the cost of the last row at which the asset had a bid, as the pot does."""
    if len(leave) == 1 or not len(rows):
        return leave
    filled = leave.copy()
    filled[rows, slots] = last_known(np.where(leave > -np.inf, leave, np.nan))[rows, slots]
    return filled


def _network(problem: Problem, listing: Listing) -> tuple[Network, float]:
    """Return the network of a market, and its unit of log wealth.

    It has a position for each slot, and that of cash is forbidden.
    """
    factors, n_rows, n_sides = factors_of(problem), len(problem.gates), 1 + problem.has_shorts
    gates, unquoted = problem.gates[:, np.newaxis], ~factors.quoted
    cells = (unquoted | (gates != OPEN) | (factors.enter == -np.inf)) * np.uint8(NO_ENTRY)
    cells |= (unquoted | (gates == SHUT) | (factors.leave == -np.inf)) * np.uint8(NO_EXIT)
    if len(listing.flags):
        for side in range(n_sides):
            first = 1 + side * problem.n_assets
            _apply_listing(listing.flags, factors.gates, cells[:, first : first + problem.n_assets])
    cells[problem.gates == BREAK] |= FORBIDDEN
    cells[:, 0] = cells[-1] = FORBIDDEN

    growth = factors.growth.base  # its own, and writable
    assert growth is not None
    last_sales = _sales_of_leavers(problem, listing)
    leave = _with_last_bids(factors.leave, *last_sales)
    costs = [np.where(leg > -np.inf, -leg, 0.0) for leg in (factors.enter, leave)]
    most = 1 + _travel(factors.growth) + max(leg.max() for leg in costs)
    unit = 2.0 ** max(-50, math.ceil(math.log2(most)) - 56)
    for start, stop in blocks(n_rows, cells.shape[1], cells.shape[1]):
        _to_levels(growth, unit, cells, start, stop)
    # Each leg costs a hair more, so that of equally good flows the one with the fewest wins.
    hair, levels = 2 + int((legs.TIE_FACTOR - 1) / 2 / unit), growth.view(np.int64)
    # A leaver that can be sold at its last quote is sold there, rather than a row later.
    levels[last_sales] -= 2 * hair
    entry, exit = (np.rint(leg / unit).astype(np.int64) + hair for leg in costs)
    if len(entry) == len(exit) == 1:
        levels[-1] += exit[0]  # the last row is a valuation, and no sale
        return Network(levels, levels, entry[0], exit[0], cells), unit
    exits, nothing = levels - exit, np.zeros(cells.shape[1], np.int64)
    exits[-1] = levels[-1]
    return Network(np.add(levels, entry, out=levels), exits, nothing, nothing, cells), unit


def _relaxed(
    net: Network, places: Places, forbidden: tuple[tuple[int, int], ...]
) -> tuple[int, np.ndarray]:
    """Return the gain and the held cells without these, where an asset may be held on
    both sides.
    """
    cells = net.cells.copy()
    for cell in forbidden:
        cells[cell] |= FORBIDDEN
    if not places.by_side:
        return fill(net._replace(cells=cells), places.total), (cells & HELD).view(bool)
    gain, n_assets = 0, cells.shape[1] // 2
    for side, n_places in (
        (slice(1, 1 + n_assets), places.long),
        (slice(1 + n_assets, None), places.short),
    ):
        part = Network._make(
            np.ascontiguousarray(values[..., side]) for values in net._replace(cells=cells)
        )
        gain += fill(part, n_places)
        cells[:, side] = part.cells
    return gain, (cells & HELD).view(bool)


def _gain_of(net: Network, held: np.ndarray) -> int | None:
    """Return what the held cells gain, or None if the flow makes a trade that is barred."""
    changes = np.diff(held.view(np.int8), axis=0, prepend=np.int8(0))
    bought, sold = np.nonzero(changes > 0), np.nonzero(changes < 0)
    if (net.cells[bought] & NO_ENTRY).any() or (net.cells[sold] & NO_EXIT).any():
        return None
    gains = (
        net.exits[sold] - net.exit_costs[sold[1]],
        -net.entries[bought] - net.entry_costs[bought[1]],
    )
    return sum(np.concatenate(gains).tolist())


def _branched(net: Network, places: Places) -> tuple[np.ndarray, int]:
    """Return the best cells with no asset on both sides, and by how much they may fall short."""
    n_assets, best, most = net.cells.shape[1] // 2, np.zeros(net.cells.shape, bool), 0
    waiting: list[tuple[float, tuple[tuple[int, int], ...]]] = [(-math.inf, ())]  # -bound first
    for turn in range(max(_MOST_BRANCHES, min(_MOST_BRANCH_CELLS // net.cells.size, 2000))):
        if not waiting or -waiting[0][0] <= most:
            return best, 0
        _, forbidden = heapq.heappop(waiting)
        bound, held = _relaxed(net, places, forbidden)
        both = held[:, 1 : 1 + n_assets] & held[:, 1 + n_assets :]
        if not both.any():
            best, most = (held, bound) if bound > most else (best, most)
            continue
        row, asset = map(int, np.unravel_index(np.argmax(both), both.shape))
        held[:, 1:] &= ~np.tile(both, 2)  # cash in place of both is nearly always as good
        gain = _gain_of(net, held)
        if gain is None and turn == 0:  # something to fall back on: such assets stay long only
            cells = net.cells.copy()
            while both.any():
                cells[:, 1 + n_assets + np.flatnonzero(both.any(axis=0))] |= FORBIDDEN
                gain, held = _relaxed(net._replace(cells=cells), places, ())
                both = held[:, 1 : 1 + n_assets] & held[:, 1 + n_assets :]
        if gain is not None and gain > most:
            best, most = held, gain
        for position in (1 + asset, 1 + n_assets + asset):
            heapq.heappush(waiting, (-bound, (*forbidden, (row, position))))
    return best, max(int(-waiting[0][0]) - most, 0) if waiting else 0


def _by_flow(problem: Problem, places: Places, listing: Listing, labels: np.ndarray) -> float:
    (n_rows, n_assets), n_slots = problem.prices.shape, len(problem.holdings)
    varies = problem.asks is not None or problem.bids is not None
    per_row = n_slots * (14 + 40 * varies + 8 * places.by_side) + bytes_per_row(
        n_slots, min(places.total, n_slots)
    )
    with reserving(n_rows * per_row, n_rows, None):
        net, unit = _network(problem, listing)
        if problem.has_shorts:
            held, shortfall = _branched(net, places)
        else:
            held, shortfall = _relaxed(net, places, ())[1], 0
    labels[:] = held[:, 1 : 1 + n_assets].T
    if problem.has_shorts:
        labels -= held[:, 1 + n_assets :].T
    labels[:, -1] = labels[:, -2]
    return shortfall * unit


def search(problem: Problem, places: Places, listing: Listing) -> tuple[np.ndarray, float]:
    """Return the labels as (assets, rows), and the most log return that they may lack;
    as a rule 0.
    """
    n_rows, n_assets = problem.prices.shape
    labels = np.zeros((n_assets, n_rows), LABEL)
    if n_rows == 1:
        return labels, 0.0
    single.search(problem, 1, labels.reshape(-1))  # each on its own, for which there may be room
    bound = np.zeros(n_assets, bool)  # the assets for which that search did not know enough
    if len(listing.flags):
        held_where_barred = (labels != 0) & listing.barred()
        trades = (np.diff(labels, prepend=LABEL(0)) != 0) & (problem.gates != BREAK)
        unknown = (listing.flags & (OUTSIDE | LEAVES)) | (trades * (listing.flags & NO_ORDER))
        bound = held_where_barred.any(axis=1) | unknown.any(axis=1)
        labels[held_where_barred] = 0
    if places.hold(labels):
        for asset in np.flatnonzero(bound).tolist():
            alone, own = Places(1, 1, 1), labels[asset : asset + 1]
            _by_flow(problem.alone(asset), alone, listing.of(asset), own)
        if places.hold(labels):
            return labels, 0.0
    return labels, _by_flow(problem, places, listing, labels)
