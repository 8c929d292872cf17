"""Warn where the account of given labels is not what a trader would have had."""

from collections.abc import Iterator

import numpy as np

from skoptlabel._utils.arrays import arange64
from skoptlabel._utils.checks import listed, warn
from skoptlabel.engine.jit import frozen
from skoptlabel.engine.passes.ranking import LONGEST_GAP
from skoptlabel.engine.replay import Ledger, follow, largest_drift
from skoptlabel.market.gaps import long_gaps
from skoptlabel.market.market import Market
from skoptlabel.tables.suspects import row_name

# Say where a replay rests on a quote that was not there: in a halt, or after a delisting.

_LONGEST_PAUSE = 4  # of rows without a quote at the end of a table, that is no delisting yet

#: An asset, and the row of its last quote.
_Event = tuple[int, int]


def _positions(
    market: Market, fills: np.ndarray, predicted: bool
) -> Iterator[tuple[int, int, int, bool]]:
    """Yield (asset, side, row of the table, is a break) where a holding has no quote to go by."""
    prices, breaks = market.table.prices, market.schedule.breaks
    for trajectory, (codes, (_, rows)) in enumerate(
        zip(market.cells.split(fills), market.cells.extents, strict=True)
    ):
        first = rows.start or 0
        ends = np.append(
            breaks[slice(*np.searchsorted(breaks, [first, first + len(codes)]))],
            first + len(codes) - 1,
        )
        quotes = prices[ends]
        if market.terms.per_asset and not market.table.has_own_rows:
            quotes = quotes[:, [trajectory]]
        ends, times = ends - first, market.cells.table_rows(trajectory, ends - first)
        alone = np.append(~np.isin(times[:-1], market.table_breaks), False)  # a symbol's own break
        if not (np.isnan(quotes).any() or alone.any()):
            continue
        before = np.append(0, follow(market.problem_of(trajectory), codes).held)[ends]
        for i, end in enumerate(ends.tolist()):
            code = int(before[i])
            column = 0 if market.terms.per_asset else abs(code) - market.n_currencies
            if alone[i] and quotes[i, 0] > 0:
                code = int(codes[end])  # it could be left here, and was asked to stay
            elif column < 0 or quotes[i, column] > 0:
                continue
            planned = i < len(ends) - 1 and codes[end] == 0 and codes[end - 1] == code
            if code and (predicted or not planned):
                asset = market.assets_of(trajectory, code)
                yield asset, int(np.sign(code)), int(times[i]), i < len(ends) - 1


def _in_a_pot(market: Market, ledger: Ledger) -> Iterator[tuple[int, int, int, bool]]:
    """Yield a pot's sales at a break that had no quote, in the form of `_positions`."""
    trades = ledger.trades[(ledger.trades["sold"] != 0) & (ledger.trades["forced"] == 0)]
    trades = trades[np.isin(trades["row"], market.schedule.breaks)]
    stale = trades[
        np.isnan(market.grid_prices[trades["row"], market.cells.columns_of(trades["asset"])])
    ]
    return (
        (asset, side, row, True) for asset, side, row in stale[["asset", "sold", "row"]].tolist()
    )


def warn_of_unquoted_leavers(market: Market, fills: np.ndarray) -> None:
    """Warn where leaving the universe sells at an old quote, and the next one is worse."""
    if market.exits is None:
        return
    unquoted = market.exits & np.isnan(market.grid_prices.T)
    if not (unquoted[:, 1:] & ~market.exits[:, :-1]).any():
        return
    held = market.held_in(market.replay(fills))
    sides = np.zeros_like(held)
    sides[:, 1:] = held[:, :-1] * unquoted[:, 1:]
    events = []
    for asset, own in enumerate(market.cells.split(sides)):
        for sale in np.flatnonzero(own):
            rows, quotes = market.table.quotes_of(asset)
            later = int(np.searchsorted(rows, market.cells.table_rows(asset, np.array(sale))))
            if later == len(rows) and market.has_one_pot:
                continue  # the pot has a warning of its own for a delisting
            if later == len(rows) or own[sale] * (quotes[later] - quotes[later - 1]) < 0:
                events.append((asset, int(rows[later - 1])))
    if events:
        first, more = _named(market, events)
        warn(
            f"universe sells {first}, at its last quote, as it has none where it leaves. "
            "The result may leave out a loss. Add the price at which it could have been sold "
            f"there.{more}"
        )


def _events(
    market: Market, positions: Iterator[tuple[int, int, int, bool]]
) -> tuple[list[_Event], list[_Event]]:
    """Sort these into sales that dodged a halt's loss, and holdings that can never be sold."""
    dodged, frozen, n_rows = [], [], len(market.table.rows.index)
    closes = np.append(market.table_breaks, n_rows - 1)
    for asset, side, row, is_break in positions:
        rows, prices = market.table.quotes_of(asset)
        last = int(np.searchsorted(rows, row, side="right")) - 1
        if last < 0:
            continue
        steps = np.diff(rows, prepend=rows[0] - 1)
        if not is_break:
            if n_rows - 1 - rows[last] > max(2 * steps.max(), _LONGEST_PAUSE):
                frozen.append((asset, int(rows[last])))
            continue
        # Ticks come at times of their own, and miss the market's last row as a rule.
        n_missed = closes[np.searchsorted(closes, row)] - rows[last]
        is_halt = steps.mean() < 2 or n_missed > 10 * steps.mean()
        if is_halt and (last + 1 == len(rows) or side * (prices[last + 1] - prices[last]) < 0):
            dodged.append((asset, int(rows[last])))
    return dodged, frozen


def _named(market: Market, events: list[_Event]) -> tuple[str, str]:
    """Return the first event, and a sentence about the others."""
    (asset, row), *others = sorted(set(events), key=lambda event: event[1])
    assets, rows = market.table.assets, market.table.rows
    more = listed(f"{assets[a]} at {row_name(rows, r)}" for a, r in others)
    first = f"{assets[asset]!r} at row {row_name(rows, row)}"
    return first, f" The same goes for {more}." if others else ""


def warn_of_lost_quotes(market: Market, fills: np.ndarray, predicted: bool = True) -> None:
    """Warn where these labels, on the rows of their fills, hold an asset that has no quote.

    If they are not `predicted`, they may be the optimal labels, which plan their exits with
    hindsight.
    """
    if (
        not len(market.schedule.breaks)
        and not market.table.has_own_rows
        and (market.table.prices[-1] > 0).all()
    ):
        return
    if market.has_one_pot:
        (ledger,) = market.replay(fills)
        dodged, frozen = _events(market, _in_a_pot(market, ledger))
        if len(ended := ledger.trades[ledger.trades["forced"] > 0]):
            first, more = _named(
                market, [(a, row - 1) for a, row in ended[["asset", "row"]].tolist()]
            )
            warn(
                f"{len(ended)} position(s) were held when their quotes ended, and were sold at the "
                f"last of them: {first}.{more} Real delistings lose more; add a quote for what "
                "holders were paid."
            )
    else:
        dodged, frozen = _events(market, _positions(market, fills, predicted))
    if dodged:
        first, more = _named(market, dodged)
        warn(
            f"max_gap sells {first}, at its last quote before a halt that nobody could foresee, so "
            "the result leaves out a loss and is better than the truth. Replay without max_gap to "
            f"take it, or fill in a quote that could have been traded.{more}"
        )
    if frozen:
        first, more = _named(market, frozen)
        warn(
            f"The quotes of {first} end while it is held, as in a delisting. It cannot be sold, so "
            "that money keeps its last value and never trades again. Fill the later rows with what "
            f"holders were paid, or use max_positions, which sells it at its last quote.{more}"
        )


def warn_of_long_gaps(market: Market, fills: np.ndarray) -> None:
    """Warn where an asset is held through many rows without a quote, and is then quoted again."""
    gaps = list(long_gaps(market.table))
    if not gaps:
        return
    held = market.cells.split(market.held_in(market.replay(fills)))
    events = []
    for asset, rows in gaps:
        if market.terms.per_asset:
            own = market.cells.table_rows(asset, arange64(len(held[asset])))
            is_held = held[asset][np.searchsorted(own, rows + LONGEST_GAP, side="right") - 1] != 0
        else:
            code = market.n_currencies + asset
            is_held = np.any([np.abs(codes[rows]) == code for codes in held], axis=0)
        # A break in the gap sells it, which `warn_of_lost_quotes` is about.
        ends = market.table.quotes_of(asset)[0]
        ends = ends[np.searchsorted(ends, rows, side="right")]
        is_held &= np.equal(*np.searchsorted(market.table_breaks, [rows, ends]))
        events += [(asset, row) for row in rows[is_held].tolist()]
    if events:
        first, more = _named(market, events)
        warn(
            f"{first} is held into a gap of more than {LONGEST_GAP} rows without a quote. It keeps "
            "its last value meanwhile, and then earns the whole move, so the risk looks smaller "
            f"than it was. Fill in its prices, if it could be traded there; if it had left an "
            f"index, say so with universe.{more}"
        )


# Shorts, and all the warnings together.

_MOST_DRIFT = 0.03  # of a stay's return
_REAL_SHORTS = "For shorts of a fixed number of shares, set per_asset=True and max_positions."


def _warn_of_rebalanced_shorts(market: Market, fills: np.ndarray) -> None:
    stays = []
    for trajectory, codes in enumerate(market.cells.split(fills)):
        if codes.min() < 0:
            problem = market.problem_of(trajectory)
            held, prices = follow(problem, codes).held, frozen(problem.prices.T)
            first_code = int(np.argmax(problem.holdings["column"] >= 0))
            column, row, rebalanced, fixed = largest_drift(held, prices, first_code)
            asset = market.assets_of(trajectory, first_code + column)
            row = int(market.cells.table_rows(trajectory, np.array(row, np.int64)))
            stays.append((rebalanced, fixed, asset, row))
    rebalanced, fixed, asset, row = max(stays, key=lambda s: (s[0] == -1, abs(s[0] - s[1])))
    short = (
        f"The short of {market.table.assets[asset]!r} from row {row_name(market.table.rows, row)}"
    )
    if rebalanced == -1:
        warn(
            f"{short} was wiped out. This account lets a short lose no more than its stake, so the "
            f"result may be better than the truth. {_REAL_SHORTS}"
        )
    elif abs(rebalanced - fixed) > _MOST_DRIFT:
        warn(
            f"{short} returns {rebalanced:+.0%}, as this account rebalances a short at every row "
            f"for free. One that is left alone returns {fixed:+.0%}. {_REAL_SHORTS}"
        )


def _warn_of_ruin(market: Market, fills: np.ndarray) -> None:
    (ledger,) = market.replay(fills, ends_only=True)
    if ledger.amounts[-1] == 0:
        row = row_name(market.table.rows, int(np.argmax(ledger.amounts == 0)))
        warn(
            f"The account is wiped out at row {row}, where its shorts have lost all of its money. "
            "It stays at 0, though a real one would owe the rest. Raise max_positions, so that "
            "each short is smaller."
        )


def warn_of_caveats(market: Market, fills: np.ndarray, predicted: bool = True) -> None:
    """Warn of what flatters the account of these labels, which lie on the rows of their fills.

    If they are not `predicted`, they may be the optimal labels, which plan their exits with
    hindsight.
    """
    if market.terms.allow_short and fills.min() < 0:
        if market.has_one_pot:
            _warn_of_ruin(market, fills)
        else:
            _warn_of_rebalanced_shorts(market, fills)
    warn_of_lost_quotes(market, fills, predicted)
    warn_of_long_gaps(market, fills)
    warn_of_unquoted_leavers(market, fills)
