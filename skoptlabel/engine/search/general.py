"""The search that handles every market and constraint. The other searches are its shortcuts.

It keeps the best path that is free to trade in each holding, in one *layer* per number of trades
allowed so far (a single layer without a cap). At row t it

1. completes the purchases whose wait is now over, usually those offered at ``t - min_wait``,
2. marks the holdings to the row's quotes,
3. sells every path, and offers the best proceeds in each currency to the next layer,
4. ends the paths in holdings that an earlier trajectory has taken, or a break forbids.

A waiting path is thus one offer in a ring, and a longer wait costs no time.
"""

from typing import NamedTuple

import numpy as np

from skoptlabel._utils.progress import blocks
from skoptlabel.engine import legs
from skoptlabel.engine.jit import frozen, helper, kernel
from skoptlabel.engine.legs import beats, rescale
from skoptlabel.engine.memory import reserving
from skoptlabel.engine.problem import BREAK, LABEL, SHUT, UNCLAIMED, Problem, Quotes, Record

# The record of a search, from which the best path is read back.
#
# A path is known by its *origin*: ``row * n_slots + slot`` of its last trade. Every trade passes
# through cash, so it is enough to note whose sale brought the most cash at each row, for each layer
# and currency: ``links[row, layer, currency, rank]`` is that path's origin. The record does not
# grow with the number of assets.


def root(n_slots: int) -> int:
    """Return the origin of the path that has never traded: row -1, slot 0."""
    return -n_slots


@helper
def rank_for(links: np.ndarray, row: int, layer: int, currency: int, slot: int, n: int) -> int:
    """Return which sale paid for entering `slot`: the best, or the runner-up if the best was
    itself.
    """
    return 1 if links.shape[3] == 2 and links[row, layer, currency, 0] % n == slot else 0


@kernel
def walk_back(
    links: np.ndarray, holdings: np.ndarray, origin: int, capped: bool, labels: np.ndarray
) -> None:
    """Write the labels of the path with this origin."""
    n_slots = len(holdings)
    layer = links.shape[1] - 1
    end = len(labels)
    while True:
        row, slot = divmod(origin, n_slots)
        for t in range(max(row, 0), end):
            labels[t] = holdings[slot].code
        if row < 0:
            return
        currency = holdings[slot].currency
        origin = links[row, layer, currency, rank_for(links, row, layer, currency, slot, n_slots)]
        end = row
        if capped:
            layer -= 1


# The search itself.

#: In a trace: what became of a holding's path when the purchases of a row were completed.
EMPTY, KEPT, REPLACED, WIPED_WHILE_WAITING = range(4)

# A path without shares does not exist.
_PATH = np.dtype([("shares", "f8"), ("rest", "f8"), ("era", "i8"), ("origin", "i8")])
_OFFER = np.dtype([("cash", "f8"), ("era", "i4"), ("source", "i4")])
# Shares are counted in units worth quote * weight, so that carry and shorts move one number per
# holding instead of every path. `bid` is NaN where the row has no quote.
_MARK = np.dtype([("quote", "f8"), ("weight", "f8"), ("bid", "f8"), ("barred_at", "i8")])
_WEIGHT_RANGE = 2.0**64


class _Rules(NamedTuple):
    holdings: np.ndarray
    exchanges: np.ndarray
    gates: np.ndarray  # one per row that may trade
    clock: np.ndarray
    lags: np.ndarray
    taken: np.ndarray  # (earlier trajectories, rows)
    n_assets: int


class _State(NamedTuple):
    paths: np.ndarray  # (layers, slots)
    marks: np.ndarray  # (slots,)
    last_rates: np.ndarray  # (currencies,)
    bid_rates: np.ndarray  # (to, from) at the current row
    sales: np.ndarray  # (currencies, 2): the best sale and the runner-up
    offers: np.ndarray  # ring of (min_wait, selling layers, currencies, 2)
    asks: np.ndarray  # ring of (min_wait, slots)
    waiting: np.ndarray  # (1,): the first row whose purchases are not complete
    links: np.ndarray
    trace: np.ndarray  # (rows, slots), or empty


@helper
def _complete_purchases(rules: _Rules, state: _State, row: int, turn: int) -> None:
    holdings, paths, offers, trace = rules.holdings, state.paths, state.offers, state.trace
    n_slots = len(holdings)
    shift = len(paths) - offers.shape[1]
    for slot in range(n_slots):
        holding, ask = holdings[slot], state.asks[turn, slot]
        barred = state.marks[slot].barred_at >= row
        if rules.gates[row] != SHUT and ask > 0 and not barred:
            for layer in range(offers.shape[1]):
                # Only with whole shares could selling and rebuying a holding seem to gain.
                offer = offers[turn, layer, holding.currency, 0]
                if state.links.shape[3] == 2 and offer.source == slot:
                    offer = offers[turn, layer, holding.currency, 1]
                shares, rest = legs.buy(offer.cash, ask, holding.buy_fee, holding.whole)
                path = paths[layer + shift, slot]
                if offer.era == path.era:
                    better = legs.improves(shares, rest, path.shares, path.rest, ask)
                else:
                    better = beats(shares, offer.era, path.shares, path.era)
                if better:
                    path.shares, path.rest, path.era = shares, rest, offer.era
                    path.origin = row * n_slots + slot
        if len(trace):
            path = paths[0, slot]
            if barred:
                trace[row, slot] = WIPED_WHILE_WAITING
            elif path.shares > 0:
                trace[row, slot] = REPLACED if path.origin == row * n_slots + slot else KEPT


@helper
def _bar(state: _State, slot: int, row: int) -> None:
    """End every path that holds `slot` from `row` to the next, waiting ones included."""
    state.marks[slot].barred_at = row
    for layer in range(len(state.paths)):
        state.paths[layer, slot].shares = 0.0


@helper
def _change_unit(state: _State, slot: int, factor: float) -> None:
    """Make the unit of a holding `factor` times as large, before its weight leaves float64."""
    state.marks[slot].weight *= factor
    for turn in range(len(state.asks)):
        state.asks[turn, slot] *= factor
    for layer in range(len(state.paths)):
        path = state.paths[layer, slot]
        path.shares, path.era = rescale(path.shares / factor, path.era)


@helper
def _mark(rules: _Rules, state: _State, quotes: Quotes, i: int, row: int, turn: int) -> None:
    n_rows = legs.elapsed(rules.clock, row)
    for slot in range(len(rules.holdings)):
        holding, mark = rules.holdings[slot], state.marks[slot]
        price, ask, bid = 1.0, 1.0, 1.0
        if holding.column >= 0:
            price = quotes.prices[i, holding.column]
            ask, bid = quotes.asks[i, holding.column], quotes.bids[i, holding.column]
        if holding.code < 0 or holding.carry > 0:
            mark.weight *= legs.drift(price, mark.quote, holding.code < 0, holding.carry, n_rows)
            if mark.weight == 0:
                _bar(state, slot, row - 1)
                mark.weight = 1.0
            elif not 1 / _WEIGHT_RANGE < mark.weight < _WEIGHT_RANGE:
                _change_unit(state, slot, 1 / mark.weight)
        if price > 0:
            mark.quote = price
        mark.bid = legs.bid(bid * mark.weight, holding.sell_cost)
        state.asks[turn, slot] = legs.ask(ask * mark.weight, holding.buy_cost)


@helper
def _mark_rates(rules: _Rules, state: _State, quotes: Quotes, i: int) -> None:
    rates, n_currencies = quotes.rates, len(state.last_rates)
    for to in range(n_currencies):
        to_rate = rates[i, to - 1] if to else 1.0
        if to_rate > 0:
            state.last_rates[to] = to_rate
        for source in range(n_currencies):
            cross = to_rate / rates[i, source - 1] if source else to_rate
            cross *= legs.kept(quotes.keeps, i, source, to)
            state.bid_rates[to, source] = legs.bid(cross, rules.exchanges[source, to].cost)


@helper
def _precedes(cash: float, era: int, source: int, other: Record) -> bool:
    """Return whether this sale ranks before another: by more cash, and then by the lower slot."""
    if beats(other.cash, other.era, cash, era):
        return False
    return source < other.source or beats(cash, era, other.cash, other.era)


@helper
def _rank(best: Record, second: Record, cash: float, era: int, source: int, both: bool) -> None:
    if _precedes(cash, era, source, best):
        second.cash, second.era, second.source = best.cash, best.era, best.source
        best.cash, best.era, best.source = cash, era, source
    elif both and _precedes(cash, era, source, second):
        second.cash, second.era, second.source = cash, era, source


@helper
def _make_offers(rules: _Rules, state: _State, layer: int, row: int, turn: int) -> None:
    paths, sales, offers, links = state.paths, state.sales, state.offers, state.links
    n_currencies, both = len(sales), links.shape[3] == 2
    for currency in range(n_currencies):
        sales[currency, 0].cash = sales[currency, 1].cash = 0.0
    for slot in range(len(rules.holdings)):
        holding, path = rules.holdings[slot], paths[layer, slot]
        cash = legs.sell(path.shares, path.rest, state.marks[slot].bid, holding.sell_fee)
        if path.shares > 0 and cash > 0:
            cash, era = rescale(cash, path.era)
            _rank(sales[holding.currency, 0], sales[holding.currency, 1], cash, era, slot, both)
    for to in range(n_currencies):
        offers[turn, layer, to, 0] = sales[to, 0]
        offers[turn, layer, to, 1] = sales[to, 1]
        best, second = offers[turn, layer, to, 0], offers[turn, layer, to, 1]
        for source in range(n_currencies):
            sale, fee = sales[source, 0], rules.exchanges[source, to].fee
            cash = legs.exchange(sale.cash, state.bid_rates[to, source], fee)
            if source != to and cash > 0:
                _rank(best, second, cash, sale.era, sale.source, both)
        links[row, layer, to, 0] = paths[layer, best.source].origin
        if both:
            links[row, layer, to, 1] = paths[layer, second.source].origin


@kernel
def _advance(rules: _Rules, state: _State, quotes: Quotes, start: int, stop: int) -> None:
    """Take steps `start` to `stop`. The quotes begin at `start`, and may end before `stop`."""
    min_wait, n_slots = len(state.asks), len(rules.holdings)
    turn = start % min_wait
    for row in range(start, stop):
        while state.waiting[0] <= row - legs.lag(rules.lags, row, min_wait):
            offered = state.waiting[0]
            earlier_turn = turn - (row - offered)
            _complete_purchases(rules, state, offered, earlier_turn + min_wait * (earlier_turn < 0))
            state.waiting[0] += 1
        if row - start < len(quotes.prices):
            _mark(rules, state, quotes, row - start, row, turn)
            _mark_rates(rules, state, quotes, row - start)
        if row < len(rules.gates):
            if rules.gates[row] != SHUT:
                for layer in range(state.offers.shape[1]):
                    _make_offers(rules, state, layer, row, turn)
            if rules.gates[row] == BREAK:
                for slot in range(1, n_slots):
                    _bar(state, slot, row)
            for earlier in range(len(rules.taken)):
                slot = rules.taken[earlier, row]
                if slot != UNCLAIMED:
                    _bar(state, slot, row)
                    if rules.holdings[slot].column >= 0 and slot + rules.n_assets < n_slots:
                        _bar(state, slot + rules.n_assets, row)
        turn = turn + 1 if turn + 1 < min_wait else 0


@kernel
def _richest(holdings: np.ndarray, state: _State) -> int:
    """Return the slot of the richest path in the top layer; -1 where no path is left."""
    winner, most, most_era = -1, 0.0, 0
    for slot in range(len(holdings)):
        path, mark = state.paths[-1, slot], state.marks[slot]
        value = path.shares * mark.quote * mark.weight + path.rest
        value /= state.last_rates[holdings[slot].currency]
        if path.shares > 0 and beats(value, path.era, most, most_era):
            winner, most, most_era = slot, value, path.era
    return winner


def _run(
    problem: Problem, max_trades: int | None, min_wait: int, taken: np.ndarray, traced: bool
) -> _State:
    n_rows, n_assets = problem.prices.shape
    lags, min_wait = problem.lags(min_wait), min(min_wait, n_rows)
    n_slots, n_currencies = len(problem.holdings), len(problem.exchanges)
    n_ranks = 2 if problem.holdings["whole"].any() else 1
    n_selling = max_trades or 1
    n_layers = n_selling + (max_trades is not None)
    # A trace asks what later rows could change, so there the last row trades too.
    n_decisions = n_rows if traced else n_rows - 1

    per_layer = n_currencies * (n_rows * n_ranks * 8 + min_wait * 2 * _OFFER.itemsize)
    n_bytes = n_selling * per_layer + n_slots * (n_layers * _PATH.itemsize + min_wait * 8)
    with reserving(n_bytes, n_rows, max_trades):
        state = _State(
            paths=np.zeros((n_layers, n_slots), _PATH),
            marks=np.full(n_slots, np.array((np.nan, 1.0, np.nan, -1), _MARK)),
            last_rates=np.ones(n_currencies),
            bid_rates=np.empty((n_currencies, n_currencies)),
            sales=np.zeros((n_currencies, 2), _OFFER),
            offers=np.zeros((min_wait, n_selling, n_currencies, 2), _OFFER),
            asks=np.zeros((min_wait, n_slots)),
            waiting=np.zeros(1, np.int64),
            links=np.zeros((n_decisions, n_selling, n_currencies, n_ranks), np.int64),
            trace=np.zeros((n_rows if traced else 0, n_slots), np.uint8),
        )
        state.paths[:, 0] = (problem.cash, 0.0, 0, root(n_slots))
        rules = _Rules(
            frozen(problem.holdings),
            frozen(problem.exchanges),
            frozen(problem.gates[:n_decisions]),
            problem.row_numbers(),
            lags,
            frozen(taken),
            n_assets,
        )
        row_work = n_layers * (n_slots + n_currencies**2)
        for start, stop in blocks(n_decisions + min_wait, n_assets + n_currencies, row_work):
            _advance(rules, state, problem.quotes(slice(start, stop)), start, stop)
    return state


def search(
    problem: Problem, max_trades: int | None, min_wait: int, taken: np.ndarray, labels: np.ndarray
) -> bool:
    """Write the best labels that avoid the holdings in `taken`; False where there are none."""
    state = _run(problem, max_trades, min_wait, taken, traced=False)
    holdings = frozen(problem.holdings)
    slot = _richest(holdings, state)
    if slot >= 0:
        origin = int(state.paths["origin"][-1, slot])
        walk_back(state.links, holdings, origin, max_trades is not None, labels)
    return slot >= 0


def trace(problem: Problem, min_wait: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the links and the trace of an uncapped search that expects more rows to come."""
    state = _run(problem, None, min_wait, np.empty((0, 0), LABEL), traced=True)
    return state.links, state.trace
