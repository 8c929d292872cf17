"""What trades cost: by leg, asset or currency pair, and by row."""

from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from skoptlabel._compat import Versioned
from skoptlabel._utils.arrays import last_known
from skoptlabel._utils.checks import is_mapping, listed
from skoptlabel._utils.public import public
from skoptlabel.engine import legs
from skoptlabel.market.rows import OwnRows
from skoptlabel.market.table import PriceTable


@public
@dataclass(frozen=True)
class Fees(Versioned):
    """A cost for each leg of a trade, to pass as ``epsilon`` or ``beta``.

    As ``epsilon`` the values are fractions (0.01 is 1 %). As ``beta`` they are amounts, in the
    currency that the leg ends in. A mapping must leave none out: a forgotten asset would
    otherwise trade for free.

    Parameters
    ----------
    buy, sell : float, str or mapping of asset to either, default=0.0
        The cost of entering and of leaving an asset. In ``epsilon``, a str names the column of X
        that holds the cost at each row.
    fx : float or mapping of (from, to) to float, default=0.0
        The cost of changing currency. A mapping names each pair in both directions.

    See Also
    --------
    OptimalTradeLabeler : Takes these as ``epsilon`` and ``beta``.
    make_trading_scorer : Score a model by what its predictions earn.

    Examples
    --------
    >>> from skoptlabel import Fees, OptimalTradeLabeler
    >>> stamp_duty = Fees(buy={"BP": 0.006, "SAP": 0.001}, sell=0.001)
    >>> labeler = OptimalTradeLabeler(epsilon=stamp_duty)
    """

    buy: float | str | Mapping[Any, float | str] = 0.0
    sell: float | str | Mapping[Any, float | str] = 0.0
    fx: float | str | Mapping[tuple[str, str], float] = 0.0


def check_fees(name: str, value: Any, check: Callable[[str, Any], float | str]) -> Fees:
    """Check every number of a float or `Fees`, and return it as `Fees` of plain values."""
    if is_mapping(value):
        raise TypeError(
            f"{name} must be a number or Fees, got a mapping. "
            f"For costs by asset, write {name}=Fees(buy=costs, sell=costs)."
        )
    if not isinstance(value, Fees):
        cost = check(name, value)
        return Fees(cost, cost, cost)

    def check_leg(leg: str) -> Any:
        costs = getattr(value, leg)
        if is_mapping(costs):
            return {key: check(f"{name}.{leg}[{key!r}]", cost) for key, cost in costs.items()}
        return check(f"{name}.{leg}", costs)

    fees = Fees(check_leg("buy"), check_leg("sell"), check_leg("fx"))
    if isinstance(fees.fx, dict) and (columns := columns_in(fees.fx)):
        raise TypeError(f"{name}.fx must map each pair to a number, got {listed(columns)}.")
    return fees


def columns_in(leg: Any) -> list[str]:
    """Return the columns that one leg's costs name."""
    costs = [cost for _, cost in leg.items()] if is_mapping(leg) else [leg]
    return [cost for cost in costs if isinstance(cost, str)]


def cost_columns_of(epsilons: Iterable[Any]) -> list[str]:
    """Return the columns that any of these values of ``epsilon`` name."""
    legs = (
        leg for e in epsilons for leg in ((e.buy, e.sell, e.fx) if isinstance(e, Fees) else [e])
    )
    return list(dict.fromkeys(name for leg in legs for name in columns_in(leg)))


def spread(
    name: str, costs: Any, keys: Sequence[Hashable], resolve: Callable[[Any], Hashable]
) -> np.ndarray | float:
    """Return one leg's constant cost for each of `keys`.

    `resolve` turns a user's key into one of them.
    """
    if not isinstance(costs, dict):
        return 0.0 if isinstance(costs, str) else float(costs)
    by_key = {resolve(key): 0.0 if isinstance(cost, str) else cost for key, cost in costs.items()}
    known = set(keys)
    if unknown := [key for key in by_key if key not in known]:
        raise ValueError(f"The Fees in {name} name {listed(unknown)}; choose from {listed(keys)}.")
    if missing := [key for key in keys if key not in by_key]:
        raise ValueError(
            f"The Fees in {name} leave out {listed(missing)}. Give each a cost, even if it is 0."
        )
    return np.array([by_key[key] for key in keys])


# What a trade costs at each row: spreads and columns of costs become the engine's quotes.


def _row_costs(table: PriceTable, costs: Any) -> np.ndarray | None:
    """Return one leg's costs from columns, to be broadcast against the prices; 0 for
    other assets.
    """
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
    """Give a table one column of costs for each leg that has any, so that no asset need
    be named.
    """
    by_leg = {leg: _row_costs(table, getattr(epsilon, leg)) for leg in ("buy", "sell")}
    costs = {leg: values for leg, values in by_leg.items() if values is not None}
    buy, sell = (leg if leg in costs else 0.0 for leg in by_leg)
    return replace(table, costs=costs), Fees(buy, sell)


def _at_breaks(values: np.ndarray, breaks: np.ndarray, own: OwnRows | None = None) -> np.ndarray:
    """Fill in the last known value at each break, so that there is always a way out."""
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
    """Return True for the breaks at which an exit pays the highest cost, which later rows may
    raise.
    """
    own, is_unknown = table.rows.own, np.zeros(len(breaks), bool)
    if (costs := _row_costs(table, epsilon.sell)) is not None:
        has_price = _at_breaks(table.prices, breaks, own)[breaks] > 0
        is_unknown |= (np.isnan(_at_breaks(costs, breaks, own)[breaks]) & has_price).any(axis=1)
    if isinstance(epsilon.fx, str) and table.rates.shape[1]:
        rows = breaks if own is None else own.clock[breaks]
        is_unknown |= np.isnan(last_known(table.rate_costs[epsilon.fx])[rows, 0])
    return is_unknown


def _keeps(table: PriceTable, epsilon: Fees, breaks: np.ndarray) -> np.ndarray | None:
    """Return the share of each exchange that the table's own spreads and costs leave, by row."""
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
    """Return the rates and keeps at each asset's own rows, between which its rate may
    have moved.
    """
    if not currencies.any():
        return np.empty((len(own.clock), 0)), None
    currency = own.repeat(currencies)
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
    """Return the quotes of the engine's `Problem`. `currencies` holds that of each asset."""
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
