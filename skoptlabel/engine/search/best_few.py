"""The best few of many assets: a market becomes a network for `flow`, and its flow the labels.

A short is a position of its own there, so the flow may hold an asset long and short at once, where
that is cheaper than leaving it. This is rare, and is settled by branching on such a cell.
"""

import heapq
import math

import numpy as np

from skoptlabel._utils.arrays import last_known
from skoptlabel._utils.progress import blocks
from skoptlabel.engine import legs
from skoptlabel.engine.jit import kernel
from skoptlabel.engine.memory import reserving
from skoptlabel.engine.passes.factors import factors_of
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
from skoptlabel.engine.search import flow, single
from skoptlabel.engine.search.flow import FORBIDDEN, HELD, NO_ENTRY, NO_EXIT, Network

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
    """No path gains more."""
    total = 0.0
    for row in range(1, len(growth)):
        most = np.int64(0)  # positive floats order as their bits do, and this vectorises
        for move in growth[row]:
            most = max(most, np.float64(abs(move) if move > -np.inf else 0.0).view(np.int64))
        total += np.int64(most).view(np.float64)
    return total


@kernel
def _apply_listing(flags: np.ndarray, gates: np.ndarray, cells: np.ndarray) -> None:
    """`flags` are (assets, rows), and `cells` those of one side as (rows, assets)."""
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
    """The rows and the slots of the sales that follow a last quote."""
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
    """With a position for each slot, that of cash forbidden; and its unit of log wealth."""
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
    """The gain and the held cells without these, where an asset may be held on both sides."""
    cells = net.cells.copy()
    for cell in forbidden:
        cells[cell] |= FORBIDDEN
    if not places.by_side:
        return flow.fill(net._replace(cells=cells), places.total), (cells & HELD).view(bool)
    gain, n_assets = 0, cells.shape[1] // 2
    for side, n_places in (
        (slice(1, 1 + n_assets), places.long),
        (slice(1 + n_assets, None), places.short),
    ):
        part = Network._make(
            np.ascontiguousarray(values[..., side]) for values in net._replace(cells=cells)
        )
        gain += flow.fill(part, n_places)
        cells[:, side] = part.cells
    return gain, (cells & HELD).view(bool)


def _gain_of(net: Network, held: np.ndarray) -> int | None:
    """None where the flow makes a trade that is barred."""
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
    """The best cells with no asset on both sides, and by how much they may fall short."""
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
    per_row = n_slots * (14 + 40 * varies + 8 * places.by_side) + flow.bytes_per_row(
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
    """The labels as (assets, rows), and the most log return that they may lack; as a rule 0."""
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
