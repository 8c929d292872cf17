"""What a trade costs at each row: spreads and columns of costs become the engine's quotes."""

from dataclasses import replace
from typing import Any

import numpy as np

from skoptlabel._utils.arrays import last_known
from skoptlabel.engine import legs
from skoptlabel.market.fees import Fees, columns_in
from skoptlabel.market.rows import OwnRows
from skoptlabel.market.table import PriceTable


def _row_costs(table: PriceTable, costs: Any) -> np.ndarray | None:
    """One leg's costs from columns, to be broadcast against the prices; 0 for other assets."""
    if isinstance(costs, str):
        return table.costs[costs]
    if not columns_in(costs):
        return None
    found, own = np.zeros(table.prices.shape, order="F"), table.rows.own
    positions = {asset: position for position, asset in enumerate(table.assets)}
    for key, name in costs.items():
        if isinstance(name, str) and (position := positions.get(table.asset_name(key))) is not None:
            cells = np.s_[:, position] if own is None else np.s_[own.of(position), 0]
            found[cells] = np.broadcast_to(table.costs[name], found.shape)[cells]
    return found


def with_costs_by_leg(table: PriceTable, epsilon: Fees) -> tuple[PriceTable, Fees]:
    """With one column of costs for each leg that has any, so that no asset need be named."""
    by_leg = {leg: _row_costs(table, getattr(epsilon, leg)) for leg in ("buy", "sell")}
    costs = {leg: values for leg, values in by_leg.items() if values is not None}
    buy, sell = (leg if leg in costs else 0.0 for leg in by_leg)
    return replace(table, costs=costs), Fees(buy, sell)


def _at_breaks(values: np.ndarray, breaks: np.ndarray, own: OwnRows | None = None) -> np.ndarray:
    """With the last known value at each break, so that there is always a way out."""
    if not np.isnan(values[breaks]).any():
        return values
    filled = np.array(values, order="F")
    filled[breaks] = last_known(values, None if own is None else own.starts[:-1])[breaks]
    return filled


def _costs_at_breaks(
    costs: np.ndarray, breaks: np.ndarray, own: OwnRows | None = None
) -> np.ndarray:
    """Fill in missing costs at breaks: the last known one, or before any, the asset's highest."""
    costs = _at_breaks(costs, breaks, own)
    if np.isnan(costs[breaks]).any():
        if own is None:
            highest = np.fmax.reduce(costs, axis=0, initial=0.0)
        else:
            by_asset = np.fmax(np.fmax.reduceat(costs, own.starts[:-1]), 0.0)
            highest = by_asset[own.starts.searchsorted(breaks, side="right") - 1]
        costs[breaks] = np.where(np.isnan(costs[breaks]), highest, costs[breaks])
    return costs


def exits_at_unknown_cost(table: PriceTable, epsilon: Fees, breaks: np.ndarray) -> np.ndarray:
    """True for the breaks at which an exit pays the highest cost, which later rows may raise."""
    own, is_unknown = table.rows.own, np.zeros(len(breaks), bool)
    if (costs := _row_costs(table, epsilon.sell)) is not None:
        has_price = _at_breaks(table.prices, breaks, own)[breaks] > 0
        is_unknown |= (np.isnan(_at_breaks(costs, breaks, own)[breaks]) & has_price).any(axis=1)
    if isinstance(epsilon.fx, str) and table.rates.shape[1]:
        rows = breaks if own is None else own.clock[breaks]
        is_unknown |= np.isnan(last_known(table.rate_costs[epsilon.fx])[rows, 0])
    return is_unknown


def _keeps(table: PriceTable, epsilon: Fees, breaks: np.ndarray) -> np.ndarray | None:
    """The share of each exchange that the table's own spreads and costs leave, by row."""
    if not table.rates.shape[1] or (table.rate_bids is None and not isinstance(epsilon.fx, str)):
        return None
    n_rows, n_currencies = len(table.rates), table.rates.shape[1] + 1
    into, out_of = np.ones((2, n_rows, n_currencies))
    if table.rate_bids is not None:
        into[:, 1:], out_of[:, 1:] = table.rate_bids / table.rates, table.rates / table.rate_asks
    keeps = _at_breaks(out_of, breaks)[:, :, np.newaxis] * _at_breaks(into, breaks)[:, np.newaxis]
    if isinstance(epsilon.fx, str):
        costs = _costs_at_breaks(table.rate_costs[epsilon.fx], breaks)
        keeps = legs.bid(keeps, costs[:, np.newaxis])
    return keeps


def _own_rates(
    table: PriceTable, own: OwnRows, epsilon: Fees, currencies: np.ndarray, breaks: np.ndarray
) -> tuple[np.ndarray, np.ndarray | None]:
    """The rates and keeps at each asset's own rows, between which its rate may have moved."""
    if not currencies.any():
        return np.empty((len(own.clock), 0)), None
    currency = np.repeat(currencies, np.diff(own.starts))
    rates, exits = table.known_rates[own.clock, currency - 1], own.clock[breaks]
    quoted = np.where(table.rates[own.clock, currency - 1] > 0, 1.0, np.nan)
    keeps = np.ones((len(rates), 2, 2))
    keeps[:, 0, 1] = keeps[:, 1, 0] = quoted
    keeps[breaks, 1, 0] = 1.0
    by_row, by_exit = _keeps(table, epsilon, exits[:0]), _keeps(table, epsilon, exits)
    if by_row is not None and by_exit is not None:
        keeps[:, 0, 1] *= by_row[own.clock, 0, currency]
        keeps[:, 1, 0] *= by_row[own.clock, currency, 0]
        keeps[breaks, 1, 0] = by_exit[exits, currency[breaks], 0]
    return rates[:, np.newaxis], keeps


def quotes_of(
    table: PriceTable, epsilon: Fees, currencies: np.ndarray, breaks: np.ndarray
) -> dict[str, Any]:
    """The quotes of the engine's `Problem`. `currencies` holds that of each asset."""
    own = table.rows.own
    prices, asks = _at_breaks(table.prices, breaks, own), table.asks
    bids = None if table.bids is None else _at_breaks(table.bids, breaks, own)
    if (costs := _row_costs(table, epsilon.buy)) is not None:
        asks = legs.ask(prices if asks is None else asks, costs)
    if (costs := _row_costs(table, epsilon.sell)) is not None:
        bids = legs.bid(prices if bids is None else bids, _costs_at_breaks(costs, breaks, own))
    if own is None:
        rates, keeps = _at_breaks(table.rates, breaks), _keeps(table, epsilon, breaks)
    else:
        rates, keeps = _own_rates(table, own, epsilon, currencies, breaks)
    return {"prices": prices, "asks": asks, "bids": bids, "rates": rates, "keeps": keeps}
