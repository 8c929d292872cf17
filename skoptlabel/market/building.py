"""A table and the terms of trading become the engine's problem, with names for its codes."""

from collections.abc import Collection
from itertools import permutations
from typing import Any

import numpy as np

from skoptlabel._utils.checks import listed
from skoptlabel.engine.problem import BREAK, EXCHANGE, GATE, HOLDING, OPEN, Problem
from skoptlabel.market.capped import CappedLongMarket, CappedMarket
from skoptlabel.market.fees import spread
from skoptlabel.market.market import ApartMarket, LongMarket, Market, Terms
from skoptlabel.market.row_costs import quotes_of
from skoptlabel.market.rows import OwnRows, Rows
from skoptlabel.market.schedule import Schedule, schedule_of
from skoptlabel.market.table import PriceTable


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
    holdings["code"] = np.arange(len(holdings))
    holdings["column"][:n_currencies] = -1
    holdings["currency"][:n_currencies] = np.arange(n_currencies)

    longs, shorts = np.split(holdings[n_currencies:], [n_assets])
    longs["column"] = np.arange(n_assets)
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
        gates = rows.mask("trade_at", trade_at).view(GATE)
        gates = gates.copy() if rows.own is None else gates[rows.own.clock]
    gates = schedule.to_fills(gates)
    gates[schedule.breaks] = BREAK
    return gates


def _clocks(own: OwnRows, delay: int) -> dict[str, np.ndarray]:
    order_clock = own.clock
    if delay:
        firsts = np.repeat(own.starts[:-1], np.diff(own.starts))
        order_clock = own.clock[np.maximum(np.arange(len(firsts)) - delay, firsts)]
    return {"clock": own.clock, "order_clock": order_clock, "starts": own.starts}


def build_market(table: PriceTable, terms: Terms, n_trajectories: int) -> Market:
    """Check the names in `terms` against the table, and lay out the costs."""
    currencies = [terms.base_currency, *terms.fx]
    if terms.per_asset and not table.assets:
        raise ValueError("per_asset=True needs an asset, but every column of X is a rate in fx.")
    if clashes := set(currencies).intersection(table.assets):
        raise ValueError(
            f"{listed(clashes)} is both an asset and a currency. Rename the column, or choose "
            "another name in base_currency or fx."
        )
    own, holdings = table.rows.own, _holdings(table, terms, currencies)
    schedule = schedule_of(table.rows, terms.max_gap, terms.delay)
    asset_currencies = holdings["currency"][len(currencies) :][: len(table.assets)]
    problem = Problem(
        holdings=holdings,
        exchanges=_exchanges(terms, currencies),
        gates=_gates(table.rows, terms.trade_at, schedule),
        cash=terms.cash,
        **quotes_of(table, terms.epsilon, asset_currencies, schedule.breaks),
        **({} if own is None else _clocks(own, schedule.delay)),
    )
    kind: type[Market] = Market
    if terms.places:
        kind = CappedLongMarket if table.rows.cells else CappedMarket
        n_trajectories = len(table.assets)
    elif terms.per_asset:
        kind, n_trajectories = ApartMarket if own is None else LongMarket, len(table.assets)
    return kind(table, terms, problem, currencies + table.assets, schedule, n_trajectories)
