"""Find the first row from which no later prices can change a label or an advantage.

Whatever prices come later, the best path continues one that is alive now. So each label before the
first row at which any of them departs from the labels is final. A path's *departure* follows from
that of the path it was bought from, which makes the whole pass linear.
"""

import numpy as np

from skoptlabel._utils.progress import blocks, spans
from skoptlabel.engine import legs
from skoptlabel.engine.factors import Factors
from skoptlabel.engine.jit import frozen, helper, kernel
from skoptlabel.engine.passes.regret import trade_at_best
from skoptlabel.engine.problem import LABEL, ROWS_AT_ONCE, SHUT, Panel, Problem
from skoptlabel.engine.search import general
from skoptlabel.engine.search.break_even import UNSETTLED
from skoptlabel.engine.search.general import rank_for


@helper
def _departure(
    origin: int,
    holdings: np.ndarray,
    labels: np.ndarray,
    next_trade: np.ndarray,
    links: np.ndarray,
    of_links: np.ndarray,
) -> int:
    """Return the first row at which the path with this origin, kept for ever, differs from the
    labels.
    """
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
    """Return where the best paths first leave `labels`, at the start and after each
    row's trades.
    """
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


# The first row from which no later prices can change an advantage.
#
# An advantage comes from a backward pass, which starts at the last row. It is final at row s if the
# pass gives the same value whatever each holding is worth just after s. The problems here have no
# breaks, as a break is not yet known at its own row.

_ROUNDING = 1e-13  # two log values this close are the same
_UNBOUNDED = 1e6  # a log value beyond any that prices can give; infinity would turn into NaN

# An asset without a quote may come back at any price, which leaves the rows before its gap open.
# Each attempt returns to so many of them, which is enough for a holiday.
_LOOK_BACK = 10

# Where the cost is about one row's move, nearly every advantage is final within so many rows.
_NEAR = 16
# Looking there first saves time only if few are left over, which a trial on the first rows shows.
_TRIAL_ROWS, _MOST_FAR = 256, 32


@kernel
def _first_conflicts(
    bids: np.ndarray,
    asks: np.ndarray,
    gates: np.ndarray,
    sell_cost: float,
    buy_cost: float,
    out: np.ndarray,
) -> None:
    """Find, for each row t, the first row s at which a bid has reached an ask within t + 1 to s.

    Each row clamps the worth of a share between its bid and its ask. While the rows' ranges
    overlap, a later worth can pass through them all; once they do not, it is forgotten.
    """
    n_rows = len(out)
    # After costs. A row without a trade, as is any past the end, bids nothing and asks everything.
    net_bids, net_asks = np.empty(n_rows + _NEAR), np.empty(n_rows + _NEAR)
    net_bids[n_rows:], net_asks[n_rows:] = -np.inf, np.inf
    for row in range(n_rows):
        bid = _higher(-np.inf, legs.bid(bids[row], sell_cost))
        ask = _lower(np.inf, legs.ask(asks[row], buy_cost))
        net_bids[row] = -np.inf if gates[row] == SHUT else bid
        net_asks[row] = np.inf if gates[row] == SHUT else ask

    older_bids, older_asks = np.empty(n_rows + 1), np.empty(n_rows + 1)
    _near_conflicts(net_bids, net_asks, out[:_TRIAL_ROWS])
    if (out[:_TRIAL_ROWS] == UNSETTLED).sum() > _MOST_FAR:
        out[:] = UNSETTLED
        _far_conflicts(net_bids, net_asks, older_bids, older_asks, 0, n_rows, out)
        return

    _near_conflicts(net_bids, net_asks, out)
    first = 0  # of the next run of rows whose conflicts are far
    while first < n_rows:
        stop = first
        while stop < n_rows and out[stop] == UNSETTLED:
            stop += 1
        if stop > first:
            _far_conflicts(net_bids, net_asks, older_bids, older_asks, first, stop, out)
        first = stop + 1


@helper
def _near_conflicts(bids: np.ndarray, asks: np.ndarray, out: np.ndarray) -> None:
    """Find the conflicts that lie within `_NEAR` rows.

    With no branch in it, the processor takes many rows at once.
    """
    for row in range(len(out)):
        bid, ask, conflict = -np.inf, np.inf, row + 1
        for ahead in range(1, _NEAR + 1):
            later = np.uint64(row + ahead)  # unsigned rows need no test for a negative index
            bid, ask = _higher(bid, bids[later]), _lower(ask, asks[later])
            conflict += bid < ask
        out[row] = UNSETTLED if bid < ask else conflict


@helper
def _far_conflicts(
    bids: np.ndarray,
    asks: np.ndarray,
    older_bids: np.ndarray,
    older_asks: np.ndarray,
    first: int,
    stop: int,
    out: np.ndarray,
) -> None:
    """Find the conflicts of the rows from `first` to `stop`, however far away they are.

    The extremes of the sliding window take constant time a row. Its older part has them stored
    from each row to `middle`; its newer part has them as running values.
    """
    one = np.uint64(1)
    left = middle = np.uint64(first + 1)
    older_bids[left], older_asks[left] = newer_bid, newer_ask = -np.inf, np.inf
    for row in range(left, np.uint64(len(out))):
        newer_bid, newer_ask = _higher(newer_bid, bids[row]), _lower(newer_ask, asks[row])
        while _higher(older_bids[left], newer_bid) >= _lower(older_asks[left], newer_ask):
            out[left - one] = row
            if left == np.uint64(stop):
                return
            left += one
            if left > middle:  # the older part is used up, so the newer one becomes it
                middle, bid, ask = row + one, -np.inf, np.inf
                older_bids[middle], older_asks[middle] = newer_bid, newer_ask = bid, ask
                earlier = middle
                while earlier > left:
                    earlier -= one
                    bid, ask = _higher(bid, bids[earlier]), _lower(ask, asks[earlier])
                    older_bids[earlier], older_asks[earlier] = bid, ask


@helper
def _higher(known: float, quote: float) -> float:
    """Return the higher of the two. A missing quote changes nothing."""
    return quote if quote > known else known


@helper
def _lower(known: float, quote: float) -> float:
    return quote if quote < known else known


def of_plain_assets(panel: Panel) -> np.ndarray:
    """Return the earliest settling rows of assets that are each held long, in one currency."""
    rows = np.empty(len(panel.gates), LABEL)
    for asset, holding in enumerate(panel.holdings):
        own = slice(panel.starts[asset], panel.starts[asset + 1])
        costs = holding["sell_cost"], holding["buy_cost"]
        _first_conflicts(panel.bids[own], panel.asks[own], panel.gates[own], *costs, rows[own])
    return rows


def of_one_holding(factors: Factors) -> np.ndarray:
    """Return the earliest settling rows of one holding, which may pay carry or be foreign."""
    currency = factors.currencies[1]
    is_offered = factors.quoted[:, 1] & factors.convertible[:, currency]
    log_value = np.where(is_offered, factors.growth[:, 1].cumsum(), np.nan)
    bids, asks = log_value + factors.leave[:, 1], log_value - factors.enter[:, 1]
    if currency:
        bids, asks = (
            bids + factors.exchange[:, currency, 0],
            asks - factors.exchange[:, 0, currency],
        )
    rows = np.empty(len(log_value), LABEL)
    _first_conflicts(frozen(bids), frozen(asks), factors.gates, 0.0, 0.0, rows)
    return rows


@helper
def _step_back(values: np.ndarray, backwards: Factors, row: int, cash: np.ndarray) -> None:
    """Move the values from just after this row's trade to just after that of the row before."""
    if backwards.gates[row] != SHUT:
        trade_at_best(values, backwards, row, cash)
    for slot in range(len(values)):
        values[slot] += backwards.growth[row, slot]


@helper
def _most_gained(
    forwards: Factors, backwards: Factors, pivot: int, held: int, now: int, cash: np.ndarray
) -> np.ndarray:
    """Return the most that each holding at row `pivot` can be worth beyond `held`, whatever follows
    `now`.

    The future that is best for a holding rewards each end state by just what `held` lacks there.
    """
    values = np.full(len(forwards.currencies), -np.inf)
    values[held] = 0.0
    for row in range(pivot + 1, now + 1):
        for slot in range(len(values)):
            values[slot] += forwards.growth[row, slot]
        if forwards.gates[row] != SHUT:
            trade_at_best(values, forwards, row, cash)
    for slot in range(len(values)):
        values[slot] = min(-values[slot], _UNBOUNDED)
    for row in range(now, pivot, -1):
        _step_back(values, backwards, row, cash)
    return values


@kernel
def _settle_by_bounds(
    forwards: Factors,
    backwards: Factors,
    slots: np.ndarray,
    state: np.ndarray,
    stop: int,
    out: np.ndarray,
) -> None:
    """Make the attempts that end before row `stop`.

    Each bounds the values at a *pivot* row from above and below, and carries both bounds back.
    Where they meet, the value is final. `state` holds the row of the next attempt, the row up to
    which cash is dated, and the row up to which all holdings are.
    """
    now, cash_dated, all_dated = state
    last, n_slots = len(out) - 1, out.shape[1]
    cash, lower = np.empty((2, forwards.convertible.shape[1])), np.empty(n_slots)
    while now < stop:
        pivot = (cash_dated + now + 1) // 2
        upper = _most_gained(forwards, backwards, pivot, slots[pivot], now, cash)
        lower[:] = -np.inf
        lower[slots[pivot]] = 0.0
        for row in range(pivot - 1, max(cash_dated - _LOOK_BACK, all_dated) - 1, -1):
            _step_back(upper, backwards, row + 1, cash)
            _step_back(lower, backwards, row + 1, cash)
            if upper[0] > lower[0] + _ROUNDING:
                continue
            cash_dated, n_met = max(cash_dated, row + 1), 0
            for slot in range(n_slots):
                if upper[slot] <= lower[slot] + _ROUNDING:
                    n_met += 1
                    out[row, slot] = now if out[row, slot] == UNSETTLED else out[row, slot]
            if n_met == n_slots:  # so they stay together at every earlier row
                for earlier in range(all_dated, row):
                    for slot in range(n_slots):
                        if out[earlier, slot] == UNSETTLED:
                            out[earlier, slot] = now
                all_dated = row + 1
                break
        # Waiting in proportion to the open rows keeps the work linear. The last row gets its turn.
        later = now + max(1, (now - cash_dated) // 2)
        now = last if now < last < later else later
    state[0], state[1], state[2] = now, cash_dated, all_dated


def of_many_holdings(factors: Factors, slots: np.ndarray) -> np.ndarray:
    """Return safe settling rows for any market, as (rows, slots).

    `slots` are those of the optimal labels.
    """
    rows = np.full(factors.growth.shape, UNSETTLED, LABEL)
    state, backwards = np.array([1, 0, 0], np.int64), factors.backwards()
    for _, stop in spans(len(rows), max(1, ROWS_AT_ONCE // len(factors.currencies))):
        _settle_by_bounds(factors, backwards, frozen(slots.astype(LABEL)), state, stop, rows)
    return rows
