"""A table and the terms of trading become the engine's problem, with names for its codes."""

from collections.abc import Callable, Collection
from dataclasses import replace
from itertools import permutations
from typing import Any

import numpy as np
import pandas as pd

from skoptlabel._utils.arrays import arange64, ranges
from skoptlabel._utils.checks import listed, warn
from skoptlabel.engine.problem import BREAK, EXCHANGE, GATE, HOLDING, OPEN, Problem
from skoptlabel.market import named_rows
from skoptlabel.market.cells import CellIndex, Lanes, in_lanes, share_lanes
from skoptlabel.market.fees import quotes_of, spread, with_costs_by_leg
from skoptlabel.market.market import Market, Terms
from skoptlabel.market.per_asset import PerAssetMarket
from skoptlabel.market.pot import PotMarket
from skoptlabel.market.rows import Cells, OwnRows, Rows
from skoptlabel.market.schedule import Schedule, schedule_of
from skoptlabel.market.table import PriceTable

# A universe: an asset may be held only at the rows where it is a member.
#
# A row outside it is a break of that one asset, so the engine needs nothing new. What it takes is
# that each asset has rows of its own, which the functions below arrange.

_MOST_ABSENCES = 0.2  # of a symbol's rows may be followed by a time without one
_SYMBOLS_TO_CHECK = 20


def _with_own_rows(
    table: PriceTable, own: OwnRows, lay_out: Callable[[np.ndarray], np.ndarray]
) -> PriceTable:
    return replace(table.with_cells(lay_out), rows=replace(table.rows, own=own))


def end_to_end(table: PriceTable) -> PriceTable:
    """Lay out a wide table with one asset after another, each with all rows for its own."""
    n_rows, n_assets = table.prices.shape
    starts = arange64(n_assets + 1) * n_rows
    clock = np.tile(np.arange(n_rows, dtype=np.int32), n_assets)
    own = OwnRows(starts, starts[1:] - 1, clock, positions=np.empty(0, np.int64))
    return _with_own_rows(
        table,
        own,
        lambda cells: np.broadcast_to(cells, (n_rows, n_assets)).reshape(-1, 1, order="F"),
    )


def only_these_cells(table: PriceTable, rows: np.ndarray, assets: np.ndarray) -> PriceTable:
    """Undo a pivot: return a wide table as the long one that has a row for each of these cells.

    The table is oldest first, and the cells are sorted by asset and then by row.
    """
    n_rows, n_assets = table.prices.shape
    cells = Cells(pd.RangeIndex(len(rows)), rows, assets)
    ranks = arange64(len(assets)) - assets.searchsorted(assets)  # the asset's earlier cells
    own = OwnRows.of_cells(cells, ranks, n_rows, n_assets)
    asset_of_row = own.repeat(arange64(n_assets))
    return _with_own_rows(
        replace(table, rows=replace(table.rows, cells=cells)),
        own,
        lambda wide: np.broadcast_to(wide, (n_rows, n_assets))[own.clock, asset_of_row, np.newaxis],
    )


def with_exit_rows(table: PriceTable, delay: int) -> PriceTable:
    """Give a member of a long table the rows on which to leave, where it has none.

    A time at which a symbol has no row is outside the universe. Its first such time takes the
    order, and `delay` more lead to the fill. These rows have no quote.
    """
    own, members = table.rows.own, table.members
    assert own is not None
    assert members is not None
    before_gaps = np.flatnonzero(np.diff(own.clock) > 1)
    ends = own.starts[1:] - 1
    if not len(before_gaps) and (own.lasts == ends).all():
        return table

    member_rows = np.append(-1, np.flatnonzero(members))

    def last_time_needed(rows: np.ndarray) -> np.ndarray:
        """For each row, return the time at which the sale is filled if the asset leaves after its
        latest member row.
        """
        latest = member_rows[member_rows.searchsorted(rows, side="right") - 1]
        first = own.starts[own.starts.searchsorted(rows, side="right") - 1]
        return np.where(latest >= first, own.clock[latest] + 1 + delay, -1)

    until = np.minimum(last_time_needed(before_gaps), own.clock[before_gaps + 1] - 1)
    counts = np.maximum(until - own.clock[before_gaps], 0)
    at = np.repeat(before_gaps + 1, counts)
    moved = arange64(len(own.clock) + 1) + np.bincount(at, minlength=len(own.clock) + 1).cumsum()
    needs_last_row = (own.lasts == ends) | (last_time_needed(ends) >= own.clock[ends])
    longer = OwnRows(
        starts=moved[own.starts],
        lasts=np.where(needs_last_row, moved[ends], moved[ends] - 1),
        clock=np.insert(own.clock, at, ranges(own.clock[before_gaps] + 1, counts)),
        positions=np.where(own.positions < 0, -1, moved[own.positions]),
    )
    return _with_own_rows(
        table,
        longer,
        lambda cells: np.insert(cells, at, False if cells.dtype == bool else np.nan, axis=0),
    )


def first_exits(exits: np.ndarray) -> np.ndarray:
    """Return the flat positions in a mask of exits at which a sale can be due."""
    flat = exits.reshape(-1)
    return np.flatnonzero(flat[1:] > flat[:-1]) + 1


def warn_of_absences(rows: np.ndarray, symbols: np.ndarray) -> None:
    """Warn if the symbols of a long table seldom share their times, as ticks do."""
    sample = np.flatnonzero(symbols < _SYMBOLS_TO_CHECK)
    cells = np.sort(symbols[sample].astype(np.int64) * (rows.max() + 2) + rows[sample])
    n_gaps = np.count_nonzero(np.diff(cells) > 1) - symbols[sample].max(initial=0)
    if n_gaps > _MOST_ABSENCES * len(sample):
        warn(
            "universe takes a time at which a symbol has no row as false, which forces a sale, and "
            "the symbols of X often skip a time. Resample them to common times, or add those rows "
            "with a missing price and a true universe."
        )


# The problem, and the market around it.


def _asset_currencies(table: PriceTable, terms: Terms, currencies: list[str]) -> np.ndarray:
    codes = np.zeros(len(table.assets), np.int32)
    for key, currency in terms.currencies.items():
        asset = table.asset_name(key)
        if asset not in table.assets:
            raise ValueError(
                f"currencies names {key!r}, which is not an asset. "
                f"Choose from {listed(table.assets)}."
            )
        if currency not in currencies:
            raise ValueError(
                f"currencies puts {key!r} in {currency!r}, which is neither base_currency "
                f"({terms.base_currency!r}) nor in fx. Add its rate column to fx."
            )
        codes[table.assets.index(asset)] = currencies.index(currency)
    return codes


def _holdings(table: PriceTable, terms: Terms, currencies: list[str]) -> np.ndarray:
    n_currencies, n_assets = len(currencies), len(table.assets)
    holdings = np.zeros(n_currencies + n_assets * (1 + terms.allow_short), HOLDING)
    holdings["code"] = arange64(len(holdings))
    holdings["column"][:n_currencies] = -1
    holdings["currency"][:n_currencies] = arange64(n_currencies)

    longs, shorts = np.split(holdings[n_currencies:], [n_assets])
    longs["column"] = arange64(n_assets)
    longs["currency"] = _asset_currencies(table, terms, currencies)
    longs["whole"], longs["carry"] = terms.whole_shares, terms.long_carry
    for name, fees, kind in (("epsilon", terms.epsilon, "cost"), ("beta", terms.beta, "fee")):
        for leg in ("buy", "sell"):
            costs = getattr(fees, leg)
            longs[f"{leg}_{kind}"] = spread(f"{name}.{leg}", costs, table.assets, table.asset_name)
    if terms.allow_short:
        shorts[:] = longs
        shorts["code"], shorts["carry"] = -longs["code"], terms.short_carry
    return holdings


def _exchanges(terms: Terms, currencies: list[str]) -> np.ndarray:
    exchanges = np.zeros((len(currencies), len(currencies)), EXCHANGE)
    pairs, off_diagonal = list(permutations(currencies, 2)), ~np.eye(len(currencies), dtype=bool)
    for name, fees, kind in (("epsilon", terms.epsilon, "cost"), ("beta", terms.beta, "fee")):
        exchanges[kind][off_diagonal] = spread(f"{name}.fx", fees.fx, pairs, lambda pair: pair)
    return exchanges


def _gates(rows: Rows, trade_at: Collection[Any] | None, schedule: Schedule) -> np.ndarray:
    if trade_at is None:
        gates = np.full(schedule.lasts[-1] + 1, OPEN, GATE)
    else:
        gates = named_rows.mask(rows, "trade_at", trade_at).view(GATE)
        gates = gates.copy() if rows.own is None else gates[rows.own.clock]
    gates = schedule.to_fills(gates)
    gates[schedule.breaks] = BREAK
    return gates


def _clocks(own: OwnRows, delay: int) -> dict[str, np.ndarray]:
    order_clock = own.clock
    if delay:
        firsts = own.repeat(own.starts[:-1])
        order_clock = own.clock[np.maximum(arange64(len(firsts)) - delay, firsts)]
    return {"clock": own.clock, "order_clock": order_clock, "starts": own.starts}


def _check_names(table: PriceTable, terms: Terms, currencies: list[str]) -> None:
    if terms.per_asset and not table.assets:
        raise ValueError("per_asset=True needs an asset, but every column of X is a rate in fx.")
    if clashes := set(currencies).intersection(table.assets):
        raise ValueError(
            f"{listed(clashes)} is both an asset and a currency. Rename the column, or choose "
            "another name in base_currency or fx."
        )


def _exits(table: PriceTable, schedule: Schedule) -> dict[str, Any]:
    """Return the fields ``outside`` and ``exits`` of a `Market`."""
    if table.members is None:
        return {"outside": None, "exits": None}
    outside = np.ascontiguousarray(~np.broadcast_to(table.members, table.prices.shape).T)
    exits, own = schedule.to_fills(outside).copy(), table.rows.own
    exits[:, -1 if own is None else own.starts[1:] - 1] = False  # nothing is sold at the last row
    return {"outside": outside, "exits": exits}


def forced_sales(schedule: Schedule, exits: np.ndarray | None) -> np.ndarray:
    """Return the rows of the breaks; with `exits`, the cells at which they or the universe can
    sell.
    """
    if exits is None:
        return schedule.breaks
    at_breaks = schedule.breaks + exits.shape[1] * arange64(len(exits))[:, np.newaxis]
    return np.union1d(at_breaks, first_exits(exits))


def _problem(
    table: PriceTable,
    terms: Terms,
    holdings: np.ndarray,
    schedule: Schedule,
    exits: np.ndarray | None,
) -> Problem:
    own, n_currencies = table.rows.own, 1 + len(terms.fx)
    asset_currencies = holdings["currency"][n_currencies:][: len(table.assets)]
    is_wide_universe = exits is not None and own is None
    by_asset = end_to_end(table) if is_wide_universe else table
    problem = Problem(
        holdings=holdings,
        exchanges=_exchanges(terms, [terms.base_currency, *terms.fx]),
        gates=_gates(table.rows, terms.trade_at, schedule),
        cash=terms.cash,
        **quotes_of(by_asset, terms.epsilon, asset_currencies, forced_sales(schedule, exits)),
        **({} if own is None else _clocks(own, schedule.delay)),
    )
    if exits is None:
        return problem
    if terms.places:  # all assets share the rows again, and the market's listing has the exits
        quotes = {name: getattr(problem, name) for name in ("prices", "asks", "bids")}
        grids = {k: v.reshape(exits.shape).T for k, v in quotes.items() if v is not None}
        return problem._replace(rates=table.rates, **grids)
    assert by_asset.rows.own is not None
    gates = np.maximum(exits * GATE(BREAK), problem.gates).reshape(-1)
    return problem._replace(gates=gates, starts=by_asset.rows.own.starts)


def _lane_market(
    table: PriceTable, terms: Terms, holdings: np.ndarray, lanes: Lanes | None
) -> Market:
    own, n_assets = table.rows.own, len(table.assets)
    assert own is not None
    if lanes is None:
        costs = holdings[1 : 1 + n_assets][["buy_cost", "buy_fee", "sell_cost", "sell_fee"]]
        lanes = share_lanes(own, len(table.rows.index), terms.delay, costs)
    with_costs, epsilon = with_costs_by_leg(table, terms.epsilon)
    grid = in_lanes(with_costs, lanes)

    # Each lane has the terms of its first asset.
    firsts = np.flatnonzero((lanes.first == 0) & (lanes.stop > 0))
    firsts = 1 + firsts[np.argsort(lanes.lane[firsts])]
    of_lanes = holdings[[0, *firsts, *(firsts + n_assets if terms.allow_short else ())]]
    columns = np.tile(arange64(lanes.n_lanes), 1 + terms.allow_short)
    of_lanes["column"][1:], of_lanes["code"][1:] = (
        columns,
        np.sign(of_lanes["code"][1:]) * (columns + 1),
    )

    schedule = schedule_of(grid.rows, terms.max_gap, terms.delay)
    masks = _exits(grid, schedule)
    problem = _problem(grid, replace(terms, epsilon=epsilon), of_lanes, schedule, masks["exits"])
    cells = CellIndex(table.rows, n_assets, in_long_rows=True, lanes=lanes)
    return PotMarket(table, terms, problem, schedule, cells, grid.prices, **masks)


def build_market(
    table: PriceTable, terms: Terms, n_trajectories: int, lanes: Lanes | None = None
) -> Market:
    """Check the names in `terms` against the table, and lay out the costs.

    `lanes` are those of a stored solution, whose labels lie on them.
    """
    currencies, has_own_rows = [terms.base_currency, *terms.fx], table.rows.own is not None
    _check_names(table, terms, currencies)
    holdings = _holdings(table, terms, currencies)
    if terms.places and has_own_rows:
        return _lane_market(table, terms, holdings, lanes)
    if table.members is not None and has_own_rows:
        table = with_exit_rows(table, terms.delay)
    schedule = schedule_of(table.rows, terms.max_gap, terms.delay)
    masks = _exits(table, schedule)
    problem = _problem(table, terms, holdings, schedule, masks["exits"])
    kind = PotMarket if terms.places else PerAssetMarket if terms.per_asset else Market
    in_long_rows = table.is_long if terms.places else has_own_rows
    n_trajectories = len(table.assets) if terms.per_asset else n_trajectories
    cells = CellIndex(table.rows, n_trajectories, in_long_rows)
    return kind(table, terms, problem, schedule, cells, table.prices, **masks)


def without_forced_sales(market: Market) -> Market:
    """Return the market as it looks at each row, where no break or exit has forced a sale yet."""
    if not market.problem.has_breaks:
        return market
    unbroken = market.schedule._replace(breaks=market.schedule.breaks[:0])
    problem = _problem(market.table, market.terms, market.problem.holdings, unbroken, None)
    return replace(market, problem=problem)
