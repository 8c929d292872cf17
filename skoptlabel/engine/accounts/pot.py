"""Follow labels under a cap on positions with a single pot of cash, as a person could.

Nothing is rebalanced. At each row the sales come first, and then each purchase gets the cash
divided by the number of free places.
"""

from typing import NamedTuple

import numpy as np

from skoptlabel._utils.progress import blocks
from skoptlabel.engine import legs
from skoptlabel.engine.accounts.replay import Ledger
from skoptlabel.engine.accounts.tally import count_gain, new_tally
from skoptlabel.engine.eras import in_era, rescale
from skoptlabel.engine.jit import frozen, helper, kernel
from skoptlabel.engine.problem import BREAK, LABEL, OPEN, SHUT, Places, Problem, Quotes, Record

# As in a trajectory's ledger, and: the side that is left or entered; the position's value at the
# quote, and what the trade paid; whether the quotes had ended.
_TRADE = np.dtype(
    [(name, "i8") for name in ("row", "era", "asset", "sold", "bought", "forced")]
    + [(name, "f8") for name in ("shares", "after", "value", "cost")]
)
# `keeps` is the share of the quote that the last bid was; `stake` what the purchase took, in `era`.
_POSITION = np.dtype(
    [(name, "i8") for name in ("side", "era", "since")]
    + [(name, "f8") for name in ("shares", "quote", "keeps", "stake")]
)
_POT = np.dtype([("cash", "f8"), ("wealth", "f8"), ("era", "i8")])


class _Rules(NamedTuple):
    labels: np.ndarray  # (assets, rows), or one row for all
    holdings: np.ndarray  # the longs, then any shorts
    gates: np.ndarray
    ends: np.ndarray  # the row of each asset's last quote
    places: Places


@helper
def _note(
    ledger: Ledger, pot: Record, position: Record, row: int, asset: int, value: float, cost: float
) -> Record:
    tally = ledger.tally[0]
    if 0 <= position.since < row:
        tally.min_gap = min(tally.min_gap, row - position.since)
    trade = ledger.trades[min(tally.n_trades, len(ledger.trades) - 1)]
    tally.n_trades, pot.wealth = tally.n_trades + 1, max(pot.wealth - cost, 0.0)
    trade.row, trade.era, trade.asset, trade.value, trade.cost = row, pot.era, asset, value, cost
    trade.after, trade.shares, trade.sold, trade.bought, trade.forced = pot.wealth, 0.0, 0, 0, 0
    return trade


@helper
def _end_stay(ledger: Ledger, pot: Record, position: Record, row: int) -> None:
    ratio = in_era(position.shares * position.quote / position.stake, pot.era, position.era)
    count_gain(ledger.tally[0], ratio - 1, row - position.since)


@helper
def _mark(rules: _Rules, quotes: Quotes, pot: Record, positions: np.ndarray, row: int) -> None:
    wealth = pot.cash
    for asset, position in enumerate(positions):
        if position.side:
            price, short = quotes.prices[asset, row], position.side < 0
            carry = rules.holdings[asset + len(positions) * short].carry
            position.shares *= legs.drift(price, position.quote, short, carry, 1)
            position.quote = price if price > 0 else position.quote
            if quotes.bids[asset, row] > 0:
                position.keeps = quotes.bids[asset, row] / position.quote
            wealth += position.shares * position.quote
    pot.wealth, era = rescale(wealth, pot.era)
    if era != pot.era:
        pot.cash = in_era(pot.cash, pot.era, era)
        for position in positions:
            position.shares = in_era(position.shares, pot.era, era)
        pot.era = era


@helper
def _sell(
    rules: _Rules, quotes: Quotes, pot: Record, positions: np.ndarray, ledger: Ledger, row: int
) -> None:
    gate, entry = rules.gates[row], min(row, rules.labels.shape[1] - 1)
    for asset, position in enumerate(positions):
        if not position.side:
            continue
        forced, terms = row > rules.ends[asset], rules.holdings[asset]
        asked = gate == BREAK or (gate != SHUT and rules.labels[asset, entry] != position.side)
        if forced or (asked and quotes.bids[asset, row] > 0):
            bid = position.quote * position.keeps if forced else quotes.bids[asset, row]
            cash = legs.sell(
                position.shares, pot.cash, legs.bid(bid, terms.sell_cost), terms.sell_fee
            )
            value, cash = position.shares * position.quote, max(cash, 0.0)
            trade = _note(ledger, pot, position, row, asset, value, value - (cash - pot.cash))
            _end_stay(ledger, pot, position, row)
            trade.sold, trade.forced, pot.cash = position.side, forced, cash
            position.side, position.shares, position.since = 0, 0.0, row


@helper
def _buy(
    rules: _Rules, quotes: Quotes, pot: Record, positions: np.ndarray, ledger: Ledger, row: int
) -> None:
    (free_long, free_short, free), entry = rules.places, min(row, rules.labels.shape[1] - 1)
    for position in positions:
        free_long, free_short = free_long - (position.side > 0), free_short - (position.side < 0)
        free -= position.side != 0
    for asset, position in enumerate(positions):
        side, terms = rules.labels[asset, entry], rules.holdings[asset]
        if not side or position.side or not free or not (free_long if side > 0 else free_short):
            continue
        stake, ask = pot.cash / free, legs.ask(quotes.asks[asset, row], terms.buy_cost)
        shares, _ = legs.buy(stake, ask, terms.buy_fee, False)
        if shares > 0 and row <= rules.ends[asset]:
            price = quotes.prices[asset, row]
            trade = _note(ledger, pot, position, row, asset, shares * price, stake - shares * price)
            trade.bought, trade.shares, pot.cash = side, shares, pot.cash - stake
            position.side = side
            position.shares = shares
            position.quote = price
            position.since = row
            position.stake, position.era = stake, pot.era
            position.keeps = quotes.bids[asset, row] / price if quotes.bids[asset, row] > 0 else 1.0
            free, free_long, free_short = free - 1, free_long - (side > 0), free_short - (side < 0)


@kernel
def _follow(
    rules: _Rules,
    quotes: Quotes,
    pots: np.ndarray,
    positions: np.ndarray,
    ledger: Ledger,
    exposure: np.ndarray,
    start: int,
    stop: int,
) -> None:
    pot, last = pots[0], len(rules.gates) - 1
    for row in range(start, stop):
        _mark(rules, quotes, pot, positions, row)
        ledger.amounts[row], ledger.eras[row], invested = pot.wealth, pot.era, 0.0
        if row < last:
            _sell(rules, quotes, pot, positions, ledger, row)
        if row < last and rules.gates[row] == OPEN:
            _buy(rules, quotes, pot, positions, ledger, row)
        for asset, position in enumerate(positions):
            ledger.held[asset, min(row, ledger.held.shape[1] - 1)] = position.side
            invested += position.side * position.shares * position.quote
            if position.side and row == last:
                _end_stay(ledger, pot, position, row)
        exposure[row] = invested / pot.wealth if pot.wealth > 0 else 0.0


def follow_pot(
    problem: Problem, places: Places, ends: np.ndarray, labels: np.ndarray, ends_only: bool
) -> Ledger:
    """The ledger of the whole pot. With `ends_only` it keeps no holdings and no trades."""
    n_rows, n_assets = problem.prices.shape
    most_trades = 1
    if not ends_only:  # a sale and a purchase for each change of a label, break and listing
        n_breaks = int(np.count_nonzero(problem.gates == BREAK))
        n_changes = int(np.count_nonzero(labels[:, 1:] != labels[:, :-1]))
        most_trades = 2 * (n_changes + n_assets + n_breaks * min(places.total, n_assets))
    ledger = Ledger(
        np.empty((n_assets, 1 if ends_only else n_rows), LABEL),
        np.empty(n_rows),
        np.empty(n_rows, np.int32),
        np.empty(most_trades, _TRADE),
        new_tally(),
    )
    rules = _Rules._make(
        [*map(frozen, (labels, problem.holdings[1:], problem.gates, ends)), places]
    )
    pot, positions = np.array([(problem.cash, 0.0, 0)], _POT), np.zeros(n_assets, _POSITION)
    positions["since"], quotes, exposure = -1, problem.quotes(by_column=True), np.empty(n_rows)
    for start, stop in blocks(n_rows, 1, n_assets):
        _follow(rules, quotes, pot, positions, ledger, exposure, start, stop)
    return ledger._replace(trades=ledger.trades[: ledger.n_trades], exposure=exposure)
