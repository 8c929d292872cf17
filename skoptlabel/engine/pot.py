"""Follow labels under `max_positions` with a single pot of cash, as a person could.

Nothing is rebalanced. At each row the sales come first, and then each purchase gets the cash
divided by the number of free places. A short is a fixed number of shares, like a long, and the pot
pays whatever it loses beyond its stake. A pot whose wealth reaches 0 stays there.
"""

from typing import NamedTuple

import numpy as np

from skoptlabel._utils.progress import blocks
from skoptlabel.engine import legs
from skoptlabel.engine.jit import frozen, helper, kernel
from skoptlabel.engine.legs import in_era, rescale
from skoptlabel.engine.problem import (
    BREAK,
    ENDED,
    LABEL,
    NO_ORDER,
    OPEN,
    OUTSIDE,
    SHUT,
    Listing,
    Places,
    Problem,
    Quotes,
    Record,
)
from skoptlabel.engine.replay import Ledger, count_gain, new_tally

# As in a trajectory's ledger, and: the side that is left or entered; the position's value at the
# quote, and what the trade paid; whether the quotes had ended.
_TRADE = np.dtype(
    [(name, "i8") for name in ("row", "era", "asset", "sold", "bought", "forced")]
    + [(name, "f8") for name in ("shares", "after", "value", "cost")]
)
# `keeps` is the share of the quote that the last bid was; `stake` what the purchase took, in `era`.
# A short's `deposit` is its stake and the proceeds of its sale, from which it is bought back.
_POSITION = np.dtype(
    [(name, "i8") for name in ("side", "era", "since")]
    + [(name, "f8") for name in ("shares", "quote", "keeps", "stake", "deposit")]
)
_POT = np.dtype([("cash", "f8"), ("wealth", "f8"), ("era", "i8")])


class _Rules(NamedTuple):
    labels: np.ndarray  # (assets, rows), or one row for all
    holdings: np.ndarray  # the longs, then any shorts
    gates: np.ndarray
    flags: np.ndarray  # of the `Listing`
    order: np.ndarray  # (rows, assets): in which they trade; empty for their own
    places: Places


@helper
def _worth(position: Record) -> float:
    """Return a position's worth at its last quote. That of a short may be negative."""
    return position.deposit + position.side * position.shares * position.quote


@helper
def _flags(rules: _Rules, asset: int, row: int) -> int:
    return rules.flags[asset, row] if len(rules.flags) else 0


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
    ratio = in_era(_worth(position) / position.stake, pot.era, position.era)
    count_gain(ledger.tally[0], ratio - 1, row - position.since)


@helper
def _mark(rules: _Rules, quotes: Quotes, pot: Record, positions: np.ndarray, row: int) -> None:
    """Value the positions at this row's quotes, and charge their carry."""
    wealth = pot.cash
    for asset, position in enumerate(positions):
        if position.side:
            price, short = quotes.prices[asset, row], position.side < 0
            position.quote = price if price > 0 else position.quote
            carry = rules.holdings[asset + len(positions) * short].carry
            if short:
                position.deposit -= carry * position.shares * position.quote
            else:
                position.shares *= 1 - carry
            if quotes.bids[asset, row] > 0:
                position.keeps = quotes.bids[asset, row] / position.quote
            wealth += _worth(position)
    pot.wealth, era = rescale(max(wealth, 0.0), pot.era)
    if era != pot.era:
        pot.cash = in_era(pot.cash, pot.era, era)
        for position in positions:
            position.shares = in_era(position.shares, pot.era, era)
            position.deposit = in_era(position.deposit, pot.era, era)
        pot.era = era


@helper
def _close(ledger: Ledger, pot: Record, position: Record, row: int) -> None:
    _end_stay(ledger, pot, position, row)
    position.side, position.shares, position.deposit, position.since = 0, 0.0, 0.0, row


@helper
def _go_bankrupt(ledger: Ledger, pot: Record, positions: np.ndarray, row: int) -> None:
    for position in positions:
        if position.side:
            _close(ledger, pot, position, row)
    pot.cash = 0.0


@helper
def _sell(
    rules: _Rules, quotes: Quotes, pot: Record, positions: np.ndarray, ledger: Ledger, row: int
) -> None:
    gate, entry = rules.gates[row], min(row, rules.labels.shape[1] - 1)
    may_owe = len(rules.holdings) > len(positions)  # only a short can put the cash below 0
    for turn in range(len(positions)):
        asset = rules.order[row, turn] if len(rules.order) else turn
        position, flags = positions[asset], _flags(rules, asset, row)
        forced, terms = flags & ENDED != 0, rules.holdings[asset]
        if not position.side:
            position.since = -1 if forced else position.since  # the column may get another asset
            continue
        is_ordered = rules.labels[asset, entry] != position.side and not flags & NO_ORDER
        asked = gate == BREAK or flags & OUTSIDE != 0 or (gate != SHUT and is_ordered)
        if forced or (asked and quotes.bids[asset, row] > 0):
            bid = position.quote * position.keeps if forced else quotes.bids[asset, row]
            worth, traded = _worth(position), position.shares * position.quote
            # Buying shares back costs what selling them would: half the spread, and the fees.
            proceeds = position.shares * legs.bid(bid, terms.sell_cost) + (worth - traded)
            cash = pot.cash + proceeds - terms.sell_fee
            cash = cash if may_owe else max(cash, 0.0)
            trade = _note(ledger, pot, position, row, asset, traded, worth - (cash - pot.cash))
            trade.sold, trade.forced, pot.cash = position.side, forced, cash
            _close(ledger, pot, position, row)


@helper
def _buy(
    rules: _Rules, quotes: Quotes, pot: Record, positions: np.ndarray, ledger: Ledger, row: int
) -> None:
    (free_long, free_short, free), entry = rules.places, min(row, rules.labels.shape[1] - 1)
    for position in positions:
        free_long, free_short = free_long - (position.side > 0), free_short - (position.side < 0)
        free -= position.side != 0
    for turn in range(len(positions)):
        asset = rules.order[row, turn] if len(rules.order) else turn
        position, side, terms = positions[asset], rules.labels[asset, entry], rules.holdings[asset]
        if not side or position.side or not free or not (free_long if side > 0 else free_short):
            continue
        stake, ask = pot.cash / free, legs.ask(quotes.asks[asset, row], terms.buy_cost)
        shares, _ = legs.buy(stake, ask, terms.buy_fee, False)
        if shares > 0 and not _flags(rules, asset, row):
            price = quotes.prices[asset, row]
            trade = _note(ledger, pot, position, row, asset, shares * price, stake - shares * price)
            trade.bought, trade.shares, pot.cash = side, shares, pot.cash - stake
            position.side = side
            position.shares = shares
            position.quote = price
            position.deposit = 2 * shares * price if side < 0 else 0.0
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
        if row < last and pot.wealth > 0:
            _sell(rules, quotes, pot, positions, ledger, row)
        if pot.wealth == 0:
            _go_bankrupt(ledger, pot, positions, row)
        if row < last and rules.gates[row] == OPEN:
            _buy(rules, quotes, pot, positions, ledger, row)
        for asset, position in enumerate(positions):
            ledger.held[asset, min(row, ledger.held.shape[1] - 1)] = position.side
            invested += position.side * position.shares * position.quote
            if position.side and row == last:
                _end_stay(ledger, pot, position, row)
        exposure[row] = invested / pot.wealth if pot.wealth > 0 else 0.0


def follow_pot(
    problem: Problem,
    places: Places,
    listing: Listing,
    order: np.ndarray,
    labels: np.ndarray,
    ends_only: bool,
) -> Ledger:
    """Return the ledger of the whole pot. With `ends_only` it keeps no holdings and no trades."""
    n_rows, n_assets = problem.prices.shape
    most_trades = 1
    if not ends_only:  # a sale and a purchase for each change of a label, break and listing
        n_breaks = int(np.count_nonzero(problem.gates == BREAK))
        n_changes = int(np.count_nonzero(labels[:, 1:] != labels[:, :-1]))
        n_changes += int(np.count_nonzero(listing.flags[:, 1:] > listing.flags[:, :-1]))
        most_trades = 2 * (n_changes + n_assets + n_breaks * min(places.total, n_assets))
    ledger = Ledger(
        np.empty((n_assets, 1 if ends_only else n_rows), LABEL),
        np.empty(n_rows),
        np.empty(n_rows, np.int32),
        np.empty(most_trades, _TRADE),
        new_tally(),
    )
    arrays = labels, problem.holdings[1:], problem.gates, listing.flags, order
    rules = _Rules._make([*map(frozen, arrays), places])
    pot, positions = np.array([(problem.cash, 0.0, 0)], _POT), np.zeros(n_assets, _POSITION)
    positions["since"], quotes, exposure = -1, problem.quotes(by_column=True), np.empty(n_rows)
    for start, stop in blocks(n_rows, 1, n_assets):
        _follow(rules, quotes, pot, positions, ledger, exposure, start, stop)
    return ledger._replace(trades=ledger.trades[: ledger.n_trades], exposure=exposure)
