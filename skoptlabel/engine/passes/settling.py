"""How far the paths that are still alive in a search agree with its labels.

Whatever prices come later, the best path continues one that is alive now. So each label before the
first row at which any of them departs from the labels is final. A path's *departure* follows from
that of the path it was bought from, which makes the whole pass linear.
"""

import numpy as np

from skoptlabel._utils.progress import blocks
from skoptlabel.engine.jit import frozen, helper, kernel
from skoptlabel.engine.problem import Problem
from skoptlabel.engine.search import general
from skoptlabel.engine.search.links import rank_for


@helper
def _departure(
    origin: int,
    holdings: np.ndarray,
    labels: np.ndarray,
    next_trade: np.ndarray,
    links: np.ndarray,
    of_links: np.ndarray,
) -> int:
    """The first row at which the path with this origin, kept for ever, differs from the labels."""
    row, slot = divmod(origin, len(holdings))
    if row >= 0:
        currency = holdings[slot].currency
        earlier = of_links[row, currency, rank_for(links, row, 0, currency, slot, len(holdings))]
        if earlier < row:
            return earlier
    row = max(row, 0)
    return next_trade[row] if labels[row] == holdings[slot].code else row


@kernel
def _next_trades(labels: np.ndarray, out: np.ndarray) -> None:
    out[-1] = len(labels)
    for row in range(len(labels) - 2, -1, -1):
        out[row] = out[row + 1] if labels[row + 1] == labels[row] else row + 1


@kernel
def _first_departures(
    holdings: np.ndarray,
    labels: np.ndarray,
    next_trade: np.ndarray,
    links: np.ndarray,
    trace: np.ndarray,
    of_links: np.ndarray,
    of_paths: np.ndarray,
    out: np.ndarray,
    start: int,
    stop: int,
) -> None:
    n_rows, n_slots = trace.shape
    if start == 0:
        out[0] = of_paths[0] = _departure(-n_slots, holdings, labels, next_trade, links, of_links)
    for row in range(start, stop):
        for currency in range(links.shape[2]):
            for rank in range(links.shape[3]):
                origin = links[row, 0, currency, rank]
                of_links[row, currency, rank] = _departure(
                    origin, holdings, labels, next_trade, links, of_links
                )
        first = n_rows
        for slot in range(n_slots):
            if trace[row, slot] == general.REPLACED:
                origin = row * n_slots + slot
                of_paths[slot] = _departure(origin, holdings, labels, next_trade, links, of_links)
            if trace[row, slot] == general.WIPED_WHILE_WAITING:
                first = 0  # that rests on later prices, so this row shows nothing
            elif trace[row, slot] != general.EMPTY:
                first = min(first, of_paths[slot])
        out[row + 1] = first


def first_departures(problem: Problem, min_wait: int, labels: np.ndarray) -> np.ndarray:
    """At the start and after each row's trades: where the best paths first leave `labels`."""
    links, trace = general.trace(problem, min_wait)
    (n_rows, n_slots), holdings, labels = trace.shape, frozen(problem.holdings), frozen(labels)
    next_trade, out = np.empty(n_rows, np.int64), np.empty(n_rows + 1, np.int64)
    _next_trades(labels, next_trade)
    of_links, of_paths = np.zeros(links[:, 0].shape, np.int64), np.zeros(n_slots, np.int64)
    for span in blocks(n_rows, n_slots, n_slots):
        _first_departures(
            holdings, labels, next_trade, links, trace, of_links, of_paths, out, *span
        )
    return out
