"""A model's passes under `max_positions`, where the alternative is the m-th best asset.

Values are (rows, sides, assets), long first, with NaN where an asset has no quote. The costs of
entering and leaving are logarithms, (rows or 1, assets), and infinite where a leg is barred.
"""

from typing import NamedTuple

import numpy as np

from skoptlabel.engine.jit import helper, kernel
from skoptlabel.engine.passes.decisions import FREE
from skoptlabel.engine.problem import SHUT, Places

#: A held asset keeps its place through this many rows without a quote, which covers the longest
#: exchange holidays. After that it is taken for delisted, as a model cannot know if it returns.
LONGEST_GAP = 10

#: Marks a cell among the labels at which nothing can be held, and after which no wait remains: the
#: asset is outside the universe, or its column goes to another.
VACANT = FREE + 1


class Book(NamedTuple):
    """What a walk knows of each asset between two rows."""

    held: np.ndarray  # 1, 0 or -1
    free_from: np.ndarray  # the row from which it may trade again
    quoted_at: np.ndarray  # the row of its latest quote


def new_book(n_assets: int, row: int) -> Book:
    """Return the book of a walk that starts in cash at this row."""
    return Book(
        np.zeros(n_assets, np.int64),
        np.zeros(n_assets, np.int64),
        np.full(n_assets, row - 1, np.int64),
    )


class Rules(NamedTuple):
    """The costs and limits of a ranking, on the rows of the orders."""

    entering: np.ndarray
    leaving: np.ndarray
    gates: np.ndarray
    after_break: np.ndarray
    order: np.ndarray  # (rows, assets): who wins a tie; empty for the first
    places: Places
    min_wait: int


@helper
def _best(values: np.ndarray, chosen: np.ndarray, n_places: int) -> None:
    """Mark the highest values above -inf. A tie goes to those marked already, then the first."""
    members, n = np.empty(min(n_places, len(values)), np.int64), 0
    worst, least = 0, -np.inf
    for was_chosen in (True, False):
        for i in range(len(values)):
            if chosen[i] != was_chosen or not values[i] > least:
                continue
            members[n if n < n_places else worst] = i
            n = min(n + 1, n_places)
            if n == n_places:
                least = np.inf
                for place in range(n):
                    if values[members[place]] <= least:
                        worst, least = place, values[members[place]]
    chosen[:] = False
    for place in range(n):
        chosen[members[place]] = True


@helper
def _hurdle(values: np.ndarray, chosen: np.ndarray, n_places: int) -> float:
    """Return the midpoint between the last value that gets a place and the first that does not."""
    _best(values, chosen, n_places)
    last, first = np.inf, -np.inf
    for i in range(len(values)):
        if chosen[i]:
            last = min(last, values[i])
        elif values[i] > first:
            first = values[i]
    return (last + first) / 2 if first > -np.inf else last


@kernel
def advantages(forecast: np.ndarray, rules: Rules, out: np.ndarray) -> None:
    """Go backward, and write each position's worth beyond the marginal one, were the
    forecast true.
    """
    n_rows, n_sides, n_assets = forecast.shape
    later, chosen = np.zeros((n_sides, n_assets)), np.zeros((n_sides, n_assets), np.bool_)
    long, short, total = rules.places
    for row in range(n_rows - 1, -1, -1):
        entering = rules.entering[min(row, len(rules.entering) - 1)]
        leaving = rules.leaving[min(row, len(rules.leaving) - 1)]
        worth = out[row]
        for side in range(n_sides):
            for asset in range(n_assets):
                worth[side, asset] = forecast[row, side, asset] + later[side, asset]
        if long == short == total:
            worth -= _hurdle(worth.reshape(-1), chosen.reshape(-1), total)
        else:
            for side in range(n_sides):
                worth[side] -= _hurdle(worth[side], chosen[side], max(short if side else long, 1))
        for side in range(n_sides):
            for asset in range(n_assets):
                value = worth[side, asset]
                if rules.gates[row] != SHUT:
                    value = min(max(value, -leaving[asset]), entering[asset])
                known = not (np.isnan(worth[side, asset]) or rules.after_break[row])
                later[side, asset] = value if known else 0.0


@kernel
def recall(
    labels: np.ndarray, prices: np.ndarray, rules: Rules, book: Book, start: int, stop: int
) -> None:
    """Bring the `book` through rows whose labels are given. FREE marks a cell that has none.

    What is held at `start` was held before, so it starts no wait, unless a break came before it.
    """
    held, free_from, quoted_at = book
    for row in range(stop):
        if rules.after_break[row] and row >= start:
            held[:], free_from[:] = 0, 0
        for asset in range(len(held)):
            quoted_at[asset] = row if prices[row, asset] > 0 else quoted_at[asset]
            if row < start:
                continue
            code = labels[row, asset]
            if code == VACANT:
                code, held[asset], free_from[asset] = 0, 0, 0
            elif code == FREE:
                code = held[asset] * (row - quoted_at[asset] <= LONGEST_GAP)
            if code != held[asset] and (row > start or rules.after_break[row]):
                free_from[asset] = row + rules.min_wait
            held[asset] = code


@kernel
def hold_the_best(
    scores: np.ndarray,
    scale: float,
    rules: Rules,
    book: Book,
    labels: np.ndarray,
    forecast: np.ndarray,
    start: int,
    stop: int,
) -> tuple[float, float]:
    """Decide the cells of `labels` that are FREE, and keep the `book` up to date.

    What is held gains the cost of leaving, and the rest loses that of entering. Returns what this
    gains on a `forecast`, unless that is empty, and what it pays for its trades.
    """
    _, n_sides, n_assets = scores.shape
    values, chosen = np.empty((n_sides, n_assets)), np.empty(n_assets, np.bool_)
    sides, wanted = np.empty(n_assets, np.int64), np.empty(n_assets, np.int64)
    (long, short, total), gained, paid = rules.places, 0.0, 0.0
    held, free_from, quoted_at = book
    for row in range(start, stop):
        if rules.after_break[row]:
            held[:], free_from[:] = 0, 0
        entering = rules.entering[min(row, len(rules.entering) - 1)]
        leaving = rules.leaving[min(row, len(rules.leaving) - 1)]
        marks, is_shut = labels[row], rules.gates[row] == SHUT
        for side in range(n_sides):
            code, own_scores, own_values = 1 - 2 * side, scores[row, side], values[side]
            for asset in range(n_assets):
                cost = leaving[asset] if held[asset] == code else -entering[asset]
                own_values[asset] = scale * own_scores[asset] + cost
        for asset in range(n_assets):
            mark, is_quoted = marks[asset], not np.isnan(scores[row, 0, asset])
            quoted_at[asset] = row if is_quoted else quoted_at[asset]
            waits = is_shut or row < free_from[asset]
            waits = waits or (leaving[asset] == np.inf and held[asset] != 0)
            if mark != FREE or not is_quoted or waits:
                is_listed = row - quoted_at[asset] <= LONGEST_GAP
                kept = mark if mark != FREE else held[asset] * is_listed
                for side in range(n_sides):
                    values[side, asset] = np.inf if kept == 1 - 2 * side else -np.inf
        wanted[:] = 0
        is_shared = long == short == total
        for turn in range(1 if is_shared else n_sides):
            takes_better_side = is_shared and n_sides > 1
            for asset in range(n_assets):
                side = int(values[1, asset] > values[0, asset]) if takes_better_side else turn
                sides[asset], chosen[asset] = 1 - 2 * side, held[asset] == 1 - 2 * side
                values[0, asset] = -np.inf if wanted[asset] else values[np.uint64(side), asset]
            if n_places := (short if turn else long):
                if len(rules.order):
                    order = rules.order[row]
                    in_order = chosen[order]
                    _best(values[0][order], in_order, min(n_places, n_assets))
                    chosen[order] = in_order
                else:
                    _best(values[0], chosen, min(n_places, n_assets))
                for asset in range(n_assets):
                    wanted[asset] = sides[asset] if chosen[asset] else wanted[asset]
        for asset in range(n_assets):
            is_vacant, code = marks[asset] == VACANT, wanted[asset]
            marks[asset] = code
            if not (code or held[asset] or is_vacant):
                continue
            if code != held[asset]:
                cost = (leaving[asset] if held[asset] else 0.0) + (entering[asset] if code else 0.0)
                paid += cost if cost < np.inf else 0.0
                held[asset], free_from[asset] = code, row + rules.min_wait
            free_from[asset] = 0 if is_vacant else free_from[asset]
            if code and len(forecast) and quoted_at[asset] == row:
                gained += forecast[row, int(code < 0), asset]
    return gained, paid


@kernel
def next_returns(prices: np.ndarray, out: np.ndarray) -> None:
    """Write the return from each quote to the asset's next, as (assets, rows); NaN
    without either.
    """
    for asset in range(len(prices)):
        later = np.nan
        for row in range(prices.shape[1] - 1, -1, -1):
            price = prices[asset, row]
            out[asset, row] = later / price - 1
            later = price if price > 0 else later
