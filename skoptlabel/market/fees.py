"""Costs that differ by leg, asset or currency pair."""

from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from skoptlabel._compat import Versioned
from skoptlabel._utils.checks import is_mapping, listed
from skoptlabel._utils.public import public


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
    """The columns that one leg's costs name."""
    costs = [cost for _, cost in leg.items()] if is_mapping(leg) else [leg]
    return [cost for cost in costs if isinstance(cost, str)]


def cost_columns_of(epsilons: Iterable[Any]) -> list[str]:
    """The columns that any of these values of ``epsilon`` name."""
    legs = (
        leg for e in epsilons for leg in ((e.buy, e.sell, e.fx) if isinstance(e, Fees) else [e])
    )
    return list(dict.fromkeys(name for leg in legs for name in columns_in(leg)))


def spread(
    name: str, costs: Any, keys: Sequence[Hashable], resolve: Callable[[Any], Hashable]
) -> np.ndarray | float:
    """One leg's constant cost for each of `keys`. `resolve` turns a user's key into one of them."""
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
